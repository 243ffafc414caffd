"""A rough model of the emulator's time, for choosing between ways to pose a job."""

import math

from pl_gradest import limits
from pl_gradest.circuits.program import Program, Step, Unitary
from pl_gradest.emulator.axes import steady_parts
from pl_gradest.emulator.stages import held_wires
from pl_gradest.observables.involutions import (
    MatrixInvolution,
    ProjectorInvolution,
    SumInvolution,
)
from pl_gradest.planning.schedules.gradient import GradientSchedule

# For one step of a sweep, forth and back, on one amplitude of one column.
_COMPILED_SECONDS = 2e-9
_NUMPY_SECONDS = 1.5e-8
_SECONDS_PER_OUTCOME = 3e-8
_SECONDS_PER_CIRCUIT = 2e-3
# From about this many probes on, a register's phase is so smooth that a few outcomes suffice.
_SMOOTH_PROBES, _SMOOTH_BITS = 100, 9


def _step_seconds(step: Step) -> float:
    if isinstance(step, Unitary):
        return _NUMPY_SECONDS * len(step.gates) * step.repeats / 4
    if isinstance(step, SumInvolution):
        return _NUMPY_SECONDS * step.num_ancillas
    if isinstance(step, MatrixInvolution):
        return _NUMPY_SECONDS * (3 + (step.eigenvectors is not None) * len(step.eigenvalues) / 16)
    return 2 * _NUMPY_SECONDS if isinstance(step, ProjectorInvolution) else _COMPILED_SECONDS


def emulation_seconds(program: Program, schedule: GradientSchedule) -> float:
    """About how long a general state takes, or infinity if the emulator would refuse.

    ``program`` has one involution for each mean. It is the time on one core, and a state with
    symmetries takes less.
    """
    seconds = 0.0
    for circuit in schedule.circuits:
        part, round_ = program.for_circuit(circuit), circuit.round
        wires, bits = held_wires(part), [register.bits for register in circuit.registers]
        if max(wires, *bits) > limits.MAX_EMULATED_WIRES:
            return math.inf
        columns = 2 * len(round_.stencil.multiples)
        sweep = (columns << wires) * sum(map(_step_seconds, part.body))
        if round_.oracle == "symmetric":
            in_family, count = steady_parts(part, len(part.body) * columns << wires)
            sweep *= 1 + count * (1 if any(in_family) else 1 / 3)
        if len(circuit.probes) >= _SMOOTH_PROBES:
            bits = [min(width, _SMOOTH_BITS) for width in bits]
        outcomes = _SECONDS_PER_OUTCOME * sum(1 << width for width in bits)
        seconds += _SECONDS_PER_CIRCUIT + round_.shots * (sweep + outcomes)
    return seconds
