"""Gradient estimation: the paper's method."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from pennylane.queuing import QueuingManager
from pennylane.tape import QuantumScript

from pl_gradest.aliases import Turning
from pl_gradest.circuits.program import Program, Unitary
from pl_gradest.gates import Gates, Wire
from pl_gradest.methods.base import CircuitSize, Method, counts_tape, query_size
from pl_gradest.observables.families import find_families
from pl_gradest.observables.involutions import PauliInvolution
from pl_gradest.planning.arrangements import Arrangement, with_families
from pl_gradest.planning.options import Options, UnsuitableMethodError
from pl_gradest.planning.planner import schedule_probes
from pl_gradest.planning.quadrature import summed_tolerances
from pl_gradest.planning.readout import Readout
from pl_gradest.planning.rounds import Round
from pl_gradest.planning.schedules.gradient import GradientSchedule
from pl_gradest.planning.windows import Floats
from pl_gradest.problem import Problem
from pl_gradest.templates.gradient_estimation import GradientEstimation, rough_gates

# Of delta, what the means alone may use. The sums get what that leaves.
_MEANS_SHARE = 0.3
_RESCALINGS = 5
_CLOSE_ENOUGH = 1.015


def _schedule_means(problem: Problem, tolerances: Floats, options: Options) -> GradientSchedule:
    program = problem.program
    plain = program is not None and program.closing is None and len(program.members_by_frame) == 1
    families = find_families(program.probes) if program and plain else []
    commuting = program is not None and program.commutes
    planned = schedule_probes(
        with_families(tolerances, families), options, problem.system_wires, commuting
    )
    return replace(planned, fused=program is None or program.closing is None)


def _schedule_sums(problem: Problem, readout: Readout, options: Options) -> GradientSchedule:
    """Plan, see what error the certificate gives the sums, and scale the tolerances to suit."""
    if options.preset == "paper" or (options.repetitions or 1) > 1:
        raise UnsuitableMethodError("The errors of medians do not add in quadrature.")
    sums, allowed = readout.sums()
    own, scale, found = replace(options, delta=_MEANS_SHARE * options.delta), 1.0, []
    for _ in range(_RESCALINGS):
        tolerances = summed_tolerances(readout, scale)
        planned = _schedule_means(problem, tolerances, own)
        spare = planned.sum_errors(sums).spare(allowed, options.delta)
        found += [planned] if spare >= 1 else []
        if 1 <= spare < _CLOSE_ENOUGH or len(found) > 1:
            break
        scale *= spare / math.sqrt(_CLOSE_ENOUGH)
    if not found:
        raise UnsuitableMethodError("The sums could not be certified word by word.")
    return min(found, key=lambda planned: planned.queries)


def schedule(problem: Problem, options: Options) -> GradientSchedule:
    """The cheapest schedule that the planner finds."""
    if problem.pairs:
        raise UnsuitableMethodError("method='gradient' bounds each mean of a pair alone.")
    if problem.program is None and problem.order is None:
        return schedule_probes([Arrangement(problem.classes)], options, problem.system_wires, False)
    if problem.readout is not None and problem.has_sums:
        return _schedule_sums(problem, problem.readout, options)
    return _schedule_means(problem, problem.tolerances, options)


def _tape(op: GradientEstimation, shots: int) -> QuantumScript:
    return counts_tape([op], [*op.register_wires, *op.clean_wires], shots)


def _tapes(
    schedule: GradientSchedule, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> Iterator[QuantumScript]:
    for circuit in schedule.circuits:
        op = GradientEstimation._of_program(state_prep, program, circuit, wires)
        yield _tape(op, circuit.shots)


@QueuingManager.stop_recording()
def with_turning(tape: QuantumScript, turning: Turning) -> QuantumScript:
    """A circuit of any method, with its registers, if it has any, turned in this way."""
    if not tape.operations or not isinstance(tape[0], GradientEstimation):
        return tape
    return _tape(tape[0]._turning_by(turning), tape.shots.total_shots)


def _size(part: Program, round_: Round, state_prep_gates: int) -> CircuitSize:
    body_time = sum(step.duration for step in part.body if isinstance(step, Unitary))
    return CircuitSize(
        part.num_wires + round_.extra_wires,
        rough_gates(part, round_, state_prep_gates),
        round_.shots,
        round_.queries * query_size(part, 0)[1] + round_.oracle_calls * body_time,
        emulable=True,
    )


def _sizes(
    schedule: GradientSchedule, state_prep_gates: int, program: Program
) -> Iterator[CircuitSize]:
    if not all(isinstance(step, PauliInvolution) for step in program.steps):
        for circuit in schedule.circuits:
            yield _size(program.for_circuit(circuit), circuit.round, state_prep_gates)
        return
    # Words are much alike, so a few stand for all. That keeps the search for a width quick.
    for group in schedule.groups:
        for round_ in group.rounds:
            count = sum(block.size for block in round_.blocks)
            part = program.select(n * schedule.size // count for n in range(count))
            yield _size(part, round_, state_prep_gates)._replace(copies=group.copies)


METHOD = Method("gradient", schedule, _tapes, _sizes, tunable=True, sums=True, in_templates=True)
