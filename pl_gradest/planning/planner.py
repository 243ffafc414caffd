"""From tolerances to a gradient-estimation schedule."""

from functools import lru_cache

from pl_gradest import limits
from pl_gradest.planning import grouping, tuned
from pl_gradest.planning.demands import Demands, difficulty
from pl_gradest.planning.options import Options, spare_wires
from pl_gradest.planning.schedule import GradientSchedule


def check_difficulty(demands: Demands) -> None:
    """Refuse accuracies that double precision cannot certify."""
    if demands and (
        demands[0].tolerance < 1 / limits.MAX_DIFFICULTY
        or difficulty(demands) > limits.MAX_DIFFICULTY
    ):
        raise ValueError(
            "epsilon is too small for observables of this norm and number: the root of the sum "
            f"of (norm / epsilon)^2 may be at most {limits.MAX_DIFFICULTY:g}. Raise epsilon."
        )


@lru_cache(maxsize=256)
def schedule_demands(demands: Demands, options: Options, system_wires: int) -> GradientSchedule:
    """The schedule for classes of means, which it takes in the order given."""
    if not demands:
        return GradientSchedule(())
    check_difficulty(demands)
    least = grouping.least_extra_wires(demands, options.preset)
    wires = spare_wires(options, system_wires, least)
    if options.preset == "paper":
        groups = grouping.paper_groups(demands, options.delta, wires, options.repetitions)
    else:
        max_bits = min(options.max_register_qubits or tuned.MAX_BITS, tuned.MAX_BITS)
        groups = grouping.tuned_groups(demands, options.delta, wires, options.repetitions, max_bits)
    return GradientSchedule(groups)
