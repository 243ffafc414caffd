"""Everything that reaches past the public interface of PennyLane and its plugins.

The private names are those of PennyLane 0.45, so check this file first on an upgrade. A function
that changes a device works on a copy, and first checks for the attributes that it needs.
"""

import copy
import inspect
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pennylane as qml
from pennylane.devices import Device, LegacyDeviceFacade
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.workflow.jacobian_products import TransformJacobianProducts

from pl_gradest.checks import comes_from

_LOCK = getattr(qml.queuing.AnnotatedQueue, "_lock", None) or threading.RLock()
_RECORDING = vars(qml.QueuingManager)["recording"]
_MOST_PASSES = 4

Recorded = TypeVar("Recorded")

_LISTENERS: list[list[bool | None]] = []
"""For each running :func:`undisturbed`: every answer of ``recording``, or None in other threads."""


@contextmanager
def one_thread_at_a_time() -> Iterator[None]:
    """Hold the lock under which PennyLane records, and keep other threads out of our queues.

    All threads share one stack of queues, and an operator that any thread makes joins the open one.
    So ``QueuingManager.recording`` is replaced for the duration, to return False in other threads.
    They lose nothing by that, since they cannot open a queue while we hold the lock.
    """
    manager, owner = qml.QueuingManager, threading.get_ident()

    def recording() -> bool:
        stack = manager._active_contexts
        answer = bool(stack) if threading.get_ident() == owner else None
        for listener in _LISTENERS:
            listener.append(answer)
        if answer:
            stacks.setdefault(id(stack), (stack, 0))
        return bool(answer)

    with _LOCK:
        original, first = vars(manager)["recording"], manager._active_contexts
        stacks = {id(first): (first, len(first))}
        manager.recording = staticmethod(recording)
        try:
            yield
        except Exception as error:
            # If another thread swapped the stack, PennyLane raised before it closed our queues.
            left = [stack.pop() for stack, depth in stacks.values() for _ in stack[depth:]]
            for queue in left:
                queue._lock.release()
            if left:
                raise _disturbed() from error
            raise
        finally:
            manager.recording = original


def _disturbed() -> RuntimeError:
    return RuntimeError(
        "Another thread used PennyLane while a circuit was being recorded, so gates may be "
        "missing. PennyLane is not thread-safe: call again, or use processes."
    )


@one_thread_at_a_time()
def undisturbed(record: Callable[[], Recorded]) -> Recorded:
    """Call a function that records gates, and call it again if another thread may have hidden any.

    ``stop_recording`` hides the open queue from all threads, without taking the lock. The function
    may use it too, but then it hides the same operators in every call. A call is trusted if no
    other thread made an operator, if nothing was hidden, or if the call before it hid the same.
    """
    earlier = None
    for _ in range(_MOST_PASSES):
        heard: list[bool | None] = []
        _LISTENERS.append(heard)
        try:
            result = record()
        finally:
            _LISTENERS.pop()
        own = [answer for answer in heard if answer is not None]
        if len(own) == len(heard) or all(own) or own == earlier:
            return result
        earlier = own
    raise _disturbed()


def _after_fork() -> None:
    """Free the lock if its holder is a thread that the child process does not have."""
    if _LOCK.acquire(blocking=False):
        _LOCK.release()
    else:
        _LOCK._at_fork_reinit()  # type: ignore[union-attr]
        _LISTENERS.clear()
        qml.QueuingManager.recording = _RECORDING
        qml.QueuingManager._active_contexts.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def locals_of(*functions: Callable[..., Any]) -> dict[str, Any] | None:
    """The variables of the innermost running call to any of these functions."""
    codes = {inspect.unwrap(function).__code__ for function in functions}
    frame = inspect.currentframe()
    while (frame := frame and frame.f_back) is not None:
        if frame.f_code in codes:
            return dict(frame.f_locals)
    return None


