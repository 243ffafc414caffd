"""Choose the levels and the shots of each mean's phase estimation, and bound its failure.

On a machine with noise or a limit on depth, the estimate is the median of many shallow shots. Only
each side's tail must then stay under 1/2, so the window may be far wider than the tolerance.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pl_gradest import limits
from pl_gradest.arrays import Floats
from pl_gradest.checks import UnsuitableMethodError
from pl_gradest.methods.amplitude.windows import (
    ROUNDING,
    cosine_norms,
    one_sided_miss,
    slepian,
    strip_chances,
)
from pl_gradest.methods.tails import least_enough
from pl_gradest.plans.machine import IDEAL, Machine, MachineLimitError, least_odd
from pl_gradest.plans.tolerances import ToleranceClass

# Outcomes on a grid of N points change the chance of an arc by at most this times (levels / N)^2.
_GRID_ERROR = 1.72


@dataclass(frozen=True)
class Walk:
    """``copies`` phase estimations, each over an even number of ``levels`` of the walk."""

    levels: int
    tolerance: float
    copies: int
    width: int = 1
    """Each run of this many consecutive means belongs to events that exclude one another."""
    radius: float | None = None
    """For one part of complex values, their ellipse's semi-axis. The next walk has the other."""
    shots: int = 1
    shifts: int = 0
    """For a median: how many evenly spaced shifts of the outcomes each shot draws one from."""

    def failure_bound(self, machine: Machine) -> float:
        """Bound the chance that any of them misses."""
        spoiled = machine.spoiled(self.levels - 1, self.bits)
        if not self.shifts:
            miss = slepian(self.levels, self.tolerance, self.width)[0]
            return self.copies // self.width * miss + self.copies * spoiled
        grid_error = _GRID_ERROR * (self.levels / (self.shifts << self.bits)) ** 2
        miss = min(one_sided_miss(self.levels, self.tolerance) + grid_error, 1.0)
        fatal = (self.shots + 1) // 2
        bad = spoiled + (1 - spoiled) * miss
        return 2 * self.copies * float(special.betainc(fatal, fatal, bad))

    @property
    def bits(self) -> int:
        """The wires of the phase register."""
        return (self.levels - 1).bit_length()

    @property
    def window(self) -> Floats:
        """Return the state that the phase register starts in."""
        taps = slepian(self.levels, self.tolerance, self.width)[1] * cosine_norms(self.levels)
        points = (np.arange(self.levels) + 0.5) / self.levels - 0.5
        window = np.cos(2 * np.pi * np.outer(points, np.arange(len(taps)))) @ taps
        return np.pad(window * np.sign(window.sum()), (0, (1 << self.bits) - self.levels))


def _corner_bound(walks: Sequence[Walk]) -> float:
    """A bound on the chance that a pair leaves its ellipse, though neither of its walks misses.

    Both errors then lie in a corner of the tolerances' rectangle, and they are independent. Beside
    the outer edge of one error's strip k, the ellipse leaves out the other's last k + 1 strips.
    """
    sides = [(w.copies, strip_chances(w.levels, w.tolerance, w.radius)) for w in walks if w.radius]
    pairs = zip(sides[::2], sides[1::2], strict=True)
    return float(sum(n * first @ np.cumsum(second[::-1]) for (n, first), (_, second) in pairs))


def total_failure(walks: Sequence[Walk], machine: Machine) -> float:
    """Bound the chance that any mean misses its tolerance, or any pair leaves its ellipse."""
    return sum(walk.failure_bound(machine) for walk in walks) + _corner_bound(walks)


# The tolerance of a pair's windows, over the semi-axes of its ellipse. About here the corners of
# the rectangle that stick out of the ellipse are as likely as the windows' side lobes.
_PAIR_WINDOW = 0.87


def _least_levels(tolerance: float, miss: float, width: int = 1) -> int:
    if miss < 10 * ROUNDING * width:
        raise UnsuitableMethodError(
            f"method='amplitude' is certified down to a failure probability of "
            f"{10 * ROUNDING:g} for each observable. Raise delta."
        )
    guess = math.log(1 / miss) / (2 * tolerance)
    return 2 * least_enough(lambda half: slepian(2 * half, tolerance, width)[0] <= miss, guess)


def paired_walks(radii: tuple[float, ...], copies: int, share: float) -> list[Walk]:
    """The walks of both sides of some pairs, each of which may miss with probability ``share``."""

    def walks(half: int) -> list[Walk]:
        return [
            Walk(2 * math.ceil(half * (min(radii) / r)), _PAIR_WINDOW * r, copies, radius=r)
            for r in radii
        ]

    def is_enough(half: int) -> bool:
        return total_failure(walks(half), IDEAL) <= copies * share

    return walks(least_enough(is_enough, _least_levels(_PAIR_WINDOW * min(radii), share / 2) / 2))


def single_walk(kind: ToleranceClass, share: float) -> Walk:
    """Plan a class of means, each of which may miss with probability ``share``."""
    walks = (
        Walk(_least_levels(kind.tolerance, share * width, width), kind.tolerance, kind.means, width)
        for width in sorted({1, kind.width})
    )
    return min(walks, key=lambda walk: walk.levels)


def median_walk(kind: ToleranceClass, share: float, machine: Machine, most_bits: int) -> Walk:
    """Plan a class of means as medians, each of which may miss with probability ``share``."""

    def with_shots(levels: int) -> Iterator[Walk]:
        walk = Walk(levels, kind.tolerance, kind.means)
        bad = one_sided_miss(levels, kind.tolerance) + machine.spoiled(levels - 1, walk.bits)
        # Each shift is a circuit. There are enough to keep their grid's error small beside this.
        margin = min(max(bad, 1e-4), max(abs(0.5 - bad), 1e-5))
        shifts = math.ceil(levels / 2**walk.bits * math.sqrt(_GRID_ERROR / 0.02 / margin))
        walk = replace(walk, shifts=max(shifts, 4))
        if shots := least_odd(
            lambda n: replace(walk, shots=n).failure_bound(machine) <= share * kind.means,
            limits.MAX_SHOTS,
        ):
            yield replace(walk, shots=shots)

    most = min(16 / kind.tolerance, (machine.max_depth or math.inf) + 1, 2**most_bits) // 2
    low, high, found = 1.0, most, list[Walk]()
    for _ in range(2):  # a coarse ladder of levels, and then a fine one around its best rung
        halves = np.unique(np.geomspace(low, high, 40 + int(4 * math.log(high / low))).round())
        found += [walk for half in halves.tolist() for walk in with_shots(2 * int(half))]
        if not found:
            raise MachineLimitError
        best = min(found, key=lambda walk: (walk.levels - 1) * walk.shots)
        low, high = max(best.levels / 2.6, 1), min(best.levels / 1.5, most)
    return best
