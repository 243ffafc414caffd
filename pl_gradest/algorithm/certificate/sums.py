"""Bound the error of a fixed sum of means, sum_j w_j e_j, where e_j is the error of register j.

Under an exactly linear phase the registers err independently, so for any rate r > 0

    Pr[sum_j w_j e_j > b, and no register misses] <= exp(-r b) prod_j E[exp(r w_j e_j); no miss].

This Chernoff bound certifies a b near 1.3 sqrt(sum_j (w_j t_j)^2) for tolerances t_j, so the errors
add in quadrature. It joins P in the formula of ``bound.py``, which accounts for the stencil and the
leakage. ``docs/theory/certificate.md`` has the derivation.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pl_gradest.algorithm.certificate.bound import Certificate, certify, disturbed
from pl_gradest.algorithm.certificate.rounds import Register, Round
from pl_gradest.algorithm.certificate.windows import log_moment, miss_probability
from pl_gradest.arrays import Floats

# The Chernoff parameters tried, times the root of the sum of (weight * tolerance)^2.
_RATES = np.geomspace(2.0, 120.0, 48)
# The windows' quadrature is exact for an accepted interval of up to this many outcomes.
_MOST_BINS = 40

Reading = tuple[Sequence[Round], Sequence[tuple[Register, Sequence[int]]]]
"""A group's rounds, and the means that each register of its last round reads."""


def _widened(register: Register, rounds: Sequence[Round], widest: float) -> float:
    """How many tolerances a reading may be off, up to ``widest``, and still unwrap right."""
    slack = (register.period / 2 - 1) / register.tolerance if len(rounds) == 1 else 1.0
    return max(1.0, min(widest, slack, _MOST_BINS / register.bins))


@dataclass(frozen=True, eq=False)
class SumErrors:
    """Chernoff bounds for each row of some real weights, and what else can go wrong."""

    rates: Floats
    """A row of Chernoff parameters for each sum."""
    log_moments: Floats
    """The logarithm of the mean of exp(rate * error), over the outcomes that do not miss."""
    certain: Floats
    """Each sum's largest error if no register misses."""
    miss: float
    distance: float
    leakage: float
    apart: float
    """The chance that a coarser round or a median fails, or that a lone shot is spoiled."""

    @classmethod
    def of(
        cls,
        groups: Iterable[Reading],
        weights: sparse.csr_array,
        widest: float = 1.0,
        certificate: Callable[[Round], Certificate] = certify,
    ) -> "SumErrors":
        """A register misses if it errs by its tolerance, or by ``widest`` times that if it can."""
        pooled: dict[tuple[Register, float], list[int]] = {}
        tolerances, reaches = np.zeros((2, weights.shape[1]))
        squared_distance = leakage = apart = 0.0
        for rounds, registers in groups:
            *coarser, last = map(certificate, rounds)
            apart += sum(bounds.failure_bound for bounds in coarser)
            if last.shots > 1:
                apart += last.failure_bound
            else:
                apart += last.spoiled or 0.0
                squared_distance += last.distance**2
                leakage += last.leak_amplitude**2
            for register, means in registers:
                wide = _widened(register, rounds, widest) if last.shots == 1 else 1.0
                tolerances[list(means)], reaches[list(means)] = register.tolerance, wide
                if last.shots == 1:
                    pooled.setdefault((register, wide), []).extend(means)

        spreads = np.sqrt(weights.power(2) @ tolerances**2)
        rates = _RATES / np.maximum(spreads, 1e-150)[:, None]
        terms = sparse.csc_array(abs(weights) @ sparse.diags_array(tolerances * reaches))
        medians = np.ones(weights.shape[1])
        log_moments, log_hit = np.zeros(rates.shape), 0.0
        for (register, wide), means in pooled.items():
            window = register.bits, register.taps, round(register.bins * wide, 11)
            log_hit += len(means) * math.log1p(-miss_probability(*window))
            entries, medians[means] = terms[:, means].tocoo(), 0
            for column, rate in enumerate(rates.T):
                each = log_moment(*window, rate[entries.row] * entries.data)
                log_moments[:, column] += np.bincount(entries.row, each, len(rate))
        # A median of disturbed shots is only known to lie within its tolerance.
        log_moments += rates * (terms @ medians)[:, None]
        rest = -math.expm1(log_hit), math.sqrt(squared_distance), leakage, apart
        return cls(rates, log_moments, terms.sum(axis=1), *rest)

    def failure_bound(self, allowed: Floats) -> float:
        """A bound on the chance that a register misses, or a sum errs by more than allowed."""
        exponents = np.minimum(self.log_moments - self.rates * allowed[:, None], 0).min(axis=1)
        ideal = self.miss + 2 * np.exp(exponents)[self.certain > allowed].sum()
        return min(1.0, self.apart + disturbed(ideal, self.distance, self.leakage))

    def spare(self, allowed: Floats, delta: float) -> float:
        """The factor by which the errors allowed could shrink, for a failure bound of delta."""
        low, high = 1e-3, 1e3
        while high > 1.001 * low:
            middle = math.sqrt(low * high)
            fits = self.failure_bound(allowed / middle) <= delta
            low, high = (middle, high) if fits else (low, middle)
        return low

    def bounds(self, delta: float) -> Floats | None:
        """Errors that no sum exceeds, with probability 1 - delta; None if none is certified."""
        amplitude = math.sqrt(max(delta - self.apart - self.leakage, 0.0)) - self.distance
        left = max(amplitude, 0.0) ** 2 * (1 - 1e-9) - self.miss
        if left <= 0:
            return None
        odds = math.log(2 * len(self.rates) / left)
        return np.minimum(((self.log_moments + odds) / self.rates).min(axis=1), self.certain)
