"""A rough model of the emulator's time on one core, to choose a plan or to refuse a run."""

import math

from pl_gradest import limits
from pl_gradest.algorithm.certificate.rounds import CircuitLayout
from pl_gradest.algorithm.circuit.oracle import circuit_program
from pl_gradest.emulator.axes import extra_sweeps, least_weight, probes_with_cross_terms
from pl_gradest.emulator.compiled.gates import is_compiled
from pl_gradest.emulator.compiled.passes import CompiledProbe
from pl_gradest.emulator.cone import System, light_cone
from pl_gradest.emulator.kernels import is_small
from pl_gradest.emulator.network import Network
from pl_gradest.emulator.sweep import Sweep, held_wires, may_shrink
from pl_gradest.gates import wires_of
from pl_gradest.methods.gradient import GradientSchedule
from pl_gradest.observables.kinds.matrix import MatrixInvolution
from pl_gradest.observables.kinds.pauli_sum import SumInvolution
from pl_gradest.observables.kinds.projector import ProjectorInvolution
from pl_gradest.plans.program import Program, Step, Unitary

# For one step of a sweep, forth and back, on one amplitude of one column.
_COMPILED_SECONDS = 2e-9
_NUMPY_SECONDS = 1.5e-8
_ROTATION_SECONDS = 1e-9  # in an evolution; measured from 0.15e-9 to 2.3e-9 on 14 and 18 sites
_SECONDS_PER_OUTCOME = 3e-8
_SECONDS_PER_CIRCUIT = 2e-3
# From about this many probes on, a register's phase is so smooth that a few outcomes suffice.
_SMOOTH_PROBES, _SMOOTH_BITS = 100, 9


def _step_seconds(step: Step) -> float:
    if isinstance(step, Unitary) and is_compiled(step):
        return _ROTATION_SECONDS * step.repeats * sum(gate.num_params > 0 for gate in step.gates)
    if isinstance(step, Unitary):
        blocks, wires = len(step.gates) * step.repeats / 4, len(wires_of(step.gates))
        return _NUMPY_SECONDS * (min(blocks, 3 + 2**wires / 16) if is_small(step) else blocks)
    if isinstance(step, SumInvolution):
        return _NUMPY_SECONDS * step.num_ancillas
    if isinstance(step, MatrixInvolution):
        return _NUMPY_SECONDS * (3 + (step.eigenvectors is not None) * len(step.eigenvalues) / 16)
    if isinstance(step, CompiledProbe):
        return _COMPILED_SECONDS
    return _NUMPY_SECONDS * (2 if isinstance(step, ProjectorInvolution) else step.rough_gates)


def circuit_seconds(
    program: Program, circuit: CircuitLayout, shots: int, sweep: Sweep | Network | None = None
) -> float:
    """About how long a circuit takes: with this sweep, or else in a state without symmetries."""
    round_, bits = circuit.round, [register.bits for register in circuit.registers]
    amplitudes = 2 << held_wires(program) if sweep is None else sweep.work // sweep.steps
    amplitudes *= len(round_.stencil.multiples)
    seconds = amplitudes * sum(map(_step_seconds, program.body))
    if isinstance(sweep, Network):  # its work is counted in the compiled loops' time
        seconds = amplitudes * sweep.steps * _COMPILED_SECONDS
    if round_.form.is_symmetric:
        chosen = probes_with_cross_terms(program, circuit, len(program.body) * amplitudes)
        # The members of a family are taken to be selected equally often.
        kept = [n for n in chosen if circuit.probes[n].width * least_weight(circuit) <= 1]
        seconds *= 1 + sum(extra_sweeps(program.probe_steps[n]) for n in kept) / 3
    if len(circuit.probes) >= _SMOOTH_PROBES:
        bits = [min(width, _SMOOTH_BITS) for width in bits]
    outcomes = _SECONDS_PER_OUTCOME * sum(1 << width for width in bits)
    return _SECONDS_PER_CIRCUIT + shots * (seconds + outcomes)


def emulation_seconds(
    program: Program, schedule: GradientSchedule, system: System | None = None
) -> float:
    """About how long all circuits take, or infinity if they have too many wires.

    ``program`` has one involution for each mean. Given the ``system``, the model counts only the
    light cone, and its tensor network or the basis states that the probes reach. That takes longer.
    """
    seconds = 0.0
    for circuit in schedule.circuits:
        part, sweep = circuit_program(program, circuit), None
        bits = (register.bits for register in circuit.registers)
        if max(0 if system else held_wires(part), *bits) > limits.MAX_EMULATED_WIRES:
            return math.inf
        if system is not None:
            part = (cone := light_cone(system.gates, part)).program
            sweep = system.sweep(cone, True) if cone.is_wide or may_shrink(part) else None
        seconds += circuit_seconds(part, circuit, circuit.round.shots, sweep)
    return seconds


def too_slow(seconds: float, workers: int) -> str | None:
    """The message that refuses a run of this many seconds on one core, if it is refused."""
    if seconds <= workers * limits.MAX_EMULATION_SECONDS:
        return None
    return (
        f"This run would take gradest.emulator about {seconds / 3600:,.0f} hours on one core, and "
        f"the limit is {limits.MAX_EMULATION_SECONDS / 3600:g} hours for each worker. Use fewer "
        "wires, observables, shots or Trotter steps. If you have the cores and the time, pass "
        "max_workers or an executor to qml.device. pl_gradest.plan gives the queries at any size."
    )
