"""Bound the chance that an average of independent outcomes misses their mean, at the worst mean.

Outcomes of +1 and -1 have exact binomial tails. Other bounded outcomes use Bennett's inequality
(J. Am. Stat. Assoc. 57, 33, 1962), sharpened by the Berry-Esseen theorem, or Hoeffding's where that
is smaller. ``docs/theory/baselines.md`` has the derivation.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special, stats

from pl_gradest.arrays import Floats

_GRID, _ZOOM_GRID = 512, 24
# Past this, exact tails are slow and then imprecise, and the smooth bound is as good.
_MOST_EXACT = 10**10
# The Berry-Esseen constant for independent terms that need not be alike.
_BERRY_ESSEEN = 0.56


def _outside(low: Floats, high: Floats, shots: int, chances: Floats) -> Floats:
    """The chance that a binomial count is at most ``low``, or at least ``high`` > 0."""
    at_most = special.betaincc(np.maximum(low + 1, 1), shots - low, chances)
    return np.where(low < 0, 0.0, at_most) + special.betainc(high, shots - high + 1, chances)


def _peak(
    shots: int,
    tolerance: float,
    low: float,
    high: float,
    weigh: Callable[[Floats], Any] | None = None,
    faults: tuple[float, int] = (0.0, 0),
) -> float:
    """The largest weighted chance of a miss, over the counts of +1 from ``low`` to ``high``.

    It peaks where some count lies exactly ``tolerance`` above the mean, or as far below, which is
    the mirror image. Over those counts it is smooth, so a grid zooms in on the peak. ``faults``
    holds the chance that a shot is spoiled, and 1 if it then reads +1 or 0 if it reads -1.
    """
    width = math.ceil(shots * tolerance * (1 - 1e-12))
    # Many shots make one broad hump, unless weights add a narrow one near an end.
    points = _GRID if weigh or shots < _GRID else _ZOOM_GRID
    while True:
        counts = np.unique(np.linspace(low, high, points).round())
        chances = np.clip(counts / shots - tolerance / 2, 0, 1)
        chances = chances + faults[0] * (faults[1] - chances)
        misses = _outside(counts - width, counts, shots, chances) * (weigh(chances) if weigh else 1)
        peak = int(np.argmax(misses))
        if high - low < points:
            return min(1.0, float(misses[peak]))
        low, high = counts[max(peak - 2, 0)], counts[min(peak + 2, len(counts) - 1)]
        points = _ZOOM_GRID


@lru_cache(maxsize=65536)
def binomial_miss(shots: int, tolerance: float, query_error: float = 0.0) -> float:
    """The exact chance for outcomes of +1 and -1. The worst faults all give the same outcome."""
    if shots > _MOST_EXACT:
        return float(smooth_binomial_miss(np.array(float(shots)), tolerance - 2 * query_error))
    fewest, worst = math.ceil(shots * tolerance / 2), (0, 1) if query_error else (0,)
    return max(_peak(shots, tolerance, fewest, shots, faults=(query_error, o)) for o in worst)


def smooth_binomial_miss(shots: Floats, tolerance: float) -> Floats:
    """A bound on :func:`binomial_miss` that falls with every shot (Zubkov-Serov inequality)."""
    margin = np.maximum(shots * tolerance - 2, 0) / np.sqrt(np.maximum(shots, 1))
    return np.asarray(2 * special.ndtr(-margin))


def sum_miss(allowed: Any, variance: Any, step: Any, least_variance: Any = 0.0) -> Floats:
    """The chance that a sum of independent terms strays by ``allowed`` from its mean.

    Each term stays in an interval of width ``step``, and the sum's variance is at most
    ``variance``. This is Bennett's bound, times the factor that it lacks beside the normal tail.
    ``docs/theory/baselines.md`` derives it.
    """
    tilt = np.log1p(step * allowed / variance)
    rate = tilt / step
    growth = np.where(tilt < 1e-3, tilt**2 / (2 - np.minimum(tilt, 1)), np.expm1(tilt) - tilt)
    width = (1 / (rate * math.sqrt(2 * math.pi)) + 2 * _BERRY_ESSEEN * step) * np.exp(tilt / 2)
    # The bound rises up to a variance of width^2, and its logarithm is convex from there on.
    ends = [
        np.exp(v * growth / step**2 - rate * allowed) * np.minimum(1, width / np.sqrt(v))
        for v in (np.clip(width**2, least_variance, variance), variance)
    ]
    return np.minimum(1, 2 * np.maximum(*ends))


def ranged_miss(allowed: Any, variance: Any, step: Any) -> Floats:
    """As :func:`sum_miss`, where ``variance`` is the largest that the terms' intervals allow."""
    hoeffding = 2 * np.exp(-np.square(allowed) / (2 * variance))
    return np.minimum(sum_miss(allowed, variance, step), hoeffding)


def bounded_miss(shots: int, tolerance: float) -> float:
    """A bound for outcomes anywhere in [-1, 1]."""
    return float(ranged_miss(tolerance, 1 / shots, 2 / shots))


@lru_cache(maxsize=65536)
def exclusive_miss(shots: int, tolerance: float, binary: bool) -> float:
    """A bound on the sum of the chances over any number of means that exclude one another.

    Each mean has an event, and no two of those happen together. Outside its event an outcome is
    one of +1 and -1 if ``binary``, and otherwise 0. The events' probabilities add up to at most 1,
    so the sum is at most the largest ratio of a chance to its probability.
    """
    fewest = math.ceil(shots * tolerance / 2 * (1 - 1e-12))
    if fewest < 3:
        return 1.0
    if binary and shots <= _MOST_EXACT:
        # Between two peaks the probability moves by 1 / shots. Below ``rare`` the ratio rises.
        rare, middle = 2 / shots, min(fewest + shots // 2, shots)

        def weigh(chances: Floats) -> Floats:
            return 1 / np.maximum(np.minimum(chances, 1 - chances) - 1 / shots, rare)

        halves = (_peak(shots, tolerance, *h, weigh) for h in ((fewest, middle), (middle, shots)))
        return min(1.0, max(*halves, float(stats.binom.sf(fewest - 1, shots, rare)) / rare))
    variances = np.append(np.geomspace(tolerance / 100, 0.1, 64), np.linspace(0.1, 1, _GRID))
    least = variances / (2 + 2 * np.sqrt(1 - variances)) if binary else variances
    misses = sum_miss(tolerance, variances[1:] / shots, 2 / shots, variances[:-1] / shots)
    # Below the grid, Bennett's bound falls faster than the probability.
    below = 8 * (math.e / 200) ** (shots * tolerance / 2) / variances[0]
    return min(1.0, max(float((misses / least[:-1]).max()), below))


def least_enough(is_enough: Callable[[int], Any], guess: float) -> int:
    """Find a count n for which ``is_enough`` holds and fails at n - 1, starting at ``guess``."""
    high = max(1, math.ceil(guess))
    step = max(1, high // 32)
    while not is_enough(high):
        high, step = high + step, 2 * step
    low = max(0, high - step)
    while low and is_enough(low):
        low, high, step = max(0, low - 2 * step), low, 2 * step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high
