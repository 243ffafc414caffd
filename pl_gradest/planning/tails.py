"""The chance that the average of independent outcomes misses their mean, at the worst mean."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special, stats

from pl_gradest.planning.windows import Floats

_GRID = 512
# Past this, exact tails are slow and then imprecise, and the smooth bound is as good.
_MOST_EXACT = 10**10


@lru_cache(maxsize=65536)
def binomial_miss(shots: int, tolerance: float) -> float:
    """The exact chance for outcomes of +1 and -1.

    It peaks where some count of +1 lies exactly ``tolerance`` above the mean, or as far below,
    which is the mirror image. Over those counts it is smooth, so a grid zooms in on the peak.
    """
    if shots > _MOST_EXACT:
        return float(smooth_binomial_miss(np.array(float(shots)), tolerance))
    width = math.ceil(shots * tolerance * (1 - 1e-12))
    low, high = math.ceil(shots * tolerance / 2), shots
    while True:
        counts = np.unique(np.linspace(low, high, _GRID).round())
        chances = np.clip(counts / shots - tolerance / 2, 0, 1)
        misses = stats.binom.sf(counts - 1, shots, chances)
        misses += stats.binom.cdf(counts - width, shots, chances)
        peak = int(np.argmax(misses))
        if high - low < _GRID:
            return min(1.0, float(misses[peak]))
        low, high = counts[max(peak - 2, 0)], counts[min(peak + 2, len(counts) - 1)]


def smooth_binomial_miss(shots: Floats, tolerance: float) -> Floats:
    """A bound on :func:`binomial_miss` that falls with every shot (Zubkov-Serov inequality)."""
    margin = np.maximum(shots * tolerance - 2, 0) / np.sqrt(np.maximum(shots, 1))
    return np.asarray(2 * special.ndtr(-margin))


def bounded_miss(shots: int, tolerance: float) -> float:
    """Hoeffding's bound, for outcomes anywhere in [-1, 1]."""
    return min(1.0, 2 * math.exp(-shots * tolerance**2 / 2))


def least_enough(is_enough: Callable[[int], Any], guess: float) -> int:
    """A count that is enough while the one below it is not, searched for from ``guess``."""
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
