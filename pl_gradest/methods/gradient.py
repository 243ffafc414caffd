"""Gradient estimation: the paper's method."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pennylane.tape import QuantumScript

from pl_gradest.gates import Gates, Wire
from pl_gradest.methods.base import Load, Task, build_tapes, counts_tape, lead_load, list_loads
from pl_gradest.observables.involutions import PauliInvolution
from pl_gradest.planning.options import Options
from pl_gradest.planning.planner import schedule_demands
from pl_gradest.planning.rounds import Round
from pl_gradest.planning.schedule import GradientSchedule
from pl_gradest.templates.gradient_estimation import GradientEstimation, rough_gates
from pl_gradest.templates.program import Program, Unitary


def schedule(task: Task, options: Options) -> GradientSchedule:
    """The cheapest schedule that the planner finds."""
    fused = task.program is None or task.program.closing is None
    planned = schedule_demands(task.demands, options, task.system_wires)
    return replace(planned, order=task.order, fused=fused)


@build_tapes.register
def _tapes(
    schedule: GradientSchedule, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> Iterator[QuantumScript]:
    for circuit in schedule.circuits:
        part = program.select(circuit.members)
        op = GradientEstimation._of_program(state_prep, part, circuit, wires)
        yield counts_tape([op], [*op.register_wires, *op.clean_wires], circuit.shots)


def _load(part: Program, round_: Round, state_prep_gates: int) -> Load:
    body_time = sum(step.duration for step in part.body if isinstance(step, Unitary))
    return Load(
        part.num_wires + round_.extra_wires,
        rough_gates(part, round_, state_prep_gates),
        round_.shots,
        round_.queries * lead_load(part, 0)[1] + round_.oracle_calls * body_time,
        emulable=True,
    )


@list_loads.register
def _loads(schedule: GradientSchedule, state_prep_gates: int, program: Program) -> Iterator[Load]:
    if not all(isinstance(step, PauliInvolution) for step in program.steps):
        for circuit in schedule.circuits:
            yield _load(program.select(circuit.members), circuit.round, state_prep_gates)
        return
    # Words are much alike, so a few stand for all. That keeps the search for a width quick.
    for group in schedule.groups:
        for round_ in group.rounds:
            count = sum(block.size for block in round_.blocks)
            part = program.select(n * schedule.size // count for n in range(count))
            yield _load(part, round_, state_prep_gates)._replace(copies=group.copies)