def earlier_postprocessing() -> list[Callable[..., Any]]:
    """The postprocessing of the transforms that ran before ours, if a pipeline called it."""
    frame = inspect.currentframe()
    while (frame := frame and frame.f_back) is not None:
        if frame.f_globals.get("__name__") == qml.CompilePipeline.__module__:
            return [
                function
                for batch in frame.f_locals.get("processing_fns_stack", ())
                for function in getattr(batch, "keywords", {}).get("individual_fns", ())
            ]
    return []


class Differentiation(NamedTuple):
    """An interface's request for the derivatives of the tapes of one execution."""

    device: Device | None
    tapes: Sequence[QuantumScript]
    cotangents: Sequence[Any]
    """For each tape, what its Jacobian will be multiplied by. Empty if whole Jacobians are kept."""

    def cotangent_of(self, tape: QuantumScript) -> Any:
        """That of one of the tapes, if it is known."""
        pairs = zip(self.tapes, self.cotangents, strict=False)
        return next((cotangent for own, cotangent in pairs if own is tape), None)


def differentiation() -> Differentiation | None:
    """The request that a gradient transform is being called for, if there is one."""
    kind = TransformJacobianProducts
    jacobians = kind.compute_jacobian, kind.execute_and_compute_jacobian
    if (held := locals_of(*jacobians, kind.compute_vjp, kind.execute_and_compute_jvp)) is None:
        return None
    execute = held["self"]._inner_execute
    known = (
        execute.keywords
        if isinstance(execute, partial)
        else inspect.getclosurevars(execute).nonlocals
    )
    return Differentiation(known.get("device"), held["tapes"], held.get("dy", ()))


class Execution(NamedTuple):
    """A call to ``qml.execute``, after the caller's transforms."""

    device: Device
    tapes: Sequence[QuantumScript]
    postprocessing: Callable[[Sequence[Any]], Any]
    has_interface: bool


def execution() -> Execution | None:
    """The call that a gradient transform's expansion is being run for, if there is one."""
    held = locals_of(qml.execute)
    if held is None or "outer_transform" not in held:  # It is set after the caller's transforms.
        return None
    has_interface = held["interface"] != qml.math.Interface.NUMPY
    return Execution(held["device"], held["tapes"], held["user_post_processing"], has_interface)


def qnode_arguments() -> tuple[Sequence[Any], dict[str, Any]] | None:
    """The positional and keyword arguments of the QNode that is being called, if there is one."""
    held = locals_of(qml.QNode._impl_call)
    return None if held is None else (held["args"], held["kwargs"])


def is_wrapped(device: Device) -> bool:
    """Whether a transform such as ``qml.add_noise`` made it of another device."""
    return hasattr(device, "original_device")


def unwrapped(device: Device) -> Device:
    """The device inside all such transforms."""
    return unwrapped(device.original_device) if is_wrapped(device) else device


def plugin_of(device: Device) -> Any:
    """The plugin's own object: the device, or the legacy one behind it."""
    return device.target_device if isinstance(device, LegacyDeviceFacade) else device


def engine_of(device: Device) -> Any:
    """Qiskit's backend, Cirq's simulator or Braket's device. None for other plugins."""
    held = vars(plugin_of(device))
    return next(
        (held[name] for name in ("_backend", "_simulator", "_device") if name in held), None
    )


def clone(device: Device) -> Device:
    """A shallow copy, which shares the tracker. ``copy.copy`` fails on a wrapped legacy device."""
    twin = object.__new__(type(device))
    vars(twin).update(vars(device))
    if isinstance(device, LegacyDeviceFacade):
        twin._device = copy.copy(device.target_device)
    return twin


def without_wires(device: Device) -> Device | None:
    """A copy of one of PennyLane's simulators that takes any wires, or None if that fails."""
    needed = {"_wires"}
    if comes_from(device, "pennylane_lightning"):
        needed |= {"_wire_map", "_statevector"}
    if not needed <= vars(device).keys():
        return None
    twin = clone(device)
    vars(twin).update(dict.fromkeys(needed))
    return twin if twin.wires is None else None


