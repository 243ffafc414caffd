"""From a method's name to its schedule."""

from collections.abc import Callable
from typing import Any

from pl_gradest.methods import amplitude, gradient, hybrid, sampling, shadows
from pl_gradest.methods.base import Task, UnsuitableMethodError
from pl_gradest.planning.options import Options, TooFewWiresError
from pl_gradest.planning.planner import check_difficulty
from pl_gradest.planning.schedule import Schedule

_METHODS: dict[str, Callable[[Task, Options], Schedule]] = {
    "gradient": gradient.schedule,
    "sampling": sampling.schedule,
    "amplitude": amplitude.schedule,
    "shadows": shadows.schedule,
    "hybrid": hybrid.schedule,
}
_NAMES = (*_METHODS, "auto")


def check_method(method: Any) -> None:
    """Refuse an unknown name."""
    if not isinstance(method, str) or method not in _NAMES:
        raise ValueError(f"method must be one of {_NAMES}, got {method!r}.")


def schedule_each(task: Task, options: Options) -> dict[str, Schedule | ValueError]:
    """Each method's schedule, or the reason why it has none."""
    check_difficulty(task.demands)
    outcomes: dict[str, Schedule | ValueError] = {}
    for name, schedule in _METHODS.items():
        tunable = name in ("gradient", "hybrid")
        try:
            outcomes[name] = schedule(
                task, options if tunable else options.without_gradient_choices()
            )
        except (TooFewWiresError, UnsuitableMethodError) as error:
            outcomes[name] = error
    return outcomes


def make_schedule(task: Task, options: Options, method: str) -> Schedule:
    """The schedule of this method or, for ``"auto"``, the one with the fewest queries."""
    check_method(method)
    if method != "auto":
        check_difficulty(task.demands)
        return _METHODS[method](task, options)
    outcomes = schedule_each(task, options)
    schedules = [outcome for outcome in outcomes.values() if isinstance(outcome, Schedule)]
    if not schedules:
        return sampling.schedule(task, options.without_gradient_choices())  # raises the reason
    return min(schedules, key=lambda schedule: schedule.queries)
