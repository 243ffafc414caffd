"""A tape's measurements, from the outcomes or the distribution of its registers."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.exceptions import DeviceError
from pennylane.measurements import CountsMP, MeasurementProcess
from pennylane.tape import QuantumScript

from pl_gradest.emulator import support
from pl_gradest.emulator.registers import Registers
from pl_gradest.gates import Wire, positions_of
from pl_gradest.planning.outcomes import Bits, to_bits
from pl_gradest.planning.windows import Floats
from pl_gradest.templates.gradient_estimation import GradientEstimation


def _columns(wires: Sequence[Wire], op: GradientEstimation) -> list[int]:
    """Each wire's place among the register wires, or -1 for a wire that reads zero."""
    places = positions_of(op.register_wires)
    return [places.get(wire, -1) for wire in wires]


def _from_samples(measurement: MeasurementProcess, bits: Bits) -> Any:
    if isinstance(measurement, CountsMP) and not measurement.all_outcomes:
        # PennyLane's own counting goes through integers, which hold only 64 wires.
        tallies = Counter(row.tobytes() for row in bits + ord("0"))
        return {key.decode(): tallies[key] for key in sorted(tallies)}
    wires = qml.wires.Wires(range(bits.shape[1]))
    if isinstance(measurement, qml.measurements.SampleMP):
        return bits.astype(np.int64)
    support.check_width(len(wires), "a table of outcomes")
    whole = qml.counts(all_outcomes=True) if isinstance(measurement, CountsMP) else qml.probs()
    return whole.process_samples(bits.astype(np.int64), wires)


def _each_measurement(tape: QuantumScript, op: GradientEstimation, read: Callable[..., Any]) -> Any:
    results = tuple(
        read(m, _columns(support.measured_wires(m, tape), op)) for m in tape.measurements
    )
    return results[0] if len(results) == 1 else results


def sampled(tape: QuantumScript, op: GradientEstimation, outcomes: NDArray[np.int64]) -> Any:
    """The results for these outcomes, one for each shot and register."""
    widths = np.array([register.bits for register in op._settings[0].registers])
    bits = np.pad(to_bits(outcomes, widths), ((0, 0), (0, 1)))
    results = tuple(
        _each_measurement(tape, op, lambda m, at, a=a, b=b: _from_samples(m, bits[a:b, at]))
        for a, b in tape.shots.bins()
    )
    return results if tape.shots.has_partitioned_shots else results[0]


def exact(tape: QuantumScript, op: GradientEstimation, registers: Registers) -> Any:
    """The results of a tape without shots."""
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

    return _each_measurement(tape, op, read)
