"""The PennyLane device."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.concurrency.executors import create_executor
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import single_tape_support
from pennylane.devices.preprocess import validate_device_wires
from pennylane.exceptions import DeviceError
from pennylane.measurements import CountsMP, MeasurementProcess
from pennylane.tape import QuantumScript

from pl_gradest.emulator import support
from pl_gradest.emulator.registers import Mapper, Registers
from pl_gradest.emulator.sweep import Sweep
from pl_gradest.gates import Wire, prepare, relabel
from pl_gradest.planning.options import read_seed, whole_number
from pl_gradest.planning.outcomes import Bits, to_bits
from pl_gradest.planning.windows import Floats
from pl_gradest.templates.gradient_estimation import GradientEstimation

_DEFAULT_DRAWS = 64


def _prepared_state(op: GradientEstimation, width: int) -> Any:
    gates = relabel(prepare(op._operands), {wire: n for n, wire in enumerate(op.wires[:width])})
    tape = QuantumScript([*map(qml.Identity, range(width)), *gates], [qml.state()])
    return qml.execute([tape], qml.device("lightning.qubit", wires=width))[0]


def _simulate(tape: QuantumScript, seed: int) -> Any:
    try:
        return qml.execute([tape], qml.device("lightning.qubit", seed=seed))[0]
    except DeviceError:  # such as the evolution by a sum, which lightning cannot decompose
        return qml.execute([tape], qml.device("default.qubit", seed=seed))[0]


def _columns(wires: Sequence[Wire], op: GradientEstimation) -> list[int]:
    """Each wire's place among the register wires, or -1 for a wire that reads zero."""
    places = {wire: place for place, wire in enumerate(op.register_wires)}
    return [places.get(wire, -1) for wire in wires]


def _from_samples(measurement: MeasurementProcess, bits: Bits) -> Any:
    if isinstance(measurement, CountsMP) and not measurement.all_outcomes:
        # PennyLane's own counting goes through integers, which hold only 64 wires.
        rows, tallies = np.unique(bits, axis=0, return_counts=True)
        keys = ((row + ord("0")).tobytes().decode() for row in rows)
        return dict(zip(keys, tallies.tolist(), strict=True))
    wires = qml.wires.Wires(range(bits.shape[1]))
    if isinstance(measurement, qml.measurements.SampleMP):
        return bits.astype(np.int64)
    support.check_width(len(wires), "a table of outcomes")
    whole = qml.counts(all_outcomes=True) if isinstance(measurement, CountsMP) else qml.probs()
    return whole.process_samples(bits.astype(np.int64), wires)


