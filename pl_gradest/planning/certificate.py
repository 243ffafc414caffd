"""The bound on a round's failure probability, which holds for every state.

``docs/algorithm.md`` derives it. Everything is recomputed from the round's own numbers, so the
bound does not depend on how the planner found them.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import mpmath
import numpy as np
from scipy import special

from pl_gradest import qsp
from pl_gradest.planning.rounds import Block, Register, Round, Stencil
from pl_gradest.planning.windows import miss_probability

# The mean square error is a difference of terms up to 1e40 times larger than itself, and its
# derivatives are taken by finite differences.
_PRECISE = mpmath.MPContext()
_PRECISE.dps = 120
_NUDGE = _PRECISE.mpf(10) ** -28


@dataclass(frozen=True)
class Certificate:
    """The three sources of error in a round, and the bounds that follow from them."""

    window_misses: tuple[float, ...]
    """For each block, the chance that a register misreads a perfect phase."""
    stencil_error: float
    """Root mean square of the phase error, for the worst state."""
    leak_amplitude: float
    """Norm of the part of the state whose work wires do not return to zero."""
    counts: tuple[int, ...]
    shots: int

    def _disturbed(self, probability: float) -> float:
        leakage = self.leak_amplitude**2
        return min(1.0, (math.sqrt(probability) + self.stencil_error + leakage / 2) ** 2 + leakage)

    @property
    def miss_bounds(self) -> tuple[float, ...]:
        """For each block, a bound on the chance that one register misses in one shot."""
        return tuple(self._disturbed(miss) for miss in self.window_misses)

    @property
    def failure_bound(self) -> float:
        """A bound on the chance that any register's median misses."""
        if self.shots == 1:
            return self._disturbed(any_miss(self.window_misses, self.counts))
        medians = special.bdtrc((self.shots - 1) // 2, self.shots, self.miss_bounds)
        return min(1.0, float(np.dot(self.counts, medians)))


def any_miss(misses: tuple[float, ...], counts: tuple[int, ...]) -> float:
    """The chance that one of several independent registers misses."""
    return -math.expm1(sum(n * math.log1p(-p) for p, n in zip(misses, counts, strict=True)))


def shot_budget(budget: float, registers: int, shots: int) -> float:
    """The miss probability one shot may have, for the round's failure to stay within ``budget``.

    For one shot that is the chance of any miss; for a median, that of each register.
    """
    if shots == 1:
        return budget
    fatal = (shots + 1) // 2
    return float(special.betaincinv(fatal, shots - fatal + 1, budget / registers)) * (1 - 1e-9)


def window_miss(register: Register) -> float:
    """The chance that the register misreads a perfect phase, at the worst true value."""
    return miss_probability(register.bits, register.taps, round(register.bins, 11))


@lru_cache(maxsize=1024)
def certify(round_: Round) -> Certificate:
    """Bound each source of error in a round."""
    errors = [qsp.polynomial_error(term.tau, term.degree) for term in round_.terms]
    return Certificate(
        window_misses=tuple(window_miss(block.register) for block in round_.blocks),
        stencil_error=stencil_error(round_.blocks, round_.stencil),
        leak_amplitude=sum(math.sqrt(2 * eta) for eta in errors),
        counts=tuple(block.size for block in round_.blocks),
        shots=round_.shots,
    )


@lru_cache(maxsize=256)
def _spectrum(bits: int, taps: tuple[float, ...]) -> list[tuple[Any, Any]]:
    """Weight and pole of each pair of Dirichlet kernels in the squared window's transform."""
    mp = _PRECISE
    side = [mp.mpf(tap) / mp.sqrt(2) for tap in taps[1:]]
    series = [*side[::-1], mp.mpf(taps[0]), *side]
    overlaps = [mp.fdot(series[lag:], series) for lag in range(len(series))]
    angles = [mp.pi * lag / (1 << bits) for lag in range(len(series))]
    return [
        (
            (-1) ** lag * (2 if lag else 1) * overlap / overlaps[0] * mp.cos(angle),
            mp.sin(angle) ** 2,
        )
        for lag, (overlap, angle) in enumerate(zip(overlaps, angles, strict=True))
    ]


def _characteristic(blocks: tuple[Block, ...], t: Any) -> Any:
    """The mean of cos(t a), where a is the sum of all registers' y."""
    mp = _PRECISE
    product = mp.one
    for register, count, *_ in blocks:
        size, half_step = 1 << register.bits, t * register.step / 2
        sine = mp.sin(half_step)
        square = sine * sine
        terms = _spectrum(register.bits, register.taps)
        kernels = mp.fsum(weight / (square - pole) for weight, pole in terms)
        product *= (kernels * sine * mp.sin(size * half_step) / size) ** count
    return product


@lru_cache(maxsize=1024)
def stencil_error(blocks: tuple[Block, ...], stencil: Stencil) -> float:
    """Root mean square of ``sum(c sin(w a)) - a`` over the windows, in closed form."""
    mp = _PRECISE
    frequency = mp.mpf(stencil.frequency)
    terms = list(zip(stencil.multiples, map(mp.mpf, stencil.coefficients), strict=True))

    @cache
    def cosine(multiple: Any) -> Any:
        return _characteristic(blocks, multiple * frequency) if multiple else mp.one

    nudge = _NUDGE * frequency
    variance = 2 * (1 - cosine(_NUDGE)) / nudge**2
    cross = mp.fsum(c * (cosine(m - _NUDGE) - cosine(m + _NUDGE)) for m, c in terms) / (2 * nudge)
    square = mp.fsum(
        c * d * (cosine(abs(m - n)) - cosine(m + n)) for m, c in terms for n, d in terms
    )
    return math.sqrt(max(float(square / 2 - 2 * cross + variance), 0.0))
