"""Bound the phase error when most probes rest, and so the trace norm's lemma does not hold.

The oracle's signal h(t) extends to complex times z = t + i kappa, where its mean size is at most
B(z), the mean squared norm that the probes leave. One contour integral then gives both a stencil,
a triangle wave of half-width R that is smoothed by a Gaussian of width w,

    w_l = (l + 1/2) pi / R,    c_l = 2 (-1)^l exp(-w^2 w_l^2 / 2) / (R w_l^2),

and a bound T on its mean absolute error, for any kappa > 0:

    T = integral of B(t + i kappa) exp(w^2 (kappa^2 - t^2) / 2) / (t^2 + kappa^2) over t,
        divided by pi sinh(R kappa), plus the sum of |c_l| over the harmonics left out.

A probe that rests adds nothing to B, on average over a random order of the probes.
``docs/theory/resting.md`` has the derivation.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from pl_gradest.algorithm.certificate.phase_error import PHASE_TO_DISTANCE
from pl_gradest.algorithm.certificate.rounds import Block, Stencil
from pl_gradest.arrays import Floats

# The values of kappa and t that are tried, in units of 1 / sigma.
_KAPPAS = np.geomspace(1.3, 16.0, 40)
_TIMES = np.append(0.0, np.geomspace(0.3, 100.0, 127))
# The windows' quadrature gives the mean of cosh(kappa y) to rounding, while kappa y is below this.
_STEEPEST = 24.0
_ROUNDING = 16 * np.finfo(float).eps


def variance(block: Block) -> float:
    """The variance of the angle of one of the block's probes."""
    y, weights = block.angles
    return float(weights @ y**2)


def deviation(blocks: tuple[Block, ...]) -> float:
    """Return sigma, the standard deviation of the sum of y over the probes that act."""
    return math.sqrt(sum(block.size * block.pool.share * variance(block) for block in blocks))


def growth_rate(excess: Floats, hop: Floats, fraction: float) -> Floats:
    """Return theta, the rate at which one probe that acts lets the sum over paths grow.

    ``excess`` is m - 1, ``hop`` is S, and the probes before the time ``fraction`` are run.
    """
    damping = np.where(hop <= excess, 1.0, 1 - fraction * hop / 2)
    with np.errstate(divide="ignore"):
        return np.asarray(excess / np.maximum(damping, 0.0))


def log_growth(block: Block, excess: Floats, hop: Floats) -> Floats:
    """Bound the logarithm of the factor by which a block multiplies B, over its random order.

    ``excess`` is m - 1, for m = E cosh(kappa y). ``hop`` is at least S = (m - E cos(t y)) / 2.
    """
    pool, drawn = block.pool, block.size
    if not pool:
        return drawn * np.log1p(excess)
    # However the earlier probes were drawn, the next one acts with at most this chance.
    chance = min(1.0, pool.acting / (pool.size - drawn + 1))
    one_by_one = drawn * np.log1p(chance * excess)
    if block.regroups:  # one register's median is bounded, so its own probe is always there
        return one_by_one + np.log1p(excess)
    fraction = drawn / pool.size
    paths = growth_rate(excess, hop, fraction) * pool.acting * fraction
    return np.minimum(one_by_one, paths + (math.log(2) if drawn < pool.size else 0.0))


class Growth(NamedTuple):
    """Bounds on log B(t + i kappa), which grow with t.

    Row n of ``logs`` is for ``kappas[n]``. Column k holds from ``times[k]`` to the next time, and
    the last one for all later times.
    """

    kappas: Floats
    times: Floats
    logs: Floats

    def log_integrals(self, smoothing: float) -> Floats:
        """For each kappa, the logarithm of an upper sum for T sinh(R kappa), given w."""
        kappas, times = self.kappas[:, None], self.times
        # 1 / (t^2 + kappa^2) is integrated exactly, and the Gaussian is taken at its largest.
        lorentzian = np.diff(np.arctan(np.append(times, np.inf) / kappas)) / kappas
        exponents = self.logs + smoothing**2 * (kappas**2 - times**2) / 2
        return np.asarray(special.logsumexp(exponents + np.log(2 / np.pi * lorentzian), axis=1))


@lru_cache(maxsize=512)
def growth(blocks: tuple[Block, ...]) -> Growth:
    """Tabulate the bound on B. The blocks follow one another, so their factors multiply."""
    sigma = deviation(blocks)
    steepest = _STEEPEST / max(block.register.span * block.gain / 2 for block in blocks)
    kappas, times = _KAPPAS * min(1 / sigma, steepest / _KAPPAS[-1]), _TIMES / sigma
    ends, logs = np.append(times[1:], np.inf), np.zeros((len(kappas), len(times)))
    for block in blocks:
        y, weights = block.angles
        excess = 2 * np.sinh(np.outer(kappas, y) / 2) ** 2 @ weights[:, None] * (1 + 1e-9)
        # 1 - cos x is at most x^2 / 2, and at most 2.
        hop = (excess + np.minimum(variance(block) * ends**2 / 2, 2.0)) / 2
        logs += log_growth(block, excess, hop)
    return Growth(kappas, times, logs)


def triangle_wave(frequency: float, smoothing: float, multiples: Floats) -> Floats:
    """The coefficients c_l of these odd multiples of the frequency pi / (2R), for the width w."""
    signs, scales = 2 - multiples % 4, frequency * multiples
    return 4 * frequency / np.pi * signs * np.exp(-((smoothing * scales) ** 2) / 2) / scales**2


def dropped_harmonics(frequency: float, smoothing: float, first: Floats) -> Floats:
    """Bound the sum of |c_l| from the odd multiple ``first`` on, by a geometric series."""
    one_less_ratio = -np.expm1(-2 * (first + 1) * (smoothing * frequency) ** 2)
    return np.abs(triangle_wave(frequency, smoothing, first)) / one_less_ratio


def mean_error(blocks: tuple[Block, ...], stencil: Stencil) -> float:
    """Return T, the bound on the mean absolute phase error of the symmetric oracle."""
    frequency, smoothing, count = stencil.frequency, stencil.smoothing, len(stencil.multiples)
    if not smoothing > 0 or stencil.multiples != tuple(range(1, 2 * count, 2)):
        return math.inf
    table = growth(blocks)
    decays = math.pi / (2 * frequency) * table.kappas
    log_sinh = decays + np.log(-np.expm1(-2 * decays) / 2)
    contour = math.exp(min((table.log_integrals(smoothing) - log_sinh).min(), 700))
    dropped = dropped_harmonics(frequency, smoothing, np.array(2.0 * count + 1))
    # |h| is at most 1 at real times, so any error in a coefficient adds at most its size.
    exact = triangle_wave(frequency, smoothing, np.array(stencil.multiples, float))
    rounding = np.abs(exact - stencil.coefficients).sum() + _ROUNDING * np.abs(exact).sum()
    return float(contour + dropped + rounding)


def by_complex_times(blocks: tuple[Block, ...], stencil: Stencil) -> float:
    """The root mean square of ``exp(i error) - 1`` that :func:`mean_error` allows."""
    return min(math.sqrt(PHASE_TO_DISTANCE * mean_error(blocks, stencil)), 2.0)
