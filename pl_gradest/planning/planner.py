"""From tolerances to a gradient-estimation schedule."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

from pl_gradest import limits
from pl_gradest.planning import grouping
from pl_gradest.planning.arrangements import Arrangement, within
from pl_gradest.planning.options import Options, UnsuitableMethodError, spare_wires
from pl_gradest.planning.schedules.gradient import GradientSchedule, Group
from pl_gradest.planning.tolerances import Classes, difficulty


def check_difficulty(classes: Classes) -> None:
    """Refuse accuracies that double precision cannot certify."""
    if classes and (
        classes[0].tolerance < 1 / limits.MAX_DIFFICULTY
        or difficulty(classes) > limits.MAX_DIFFICULTY
    ):
        raise UnsuitableMethodError(
            "epsilon is too small for observables of this norm and number: the root of the sum "
            f"of (norm / epsilon)^2 may be at most {limits.MAX_DIFFICULTY:g}. Raise epsilon."
        )


@lru_cache(maxsize=256)
def _groups(
    arrangements: tuple[Classes, ...], options: Options, wires: int | None, commuting: bool
) -> tuple[int, tuple[Group, ...]]:
    if options.preset == "paper":
        return 0, grouping.paper_groups(arrangements[0], options, wires)
    return grouping.Search(options, wires, commuting).cheapest(arrangements)


def schedule_probes(
    arrangements: Sequence[Arrangement], options: Options, system_wires: int, commuting: bool
) -> GradientSchedule:
    """The cheapest schedule for any of these arrangements of the same means, or cuts of them."""
    if not arrangements[0].classes:
        return GradientSchedule(())
    alone = arrangements[0].cut(1)
    check_difficulty(alone.classes)
    least = grouping.least_extra_wires(alone.classes, options.preset)
    wires = spare_wires(options, system_wires, least)
    tried = [alone] if options.preset == "paper" else within(arrangements, wires)
    classes = tuple(arrangement.classes for arrangement in tried)
    place, groups = _groups(classes, replace(options, seed=None), wires, commuting)
    return GradientSchedule(groups, tried[place].order)