def with_numbered_wires(device: Device) -> Device:
    """A copy whose wires are 0, 1, 2, ..., in place of the device's own in their order."""
    twin = clone(device)
    twin._wires = qml.wires.Wires(range(len(device.wires)))
    return twin


def _is_qiskit_simulator(device: Device) -> bool:
    engine = engine_of(device)
    held = vars(plugin_of(device)).keys()
    on_cloud = any(kind.__name__ == "IBMBackend" for kind in type(engine).__mro__)
    takes_seed = hasattr(getattr(engine, "options", None), "seed_simulator")
    return takes_seed and not on_cloud and bool(held & {"run_args", "_kwargs"})


def generator_of(device: Device) -> np.random.Generator | None:
    """The generator that PennyLane's own simulators draw from."""
    rng = vars(device).get("_rng")
    return rng if isinstance(rng, np.random.Generator) else None


def can_reseed(device: Device) -> bool:
    """Whether :func:`reseed` reaches its samples."""
    is_cirq = hasattr(engine_of(device), "_prng")
    return generator_of(device) is not None or is_cirq or _is_qiskit_simulator(device)


def replayed_seed(device: Device) -> int | None:
    """The seed from which the device starts again in every job: a JAX key, or Qiskit's."""
    held = vars(plugin_of(device))
    keys = [held[name] for name in ("_prng_seed", "_prng_key") if held.get(name) is not None]
    if keys:
        import jax

        return int(jax.random.bits(keys[0]))
    if not _is_qiskit_simulator(device):
        return None
    options = held.get("run_args") or held.get("_kwargs", {}).get("simulator", {})
    return options.get("seed_simulator", engine_of(device).options.seed_simulator)


def reseed(twin: Device, seed: int) -> None:
    """Make a copy from :func:`clone` draw its next samples from this seed."""
    held = vars(plugin_of(twin))
    # Qiskit takes 32 bits with a sign, and reads zero as no seed.
    short = 1 + seed % (2**31 - 1)
    if generator_of(twin) is not None:
        held["_rng"] = np.random.default_rng(seed)
        held.update(dict.fromkeys(held.keys() & {"_prng_seed", "_prng_key", "_statevector"}))
    elif "_simulator" in held:
        held["_simulator"] = copy.copy(held["_simulator"])
        held["_simulator"]._prng = np.random.RandomState(short)
    elif "run_args" in held:
        held["run_args"] = {**held["run_args"], "seed_simulator": short}
    else:
        simulator = {**held["_kwargs"].get("simulator", {}), "seed_simulator": short}
        held["_kwargs"] = {**held["_kwargs"], "simulator": simulator}


class _NumberedTape(QuantumScript):
    def map_to_standard_wires(self) -> QuantumScript:
        return self


def numbered_tape(tape: QuantumScript, gates: tuple[Operator, ...], width: int) -> QuantumScript:
    """The tape with gates on the wires 0, 1, 2, ..., so lightning need not list or map wires."""
    numbered = _NumberedTape(gates, tape.measurements, tape.shots, trainable_params=[])
    numbered.wires = qml.wires.Wires(range(width))
    return numbered


@cache
def quick_cnot() -> Callable[[Any], Operator]:
    """A CNOT that keeps its wires, or PennyLane's own if that cannot be had.

    PennyLane's joins its control and target wires anew at every use, which takes a third as long
    as lightning does to apply the gate to a small state.
    """
    try:
        with warnings.catch_warnings(action="error"), qml.QueuingManager.stop_recording():

            class QuickCNOT(qml.CNOT):
                has_sparse_matrix = False
                wires = cached_property(qml.CNOT.wires.fget)

            gate = QuickCNOT([1, 0])
            same = (gate.name, gate.wires.tolist()) == ("CNOT", [1, 0])
    except (AttributeError, TypeError, Warning):
        same = False
    return QuickCNOT if same else qml.CNOT
