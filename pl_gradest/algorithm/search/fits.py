"""Fit a stencil's coefficients, for each of the certificate's ways to bound its error.

A fit needs the probability density of a, the sum of one y for each probe, far into its tails. That
is taken from the saddle-point approximation, which only steers the planner. Each fit weighs the
error against the sum of the coefficients' sizes, which the queries follow.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import linalg, special

from pl_gradest.algorithm.certificate import phase_error
from pl_gradest.algorithm.certificate.rounds import Block, Stencil
from pl_gradest.arrays import Floats

_TILTS = np.sinh(np.linspace(0.0, 5.0, 48))


@dataclass(frozen=True, eq=False)
class Density:
    """The density of a at positive ``points``: exp(-exponents) / sqrt(2 pi variances)."""

    points: Floats
    exponents: Floats
    variances: Floats

    @property
    def deviation(self) -> float:
        """The standard deviation of a."""
        return math.sqrt(self.variances[0])

    def scaled(self, factor: float) -> "Density":
        """The density of ``factor`` times a."""
        return Density(factor * self.points, self.exponents, factor**2 * self.variances)

    def reach(self, log_odds: float) -> float:
        """The value of a past which the tail's weight is about ``exp(-log_odds)``."""
        exponent = max(log_odds, 4.0)
        return float(np.interp(exponent - 1.5 * math.log(exponent), self.exponents, self.points))

    def nodes(self, end: float, count: int) -> tuple[Floats, Floats]:
        """Evenly spaced values up to ``end``, and the square roots of their weights."""
        a = (np.arange(count) + 0.5) / count * end
        log_density = -self.exponents - np.log(self.variances) / 2
        return a, np.sqrt(special.softmax(np.interp(a**2, self.points**2, log_density)))


@lru_cache(maxsize=16384)
def density_of(blocks: tuple[Block, ...]) -> Density:
    """Approximate the density of a for these registers, by tilting their distributions."""
    distributions = [(*block.angles, block.size) for block in blocks]
    variance = sum(count * (weights @ y**2) for y, weights, count in distributions)
    tilts = _TILTS / math.sqrt(variance)
    cumulant, mean, spread = np.zeros((3, len(tilts)))
    for y, weights, count in distributions:
        # expm1 keeps the digits that a count of 1e12 would otherwise lose.
        excess = weights * np.expm1(np.minimum(np.outer(tilts, y), 600.0))
        total = 1 + excess.sum(axis=1)
        centre = excess @ y / total
        cumulant += count * np.log1p(excess.sum(axis=1))
        mean += count * centre
        spread += count * ((weights + excess) @ y**2 / total - centre**2)
    exponent = np.maximum.accumulate(tilts * mean - cumulant)
    return Density(np.maximum.accumulate(mean), exponent, np.maximum(spread, 1e-4 * variance))


_REWEIGHTINGS = 4

Fit = Callable[[Floats, Floats, Floats, float], tuple[Floats, float]]
"""From values of a, the roots of their weights, frequencies, and the share of the error that one
unit of the coefficients is worth: the coefficients, and about how far they move the state."""


@dataclass(frozen=True)
class Norm:
    """A bound on how far a stencil's error moves the registers' state."""

    exact: Callable[[tuple[Block, ...], Stencil], float]
    fit: Fit
    log_odds: Callable[[float, float], float]
    """From a's deviation and the distance allowed: how rare an a may fall outside the stencil."""


def _triangle(columns: Floats) -> Floats:
    return np.asarray(np.linalg.qr(columns, mode="r"))


def _solve(triangle: Floats, pull: Floats | None) -> Floats:
    """Least squares for the last column by the others, with a linear cost of slope ``pull``."""
    square, target = triangle[:-1, :-1], triangle[:-1, -1]
    if pull is not None:
        target = target - linalg.solve_triangular(square, pull, trans="T", check_finite=False)
    return np.asarray(linalg.solve_triangular(square, target, check_finite=False))


def _least_squares(columns: Floats, price: float) -> tuple[Floats, float]:
    triangle = _triangle(columns)
    plain, residual = _solve(triangle, None), triangle[-1, -1]
    coefficients = _solve(triangle, np.sign(plain) * price * residual**2)
    return coefficients, float(np.linalg.norm(triangle @ np.append(coefficients, -1)))


def _sines(a: Floats, roots: Floats, frequencies: Floats) -> Floats:
    return roots[:, None] * np.column_stack([np.sin(np.outer(a, frequencies)), a])


def _fit_mean_square(
    a: Floats, roots: Floats, frequencies: Floats, price: float
) -> tuple[Floats, float]:
    return _least_squares(_sines(a, roots, frequencies), price / 2)


def _fit_with_slope(
    a: Floats, roots: Floats, frequencies: Floats, price: float
) -> tuple[Floats, float]:
    # One heavy row holds the slope at zero to 1.
    slope = 10 * np.linalg.norm(a * roots) * np.append(frequencies, 1)
    return _least_squares(np.vstack([slope, _sines(a, roots, frequencies)]), price / 2)


def _fit_trace_norm(
    a: Floats, roots: Floats, frequencies: Floats, price: float
) -> tuple[Floats, float]:
    """Reweighted least squares on the kernel, in bases of its odd and its even functions."""
    odd = _triangle(_sines(a / 2, roots, frequencies))
    even = _triangle(roots[:, None] * np.cos(np.outer(a / 2, np.append(frequencies, 0))))
    left, right, pull = odd, even, None
    for _ in range(_REWEIGHTINGS):
        coefficients = _solve(_triangle(linalg.khatri_rao(left, right)), pull)
        rows, values, columns = np.linalg.svd(odd * np.append(coefficients, -1) @ even.T)
        weights = (values[:, None] + 1e-3 * values[0]) ** -0.25
        left, right = weights * (rows.T @ odd), weights * (columns @ even)
        pull = np.sign(coefficients) * price * values.sum()
    return coefficients, math.sqrt(phase_error.PHASE_TO_DISTANCE * 2 * values.sum())


def _with_slope(blocks: tuple[Block, ...], stencil: Stencil) -> float:
    return max(
        phase_error.root_mean_square(blocks, stencil), phase_error.slope_error(blocks, stencil)
    )


def _squared_odds(deviation: float, distance: float) -> float:
    """For a mean square error, the tail's weight goes as distance^2. The constant is empirical."""
    return 2 * math.log(deviation / distance) + 1.8


def _absolute_odds(deviation: float, distance: float) -> float:
    """In the trace norm a rare a counts by its size, not its square. The constant is empirical."""
    return math.log(deviation / distance**2) + 3.2


MEAN_SQUARE = Norm(phase_error.root_mean_square, _fit_mean_square, _squared_odds)
"""For probes that commute."""
ANY_ORACLE = Norm(_with_slope, _fit_with_slope, _squared_odds)
"""For the paper's oracle, and for a linear function in its place."""
TRACE_NORM = Norm(phase_error.by_trace_norm, _fit_trace_norm, _absolute_odds)
"""For the symmetric oracle."""