@single_tape_support
class Emulator(Device):
    """The device ``qml.device("gradest.emulator")``: thousands of registers on a small system.

    It samples each register of a :class:`~pl_gradest.GradientEstimation` from that register's
    own outcome distribution, exact up to the plan's leakage. Correlations between registers are
    not reproduced, and work wires always read zero. Other circuits go to ``lightning.qubit``.

    Args:
        wires: the labels that circuits may use; by default, any.
        seed: makes the samples repeatable.
        executor: spreads the work. The name of one of PennyLane's executors, such as
            ``"cf_threadpool"``, ``"mp_pool"`` or ``"dask"``, or an executor that you made.
        max_workers: for an executor given by name.

    **Example**

    >>> observables = [qml.X(0), qml.Z(0)]
    >>> plan = ge.plan(observables, epsilon=0.1)
    >>> op = ge.GradientEstimation(qml.RY(0.5, 0), observables, plan)
    >>> probabilities = qml.device("gradest.emulator").distributions(op)
    >>> readings = plan.circuits[0].registers[0].readings
    >>> bool(abs(readings[probabilities[0].argmax()] - np.sin(0.5)) < 0.1)
    True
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
            executor = "cf_threadpool" if executor is None else executor
        names = [backend.name.lower() for backend in qml.concurrency.executors.ExecBackends]
        named = isinstance(executor, str) and executor.lower() in names
        if not (executor is None or named or hasattr(executor, "map")):
            raise ValueError(f"executor must be one of {names}, or an executor; got {executor!r}.")
        self._executor, self._max_workers = executor, max_workers

    @property
    def name(self) -> str:
        """The name under which the device is registered."""
        return "gradest.emulator"

    def preprocess_transforms(
        self, execution_config: ExecutionConfig | None = None
    ) -> qml.CompilePipeline:
        """Check each circuit, and leave its templates whole."""
        pipeline = qml.CompilePipeline()
        pipeline.add_transform(validate_device_wires, self.wires, name=self.name)
        pipeline.add_transform(qml.transforms.broadcast_expand)
        pipeline.add_transform(support.validate)
        return pipeline

    @contextmanager
    def _mapper(self) -> Iterator[Mapper]:
        if self._executor is None:
            yield map
        elif not isinstance(self._executor, str):
            yield self._executor.map
        else:
            pool = create_executor(self._executor, max_workers=self._max_workers, persist=True)
            try:
                yield pool.map
            finally:
                pool.shutdown()

    def _registers(self, op: GradientEstimation, mapper: Mapper) -> Registers:
        circuit, phase = op._settings
        state = _prepared_state(op, phase.program.num_system)
        return Registers(circuit, Sweep.of(phase.program, state), mapper)

    def distributions(self, op: GradientEstimation, draws: int | None = None) -> list[Floats]:
        """The probability of each outcome of each register.

        Args:
            op: the circuit.
            draws: average over this many random values of the other registers. By default a
                small grid is summed exactly, and a large one gets 64 draws.

        Returns:
            An array for each register, which lines up with that register's ``readings``.
        """
        support.check_estimation(op)
        draws = None if draws is None else whole_number(draws, "draws", 1)
        with self._mapper() as mapper:
            registers = self._registers(op, mapper)
            if draws is None and not registers.is_small:
                draws = _DEFAULT_DRAWS
            return registers.marginals(draws, self._rng)

    def execute(
        self, circuits: Sequence[QuantumScript], execution_config: ExecutionConfig | None = None
    ) -> tuple[Any, ...]:
        """Run the circuits. A tracker also logs the ``queries`` that they contain."""
        with self._mapper() as mapper, qml.QueuingManager.stop_recording():
            return tuple(self._run(tape, mapper) for tape in circuits)

    def _run(self, tape: QuantumScript, mapper: Mapper) -> Any:
        op, shots = support.estimation_in(tape), tape.shots.total_shots
        if self.tracker.active:
            queries = {} if op is None else {"queries": op.queries * (shots or 1)}
            self.tracker.update(executions=1, shots=shots, **queries)
            self.tracker.record()
        if op is None:
            return _simulate(tape, int(self._rng.integers(2**31)))
        registers = self._registers(op, mapper)
        if shots is None:
            return _each_measurement(tape, op, _exact_reader(registers))
        widths = np.array([register.bits for register in registers.circuit.registers])
        bits = np.pad(to_bits(registers.sample(shots, self._rng), widths), ((0, 0), (0, 1)))
        results = tuple(
            _each_measurement(tape, op, lambda m, at, a=a, b=b: _from_samples(m, bits[a:b, at]))
            for a, b in tape.shots.bins()
        )
        return results if tape.shots.has_partitioned_shots else results[0]


def _each_measurement(tape: QuantumScript, op: GradientEstimation, read: Callable[..., Any]) -> Any:
    results = tuple(
        read(m, _columns(support.measured_wires(m, tape), op)) for m in tape.measurements
    )
    return results[0] if len(results) == 1 else results


def _exact_reader(registers: Registers) -> Callable[[MeasurementProcess, list[int]], Floats]:
    if not registers.is_small:
        raise DeviceError(
            "Exact probabilities need a sum over all registers, and these are too many. Set "
            "shots, or call the device's distributions(op)."
        )
    joint, width = registers.joint().ravel(), registers.circuit.round.register_wires

    def read(_: MeasurementProcess, columns: list[int]) -> Floats:
        outcomes = np.zeros(len(joint), dtype=np.intp)
        for column in columns:
            bit = 0 if column < 0 else np.arange(len(joint)) >> (width - 1 - column) & 1
            outcomes = 2 * outcomes + bit
        return np.bincount(outcomes, joint, 1 << len(columns)).astype(float)

    return read
