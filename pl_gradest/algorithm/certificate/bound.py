"""Bound the chance that a round misses any tolerance, for every state.

Let P be the chance that some register misses under an exactly linear phase, Delta the distance by
which the stencil's error moves the state, and L the amplitude that the phase oracles leak out of
the subspace where the work wires are zero. By the triangle inequality,

    Pr[any register misses] <= (sqrt(P) + Delta + L^2 / 2)^2 + L^2.

For a median of shots, the same holds for each register, and a binomial tail bounds its median.
Everything is recomputed from the round's own numbers, however the planner found them.
``docs/theory/certificate.md`` has the derivation.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from pl_gradest.algorithm import qsp
from pl_gradest.algorithm.certificate import phase_error, resting
from pl_gradest.algorithm.certificate.rounds import Block, Register, Round
from pl_gradest.algorithm.certificate.windows import miss_probability


@dataclass(frozen=True)
class Certificate:
    """The three sources of error in a round, and the bounds that follow from them."""

    window_misses: tuple[float, ...]
    """For each block, the chance that a register misreads a perfect phase."""
    stencil_error: float
    """How far the phase error moves the registers' state, at the worst state of the system."""
    leak_amplitude: float
    """Norm of the part of the state whose work wires do not return to zero."""
    counts: tuple[int, ...]
    shots: int
    spoiled: float | None = None
    """In a plan for a machine, the chance that a shot suffers a fault and returns anything."""
    reuses_order: bool = False
    """Whether the bounds are averages over an order of probes that all shots would share."""
    regroups: bool = False
    """Whether a register's shots share their circuits with different registers."""

    @classmethod
    def of(
        cls, blocks: tuple[Block, ...], stencil_error: float, leak_amplitude: float, shots: int
    ) -> "Certificate":
        """The certificate of these registers, given the other two sources of error."""
        return cls(
            tuple(window_miss(block.register) for block in blocks),
            stencil_error,
            leak_amplitude,
            tuple(block.means for block in blocks),
            shots,
            reuses_order=any(block.pool and not block.pool.renewed for block in blocks),
            regroups=any(block.regroups for block in blocks),
        )

    @property
    def distance(self) -> float:
        """How far the part of the state that does not leak is from the ideal one."""
        return self.stencil_error + self.leak_amplitude**2 / 2

    def disturbed(self, probability: float) -> float:
        """A bound on the chance of an event that has this probability under a perfect phase."""
        return disturbed(probability, self.distance, self.leak_amplitude**2)

    @property
    def miss_bounds(self) -> tuple[float, ...]:
        """For each block, a bound on the chance that one register misses in one shot."""
        return tuple(self.disturbed(miss) for miss in self.window_misses)

    @property
    def failure_bound(self) -> float:
        """A bound on the chance that any register's median misses."""
        if self.shots > 1 and self.reuses_order:
            return 1.0  # the shots are not independent
        if self.spoiled is not None and (self.shots == 1 or not self.regroups):
            return self._failure_with_faults(self.spoiled)
        if self.shots == 1:
            return self.disturbed(any_miss(self.window_misses, self.counts))
        spoiled = self.spoiled or 0.0
        bad = spoiled + (1 - spoiled) * np.array(self.miss_bounds)
        medians = special.bdtrc((self.shots - 1) // 2, self.shots, bad)
        return min(1.0, float(np.dot(self.counts, medians)))

    def _failure_with_faults(self, spoiled: float) -> float:
        """A median of R shots misses only if h = (R + 1) / 2 are bad.

        So with k shots spoiled, h - k of the others must miss. That is bounded for a miss of any
        register, and register by register. ``tails`` has shape (1 + blocks, h).
        """
        fatal = (self.shots + 1) // 2
        k = np.arange(fatal)
        misses = [self.disturbed(any_miss(self.window_misses, self.counts)), *self.miss_bounds]
        tails = special.bdtrc(fatal - k - 1, self.shots - k, np.array(misses)[:, None])
        given_k = np.minimum(tails[0], np.array(self.counts, float) @ tails[1:])
        chances = special.binom(self.shots, k) * spoiled**k * (1 - spoiled) ** (self.shots - k)
        return float(special.bdtrc(fatal - 1, self.shots, spoiled) + chances @ given_k)


def disturbed(probability: float, distance: float, leakage: float) -> float:
    """A bound on the chance of an event that has this ``probability`` under a perfect phase."""
    return min(1.0, (math.sqrt(probability) + distance) ** 2 + leakage)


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


def window_miss(register: Register, share: float = 1.0) -> float:
    """The chance of misreading a perfect phase by this share of the tolerance, at worst."""
    return miss_probability(register.bits, register.taps, round(register.bins * share, 11))


def corner_miss(registers: set[Register], fill: float) -> float:
    """Bound the chance that two registers hit but leave their ellipse, by a staircase of strips."""
    edges = np.sin(np.linspace(math.acos(fill), math.asin(fill), 16, endpoint=False)) / fill
    misses = [max(window_miss(register, edge) for register in registers) for edge in edges]
    return float(np.dot(misses, np.diff(misses[::-1], prepend=0.0)))


def shot_miss(blocks: tuple[Block, ...], shots: int) -> float:
    """What a perfect phase uses up of :func:`shot_budget`."""
    misses = tuple(window_miss(block.register) for block in blocks)
    return any_miss(misses, tuple(block.means for block in blocks)) if shots == 1 else max(misses)


def _stencil_error(round_: Round) -> float:
    symmetric = round_.form.is_symmetric
    if round_.rests:
        return resting.by_complex_times(round_.blocks, round_.stencil) if symmetric else 2.0
    bounds = [phase_error.by_trace_norm] if symmetric else []
    if round_.commuting or not symmetric:
        bounds.append(phase_error.root_mean_square)
    return min(bound(round_.blocks, round_.stencil) for bound in bounds)


@lru_cache(maxsize=1024)
def certify(round_: Round) -> Certificate:
    """Bound each source of error in a round."""
    errors = [qsp.polynomial_error(term.tau, term.degree) for term in round_.terms]
    leak_amplitude = sum(math.sqrt(2 * eta) for eta in errors)
    return Certificate.of(round_.blocks, _stencil_error(round_), leak_amplitude, round_.shots)
