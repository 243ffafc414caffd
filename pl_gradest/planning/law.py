"""A saddle-point approximation to the distribution of a, the sum of one y for each probe.

It only steers the planner: what that returns has passed the exact certificate.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from pl_gradest.planning import windows
from pl_gradest.planning.rounds import Block
from pl_gradest.planning.windows import Floats

_TILTS = np.sinh(np.linspace(0.0, 5.0, 48))


@dataclass(frozen=True, eq=False)
class Law:
    """Positive values of a, the Chernoff exponent at each, and the tilted variance there."""

    points: Floats
    exponents: Floats
    variances: Floats

    @property
    def deviation(self) -> float:
        """The standard deviation of a."""
        return math.sqrt(self.variances[0])

    def reach(self, log_odds: float) -> float:
        """The value of a past which the tail's weight is about ``exp(-log_odds)``."""
        exponent = max(log_odds, 4.0)
        return float(np.interp(exponent - 1.5 * math.log(exponent), self.exponents, self.points))

    def nodes(self, end: float, count: int) -> tuple[Floats, Floats]:
        """Evenly spaced values up to ``end``, and the square roots of their weights."""
        a = (np.arange(count) + 0.5) / count * end
        log_density = -self.exponents - np.log(self.variances) / 2
        return a, np.sqrt(special.softmax(np.interp(a**2, self.points**2, log_density)))


@lru_cache(maxsize=4096)
def law_of(blocks: tuple[Block, ...]) -> Law:
    """The law for these registers."""
    laws = []
    for block in blocks:
        nodes, weights = windows.distribution(block.register.bits, block.register.taps)
        laws.append((nodes * block.register.span * block.gain, weights, block.size))
    variance = sum(count * (weights @ y**2) for y, weights, count in laws)
    tilts = _TILTS / math.sqrt(variance)
    cumulant, mean, spread = np.zeros((3, len(tilts)))
    for y, weights, count in laws:
        # expm1 keeps the digits that a count of 1e12 would otherwise lose.
        excess = weights * np.expm1(np.minimum(np.outer(tilts, y), 600.0))
        total = 1 + excess.sum(axis=1)
        centre = excess @ y / total
        cumulant += count * np.log1p(excess.sum(axis=1))
        mean += count * centre
        spread += count * ((weights + excess) @ y**2 / total - centre**2)
    exponent = np.maximum.accumulate(tilts * mean - cumulant)
    return Law(np.maximum.accumulate(mean), exponent, np.maximum(spread, 1e-4 * variance))
