"""Refuse the tapes that the emulator cannot reproduce, and fill in the measurements of the rest."""

import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.devices import Device
from pennylane.exceptions import DeviceError
from pennylane.measurements import CountsMP, MeasurementProcess, ProbabilityMP, SampleMP
from pennylane.operation import Channel, Operator
from pennylane.tape import QuantumScript

from pl_gradest import limits
from pl_gradest.algorithm.circuit.phases import ProgramPhase
from pl_gradest.arrays import Bits, Floats
from pl_gradest.emulator.registers import Registers
from pl_gradest.gates import Wire, positions_of
from pl_gradest.plans.outcomes import to_bits
from pl_gradest.templates.gradient_estimation import GradientEstimation

_INSTEAD = "Run it on 'lightning.qubit' instead."
_NO_NOISE = "The emulator holds pure states and applies no noise. Use 'default.mixed' instead."


def _holds_estimation(op: Operator) -> bool:
    base = getattr(op, "base", None)
    return isinstance(op, GradientEstimation) or (base is not None and _holds_estimation(base))


def check_transforms(device: Device) -> None:
    """Refuse noise that was added to the device: it would pass over every template unchanged."""
    while hasattr(device, "original_device"):
        function, device = device.transform.tape_transform, device.original_device
        module, name = getattr(function, "__module__", ""), getattr(function, "__name__", function)
        if module.startswith("pennylane.noise"):
            raise DeviceError(f"{name} cannot be applied to gradest.emulator. {_NO_NOISE}")
        if not module.startswith("pennylane."):
            warnings.warn(
                f"gradest.emulator leaves templates whole, so the transform {name} does not see "
                "the gates inside them. If it must, as to add noise, use another device.",
                stacklevel=2,
            )


def check_width(wires: int, what: str) -> None:
    """Refuse a state vector that is too large."""
    if wires > limits.MAX_EMULATED_WIRES:
        raise DeviceError(
            f"gradest.emulator holds {what} of up to {limits.MAX_EMULATED_WIRES} wires, and this "
            f"needs {wires}. Use a smaller system, shorter sums or a larger epsilon; "
            "pl_gradest.plan gives the cost at any size."
        )


def check_estimation(op: Operator) -> None:
    """Refuse an operation whose registers cannot be emulated."""
    if not isinstance(op, GradientEstimation) or not isinstance(op._settings[1], ProgramPhase):
        raise DeviceError(
            "gradest.emulator needs a GradientEstimation made from a state preparation and "
            f"observables: it cannot look inside an oracle of your own. {_INSTEAD}"
        )
    if op.batch_size is not None:
        raise DeviceError("Pass one GradientEstimation for each member of the batch.")
    check_width(max(block.register.bits for block in op._settings[0].round.blocks), "a register")


def measured_wires(measurement: MeasurementProcess, tape: QuantumScript) -> list[Wire]:
    """The wires of a measurement, which are all of the tape's if it names none."""
    return (measurement.wires or tape.wires).tolist()


def _check_measurement(
    measurement: MeasurementProcess, tape: QuantumScript, op: GradientEstimation
) -> None:
    if not isinstance(measurement, SampleMP | CountsMP | ProbabilityMP) or measurement.obs:
        raise DeviceError(
            f"gradest.emulator cannot reproduce {measurement!r}. Use qml.sample, qml.counts or "
            "qml.probs, with wires and no observable."
        )
    if not isinstance(measurement, ProbabilityMP):
        if not tape.shots:
            raise DeviceError(f"{measurement!r} needs shots. Use qml.set_shots(plan.shots).")
        return
    wires = set(measured_wires(measurement, tape))
    check_width(len(wires), "probabilities")
    if tape.shots and sum(not wires.isdisjoint(register) for register in op.registers) > 1:
        raise DeviceError(
            "The samples of gradest.emulator leave out correlations between registers. Ask "
            "qml.probs for one register at a time."
        )


@qml.transform
def validate(tape: QuantumScript) -> tuple[list[QuantumScript], object]:
    """Refuse a tape that is neither one gradient estimation nor small enough to simulate."""
    for gate in tape.operations:
        if isinstance(gate, Channel):
            raise DeviceError(f"gradest.emulator cannot run {gate.name}. {_NO_NOISE}")
    if (op := estimation_in(tape)) is None:
        check_width(len(tape.wires), "an ordinary circuit")
    else:
        check_estimation(op)
        for measurement in tape.measurements:
            _check_measurement(measurement, tape, op)
    return [tape], lambda results: results[0]


def estimation_in(tape: QuantumScript) -> GradientEstimation | None:
    """The tape's gradient estimation, or None for an ordinary circuit."""
    ops = [op for op in tape.operations if not isinstance(op, qml.Barrier | qml.Identity)]
    if not any(map(_holds_estimation, ops)):
        return None
    if len(ops) > 1 or not isinstance(ops[0], GradientEstimation):
        raise DeviceError(
            "gradest.emulator runs a GradientEstimation on its own, without other gates, a "
            f"control or an adjoint. Move any preparation into state_prep. Or: {_INSTEAD}"
        )
    return ops[0]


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
    if isinstance(measurement, SampleMP):
        return bits.astype(np.int64)
    check_width(len(wires), "all outcomes")
    whole = qml.counts(all_outcomes=True) if isinstance(measurement, CountsMP) else qml.probs()
    return whole.process_samples(bits.astype(np.int64), wires)


def _each_measurement(tape: QuantumScript, op: GradientEstimation, read: Callable[..., Any]) -> Any:
    results = tuple(read(m, _columns(measured_wires(m, tape), op)) for m in tape.measurements)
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
