"""The PennyLane device, which prepares each circuit's state and hands out the work."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import single_tape_support
from pennylane.devices.preprocess import validate_device_wires
from pennylane.exceptions import DeviceError
from pennylane.tape import QuantumScript

from pl_gradest.arrays import Floats
from pl_gradest.checks import read_seed, whole_number
from pl_gradest.display import advance
from pl_gradest.emulator import cost, tapes
from pl_gradest.emulator.axes import Axes
from pl_gradest.emulator.cone import System, light_cone
from pl_gradest.emulator.registers import Registers
from pl_gradest.emulator.workers import SERIAL, Task, Threads, Workers, open_workers
from pl_gradest.gates import Gates, checked, positions_of, relabel
from pl_gradest.internals import one_thread_at_a_time
from pl_gradest.templates.gradient_estimation import GradientEstimation

_DEFAULT_DRAWS = 64
_CIRCUITS_AT_ONCE = 64


class _Preparer:
    """Reads each circuit's U. The circuits of one plan share theirs, so the last is kept."""

    def __init__(self) -> None:
        self._last: tuple[Any, Gates, Any] = (None, (), None)

    @one_thread_at_a_time()
    @qml.QueuingManager.stop_recording()
    def registers(self, op: GradientEstimation, workers: Workers) -> Registers:
        (circuit, phase), state_prep = op._settings, op._operands
        system = op.wires[: phase.program.num_system]
        key = system.labels, tuple(map(id, state_prep))
        if key != self._last[0]:
            gates = relabel(checked(state_prep), positions_of(system))
            # The gates are kept too, so that no other object takes their ids.
            self._last = key, state_prep, System(gates)
        cone = light_cone(self._last[2].gates, phase.program)
        sweep = self._last[2].sweep(cone, circuit.round.form.is_symmetric)
        return Registers(circuit, Axes.of(cone.program, sweep, circuit), workers)


_Sampling = tuple[Registers, int, int]
"""A circuit's registers, its shots and its seed."""


def _sample(job: _Sampling, task: Task = SERIAL) -> NDArray[np.int64]:
    registers, shots, seed = job
    return registers.sample(shots, np.random.default_rng(seed))


def _sample_all(jobs: Sequence[_Sampling], workers: Workers) -> list[NDArray[np.int64]]:
    """Give the workers whole circuits, or the pieces of one at a time, whichever are more."""
    if all(len(jobs) <= registers.pieces(shots) for registers, shots, _ in jobs):
        return [_sample(job) for job in jobs]
    alone = [(replace(r, workers=Threads(1)), shots, seed) for r, shots, seed in jobs]
    return workers.run(_sample, alone, len(jobs), 1)


def _simulate(tape: QuantumScript, seed: int) -> Any:
    try:
        return qml.execute([tape], qml.device("lightning.qubit", seed=seed))[0]
    except DeviceError:  # such as the evolution by a sum, which lightning cannot decompose
        return qml.execute([tape], qml.device("default.qubit", seed=seed))[0]


