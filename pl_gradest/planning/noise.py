"""Tell noise from the small leakage that a plan allows itself."""

import warnings
from collections.abc import Sequence

from scipy import special

from pl_gradest.planning.schedules.base import Leaks

_FAR_ABOVE = 5
_FALSE_ALARM = 0.01


class NoiseWarning(UserWarning):
    """The work wires failed to return to zero far more often than a noiseless device allows."""


def leak_rate(runs: Sequence[Leaks]) -> float | None:
    """The share of shots that leaked, or None if no work wire was measured."""
    seen, shots = sum(run.seen for run in runs), sum(run.shots for run in runs)
    if not shots:
        return None
    rate, bound = seen / shots, min(1.0, max(run.bound for run in runs))
    if rate > _FAR_ABOVE * bound and special.bdtrc(seen - 1, shots, bound) < _FALSE_ALARM:
        warnings.warn(
            f"The work wires did not return to zero in {seen} of {shots} shots, where the plan "
            f"allows a share of {bound:.1g}. The device is probably noisy, and the guarantee does "
            "not cover noise. Raise repetitions for shallower circuits, or use a better device.",
            NoiseWarning,
            stacklevel=3,
        )
    return rate
