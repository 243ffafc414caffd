"""The gates outside U in all circuits of a schedule, whatever its method."""

from collections.abc import Iterator

from pennylane.queuing import QueuingManager

from pl_gradest.aliases import Turning
from pl_gradest.circuits.program import Program
from pl_gradest.costs.amplitude import count_walks
from pl_gradest.costs.counting import Circuits, Counts, count
from pl_gradest.costs.gradient import count_circuit, count_schedule
from pl_gradest.methods.table import METHODS
from pl_gradest.planning.schedules.amplitude import AmplitudeSchedule
from pl_gradest.planning.schedules.base import Schedule
from pl_gradest.planning.schedules.gradient import GradientSchedule
from pl_gradest.planning.schedules.hybrid import HybridSchedule
from pl_gradest.planning.schedules.shadows import ShadowSchedule
from pl_gradest.templates.gradient_estimation import GradientEstimation

# Shadows add only Clifford gates to U, which are not worth building more circuits for.
_MOST_SNAPSHOT_CIRCUITS = 10_000


def gradient_part(schedule: Schedule) -> GradientSchedule:
    """The circuits that turn registers, of which there may be none."""
    if isinstance(schedule, HybridSchedule):
        return schedule.gradient
    return schedule if isinstance(schedule, GradientSchedule) else GradientSchedule(())


def _from_tapes(
    schedule: Schedule, program: Program, system: int, turning: Turning
) -> Iterator[Circuits]:
    """The method's own circuits, built around a U without gates."""
    wires, idle = range(program.num_wires + schedule.extra_wires), system - program.num_system
    for tape in METHODS[schedule.method].tapes(schedule, (), program, wires):
        if tape.operations and isinstance(tape[0], GradientEstimation):
            circuit, phase = tape[0]._settings
            yield count_circuit(phase.program, circuit, idle, turning)
        else:
            width = max(program.num_system, max(tape.wires, default=0) + 1)
            yield Circuits(tape.shots.total_shots * count(tape.operations), width + idle)


def _is_worth_building(schedule: Schedule, program: Program) -> bool:
    if not isinstance(schedule, ShadowSchedule):
        return True
    sizes = METHODS[schedule.method].sizes(schedule, 0, program)
    return sum(size.copies for size in sizes) <= _MOST_SNAPSHOT_CIRCUITS


@QueuingManager.stop_recording()
def outside_u(
    schedule: Schedule, program: Program | None, system: int, turning: Turning
) -> Circuits:
    """The count for a system of so many wires, apart from the program's ancillas."""
    if isinstance(schedule, AmplitudeSchedule):
        parts = list(count_walks(schedule, program, system))
    elif program is not None and _is_worth_building(schedule, program):
        parts = list(_from_tapes(schedule, program, system, turning))
    else:
        parts = [count_schedule(gradient_part(schedule), system, turning)]
    # Without a program, the system holds ancillas that a method may leave unused.
    least = system + (min(schedule.extra_wires, 0) if program is None else 0)
    return Circuits.total([Circuits(Counts(), least), *parts])
