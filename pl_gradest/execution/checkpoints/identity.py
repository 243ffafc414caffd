"""Tell whether a device is the one that gave a checkpoint's counts.

A device is known by its settings. The transforms that wrap it, such as ``qml.add_noise``, may hold
any code, so they are known by their effect: what they make of the circuits that have run.
"""

import inspect
import re
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.devices import Device
from pennylane.operation import Channel
from pennylane.tape import QuantumScript

from pl_gradest import internals
from pl_gradest.checks import comes_from, foreign_names
from pl_gradest.execution import routes
from pl_gradest.execution.checkpoints.storage import OTHER_RUN, Checkpoint, warn_unverified
from pl_gradest.execution.fingerprint import Digests, digests, fingerprint, parts_to_digest

# Settings that devices keep under another name than their constructor's.
_DEVICE_SETTINGS = ("readout_err", "run_args", "run_kwargs", "kwargs", "transpile_args")
_BACKEND_SETTINGS = ("name", "arn", "options", "noise", "noise_model", "dtype")
_WITHOUT_EFFECT = re.compile(
    r"seed|shots|^wires$|worker|thread|parallel|executor|session|provider|token|api_key|poll"
    r"|retries|connections|s3_|^id$"
)


def _with_effect(settings: Any) -> Any:
    if isinstance(settings, Mapping):
        kept = (key for key in sorted(settings, key=str) if not _WITHOUT_EFFECT.search(str(key)))
        return {key: _with_effect(settings[key]) for key in kept if settings[key] is not None}
    return list(map(_with_effect, settings)) if isinstance(settings, list) else settings


def _attributes(holder: Any, names: Iterable[str]) -> Any:
    wanted = (name for name in names if not _WITHOUT_EFFECT.search(name))
    return _with_effect({n: getattr(holder, n, getattr(holder, f"_{n}", None)) for n in wanted})


def _device_parts(device: Any) -> Iterable[Any]:
    if internals.is_wrapped(device):
        return device.original_device, device.transform.tape_transform, device.targs, device.tkwargs
    plugin, names = internals.plugin_of(device), list(_DEVICE_SETTINGS)
    for kind in type(plugin).__mro__:
        names += inspect.signature(kind.__init__).parameters  # type: ignore[misc]
    return type(plugin).__name__, _attributes(plugin, names), internals.engine_of(device)


def is_fake(backend: Any) -> bool:
    """Whether it is one of Qiskit's simulated machines."""
    return any("fake_provider" in kind.__module__ for kind in type(backend).__mro__)


def _backend_parts(backend: Any) -> Iterable[Any]:
    """Hardware is calibrated anew each day, but a fake backend's gate errors are its noise."""
    # Its gates come in another order in each process.
    errors = is_fake(backend) and sorted(map(str, backend.target.items()))
    return type(backend), _attributes(backend, _BACKEND_SETTINGS), errors


def _is_tensor(value: Any) -> bool:
    return hasattr(value, "__array__") and qml.math.get_interface(value) in ("torch", "jax")


def _is_unreadable(value: Any) -> bool:
    """Whether it may hold more than a digest shows. A library's plain function does not."""
    if isinstance(value, FunctionType):
        return not str(value.__module__).startswith("pennylane") or "<" in value.__qualname__
    return isinstance(value, MethodType | partial) or _is_tensor(value)


def _parts(value: Any) -> Iterable[Any] | None:
    kind = type(value)
    match value:
        case None | str() | bytes() | int() | float() | complex() | np.number() | np.ndarray():
            return None
        case Device():
            return _device_parts(value)
        case type() | ModuleType():
            return [value.__name__]
        case FunctionType():  # the empty parts keep the digests that version 2 holds
            return value.__name__, value.__defaults__, value.__kwdefaults__, {}, ()
        case set() | frozenset():
            return sorted(map(repr, value))
    if hasattr(value, "run"):
        return _backend_parts(value)
    if "NoiseModel" in foreign_names(kind, "qiskit_aer"):
        return [_with_effect(value.to_dict())]
    if comes_from(value, "cirq") and " at 0x" not in repr(value):
        return [repr(value)]
    # Loggers, files and the like say nothing of the outcomes.
    opaque = kind.__module__.partition(".")[0] in sys.stdlib_module_names - {"types"}
    return parts_to_digest(value) or (kind, None if opaque else getattr(value, "__dict__", None))


class Settings(NamedTuple):
    """A digest of a device's class, its settings, its backend and any noise model of that."""

    digest: Digests
    are_complete: bool
    """False if the device holds something that the digest leaves out."""

    @classmethod
    def of(cls, device: Device) -> "Settings":
        """Read the settings, without running anything."""
        unreadable = []

        def readable_parts(value: Any) -> Iterable[Any] | None:
            if _is_unreadable(value):
                unreadable.append(value)
                return ()
            return _parts(value)

        return cls(digests([device], readable_parts), not unreadable)


def _circuit_parts(value: Any) -> Iterable[Any] | None:
    if isinstance(value, Channel):
        return value.name, value.wires, value.kraus_matrices()
    return [qml.math.to_numpy(value)] if _is_tensor(value) else parts_to_digest(value)


@qml.QueuingManager.stop_recording()
def effect_on(tape: QuantumScript, device: Device) -> dict[str, str] | None:
    """Digests of a circuit as a wrapped device is sent it, and as its transforms leave it."""
    if not internals.is_wrapped(device):
        return None
    sent = routes.as_sent(tape, device)
    transformed, finish = device.preprocess()[0]([sent])
    # A transform may also change the counts afterwards, so it is shown some made-up ones.
    width, counts = len(tape.measurements[0].wires), None
    with suppress(Exception):
        counts = finish([{"0" * width: 600, "1" * width: 400} for _ in transformed])
    effect = digests([transformed, counts], _circuit_parts)
    return {"sent": fingerprint(sent), "transformed": fingerprint(effect)}


def check_effects(kept: Checkpoint, tapes: Sequence[QuantumScript], device: Device) -> None:
    """Refuse counts for which the device would now run other gates. Warn if that is unknown."""
    doubt = None
    for tape, stored in zip(tapes, kept.effects, strict=False):
        effect = effect_on(tape, device)
        if stored is None or effect is None or effect == stored:
            continue
        if effect["sent"] != stored["sent"]:
            doubt = "another release or processor wrote its circuits in other gates"
        elif effect != effect_on(tape, device):
            doubt = "the device's transforms act at random"
        else:
            raise kept.refusal(OTHER_RUN)
    if doubt:
        warn_unverified(doubt)
