"""Tell noise from the small leakage that a plan allows itself."""

import warnings
from collections.abc import Sequence
from typing import Any

from scipy import special

from pl_gradest.planning.outcomes import is_in_qiskit_order, mirrored
from pl_gradest.planning.schedules.base import Leaks, Schedule

_FAR_ABOVE = 5
_FALSE_ALARM = 0.01


class NoiseWarning(UserWarning):
    """The work wires failed to return to zero far more often than a noiseless device allows."""


def _is_excessive(seen: int, shots: int, bound: float) -> bool:
    bound = min(1.0, bound)
    return (
        seen > _FAR_ABOVE * bound * shots and special.bdtrc(seen - 1, shots, bound) < _FALSE_ALARM
    )


def leak_rate(runs: Sequence[Leaks], advice: str = "") -> float | None:
    """The share of shots that leaked, or None if no work wire was measured."""
    seen, shots = sum(run.seen for run in runs), sum(run.shots for run in runs)
    if not shots:
        return None
    rate, bound = seen / shots, min(1.0, max(run.bound for run in runs))
    if _is_excessive(seen, shots, bound):
        warnings.warn(
            f"The work wires did not return to zero in {seen} of {shots} shots, where the plan "
            f"allows a share of {bound:.1g}. The device is probably noisy, and the guarantee does "
            "not cover noise. Raise repetitions for shallower circuits, or use a better device."
            + advice,
            NoiseWarning,
            stacklevel=3,
        )
    return rate


def check_outcomes(schedule: Schedule, results: Sequence[Any]) -> float | None:
    """The leak rate of outcomes from elsewhere, whose bits may also be in the wrong order."""
    leaks = schedule.leaks(results)
    is_qiskit = any(map(is_in_qiskit_order, results))
    if not (leaks.seen or is_qiskit):
        return leak_rate([leaks])
    mirror = schedule.leaks([mirrored(result) for result in results])
    # A plan with one shot may allow so much leakage that no outcome is excessive.
    suspicious = is_qiskit or _is_excessive(*leaks) or leaks.seen == leaks.shots
    if suspicious and 2 * mirror.seen <= leaks.seen:
        sign = (
            "the work wires are cleaner in reverse" if leaks.seen else "these are Qiskit's counts"
        )
        warnings.warn(
            f"The bit order of samples looks reversed: {sign}. The first wire must be on the "
            "left, and Qiskit puts it on the right. Pass {key[::-1]: n for key, n in "
            "counts.items()}, or the BitArray of SamplerV2. If the order is right, suspect noise.",
            NoiseWarning,
            stacklevel=3,
        )
        return leaks.seen / leaks.shots if leaks.shots else None
    return leak_rate([leaks], " If the counts are Qiskit's, check their bit order too.")
