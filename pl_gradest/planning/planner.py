"""From tolerances to a gradient-estimation schedule."""

from functools import lru_cache

from pl_gradest import limits
from pl_gradest.planning import grouping, tuned
from pl_gradest.planning.options import Options, spare_wires
from pl_gradest.planning.schedules.gradient import GradientSchedule
from pl_gradest.planning.tolerances import Classes, difficulty


def check_difficulty(classes: Classes) -> None:
    """Refuse accuracies that double precision cannot certify."""
    if classes and (
        classes[0].tolerance < 1 / limits.MAX_DIFFICULTY
        or difficulty(classes) > limits.MAX_DIFFICULTY
    ):
        raise ValueError(
            "epsilon is too small for observables of this norm and number: the root of the sum "
            f"of (norm / epsilon)^2 may be at most {limits.MAX_DIFFICULTY:g}. Raise epsilon."
        )


@lru_cache(maxsize=256)
def schedule_classes(classes: Classes, options: Options, system_wires: int) -> GradientSchedule:
    """The schedule for classes of means, which it takes in the order given."""
    if not classes:
        return GradientSchedule(())
    check_difficulty(classes)
    least = grouping.least_extra_wires(classes, options.preset)
    wires = spare_wires(options, system_wires, least)
    if options.preset == "paper":
        groups = grouping.paper_groups(classes, options.delta, wires, options.repetitions)
    else:
        max_bits = min(options.max_register_qubits or tuned.MAX_BITS, tuned.MAX_BITS)
        groups = grouping.tuned_groups(classes, options.delta, wires, options.repetitions, max_bits)
    return GradientSchedule(groups)
