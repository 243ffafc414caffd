"""Gradient estimation: the paper's method."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pennylane.tape import QuantumScript

from pl_gradest.circuits.program import Program, Unitary
from pl_gradest.gates import Gates, Wire
from pl_gradest.methods.base import CircuitSize, Method, counts_tape, query_size
from pl_gradest.observables.involutions import PauliInvolution
from pl_gradest.planning.options import Options
from pl_gradest.planning.planner import schedule_classes
from pl_gradest.planning.rounds import Round
from pl_gradest.planning.schedules.gradient import GradientSchedule
from pl_gradest.problem import Problem
from pl_gradest.templates.gradient_estimation import GradientEstimation, rough_gates


def schedule(problem: Problem, options: Options) -> GradientSchedule:
    """The cheapest schedule that the planner finds."""
    fused = problem.program is None or problem.program.closing is None
    planned = schedule_classes(problem.classes, replace(options, seed=None), problem.system_wires)
    return replace(planned, order=problem.order, fused=fused)


def _tapes(
    schedule: GradientSchedule, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> Iterator[QuantumScript]:
    for circuit in schedule.circuits:
        op = GradientEstimation._of_program(state_prep, program, circuit, wires)
        yield counts_tape([op], [*op.register_wires, *op.clean_wires], circuit.shots)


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


METHOD = Method("gradient", schedule, _tapes, _sizes, tunable=True)