@single_tape_support
class Emulator(Device):
    """The device ``qml.device("gradest.emulator")``: thousands of registers, without their gates.

    It samples each register of a :class:`~pl_gradest.GradientEstimation` from that register's
    own outcome distribution, up to the plan's leakage and, in a large circuit, a phase of the size
    of the stencil's error. Correlations between registers are not reproduced, and work wires always
    read zero. It holds only what the observables can feel: as a state vector on up to 24 wires, and
    beyond that as a tensor network. Other circuits go to ``lightning.qubit``.

    Args:
        wires: the labels that circuits may use; by default, any.
        seed: makes the samples repeatable.
        executor: does the work, in place of this process's threads. The name of one of
            PennyLane's executors, such as ``"mp_pool"`` or ``"dask"``, or one that you made.
        max_workers: the number of threads, by default one for each core; or of the workers of an
            executor given by name.

    Raises:
        ValueError: if ``executor`` is unknown, or ``max_workers`` is less than 1.

    **Example**

    >>> observables = [qml.X(0), qml.Z(0)]
    >>> plan = ge.plan(observables, epsilon=0.1)
    >>> op = ge.GradientEstimation(qml.RY(0.5, 0), observables, plan)
    >>> probabilities = qml.device("gradest.emulator").distributions(op)
    >>> readings = plan.circuits[0].registers[0].readings
    >>> print(f"{readings[probabilities[0].argmax()]:.1f}")  # sin(0.5) = 0.479
    0.5
    """

    def __init__(
        self,
        wires: Any = None,
        *,
        seed: Any = None,
        executor: Any = None,
        max_workers: int | None = None,
    ) -> None:
        super().__init__(wires=wires)
        self._rng = np.random.default_rng(read_seed(seed))
        if max_workers is not None:
            max_workers = whole_number(max_workers, "max_workers", 1)
        names = [backend.name.lower() for backend in qml.concurrency.executors.ExecBackends]
        named = isinstance(executor, str) and executor.lower() in names
        if not (executor is None or named or hasattr(executor, "map")):
            raise ValueError(f"executor must be one of {names}, or an executor; got {executor!r}.")
        self._executor, self._max_workers = executor, max_workers

    @property
    def name(self) -> str:
        """The name under which the device is registered."""
        return "gradest.emulator"

    @property
    def _declared_workers(self) -> int:
        """The workers that the caller asked for. A refusal never depends on the machine."""
        return self._max_workers or getattr(self._executor, "size", None) or 1

    def _check_time(self, registers: Registers, shots: int) -> None:
        axes = registers.axes
        seconds = cost.circuit_seconds(axes.program, registers.circuit, shots, axes.sweep)
        if refusal := cost.too_slow(seconds, self._declared_workers):
            raise DeviceError(refusal)

    def with_seed(self, rng: np.random.Generator) -> Self:
        """A copy that draws from ``rng``, and shares this device's tracker and executor."""
        device = copy.copy(self)
        device._rng = rng
        return device

    def preprocess_transforms(
        self, execution_config: ExecutionConfig | None = None
    ) -> qml.CompilePipeline:
        """Check each circuit, and leave its templates whole."""
        pipeline = qml.CompilePipeline()
        pipeline.add_transform(validate_device_wires, self.wires, name=self.name)
        pipeline.add_transform(qml.transforms.broadcast_expand)
        pipeline.add_transform(tapes.validate)
        return pipeline

    def distributions(self, op: GradientEstimation, draws: int | None = None) -> list[Floats]:
        """The probability of each outcome of each register.

        Args:
            op: the circuit.
            draws: average over this many random values of the other registers. By default a
                small grid is summed exactly, and a large one gets 64 draws.

        Returns:
            An array for each register, which lines up with that register's ``readings``.

        Raises:
            DeviceError: if the emulator cannot reproduce the circuit, or would take many hours.
        """
        tapes.check_transforms(self)
        tapes.check_estimation(op)
        draws = None if draws is None else whole_number(draws, "draws", 1)
        with open_workers(self._executor, self._max_workers) as workers:
            registers = _Preparer().registers(op, workers)
            if draws is None and not registers.is_small:
                draws = _DEFAULT_DRAWS
            self._check_time(registers, draws or 0)
            return registers.marginals(draws, self._rng)

    def execute(
        self, circuits: Sequence[QuantumScript], execution_config: ExecutionConfig | None = None
    ) -> tuple[Any, ...]:
        """Run the circuits. A tracker also logs the ``queries`` that they contain."""
        tapes.check_transforms(self)
        results, preparer = [], _Preparer()
        with (
            open_workers(self._executor, self._max_workers) as workers,
            one_thread_at_a_time(),
            qml.QueuingManager.stop_recording(),
        ):
            step = 1 if self._executor is None else _CIRCUITS_AT_ONCE
            for start in range(0, len(circuits), step):
                results += self._run(circuits[start : start + step], preparer, workers)
        return tuple(results)

    def _track(self, op: GradientEstimation | None, shots: int | None) -> None:
        if self.tracker.active:
            queries = {} if op is None else {"queries": op.queries * (shots or 1)}
            self.tracker.update(executions=1, shots=shots, **queries)
            self.tracker.record()

    def _run(
        self, circuits: Sequence[QuantumScript], preparer: _Preparer, workers: Workers
    ) -> list[Any]:
        results: dict[int, Any] = {}
        waiting, jobs = [], []
        for position, tape in enumerate(circuits):
            op, shots = tapes.estimation_in(tape), tape.shots.total_shots
            seed = int(self._rng.integers(2**63))
            self._track(op, shots)
            if op is None:
                results[position] = _simulate(tape, seed)
                advance(1)
            elif shots is None:
                results[position] = tapes.exact(tape, op, preparer.registers(op, workers))
            else:
                waiting.append((position, op))
                registers = preparer.registers(op, workers)
                self._check_time(registers, shots)
                jobs.append((registers, shots, seed))
        for (position, op), outcomes in zip(waiting, _sample_all(jobs, workers), strict=True):
            results[position] = tapes.sampled(circuits[position], op, outcomes)
        return [results[position] for position in range(len(circuits))]
