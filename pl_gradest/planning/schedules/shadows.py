"""The schedule of classical shadows: random Pauli bases, drawn from a saved seed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, stats

from pl_gradest import limits
from pl_gradest.planning import tails
from pl_gradest.planning.outcomes import tally
from pl_gradest.planning.pairs import Pair, pair_sums
from pl_gradest.planning.schedules.base import Schedule, counted
from pl_gradest.planning.snapshots import FACTORS, Spreads, letter_codes
from pl_gradest.planning.windows import Floats

LETTERS = "XYZ"
_MOST_TABULATED = 12


class Term(NamedTuple):
    """The mean of ``member`` holds ``weight`` times that of word number ``word``."""

    member: int
    word: int
    weight: float


class WordClass(NamedTuple):
    """``size`` words of one tolerance, each on ``locality`` wires."""

    tolerance: float
    locality: int
    size: int


def failure_bound(classes: Sequence[WordClass], shots: int) -> float:
    """A word is averaged over the shots whose basis matches it, and their number is binomial."""
    total = 0.0
    for tolerance, locality, size in classes:
        chance = 3.0**-locality
        spread = math.sqrt(shots * chance)
        edges = np.unique(np.append(np.linspace(-14, 6, 400) * spread + shots * chance, 0).round())
        edges = edges[edges >= 0]
        masses = np.diff(stats.binom.cdf(edges - 1, float(shots), chance), append=1.0)
        total += size * masses @ tails.smooth_binomial_miss(edges, tolerance)
    return float(total)


def spreads_of(
    words: Sequence[str], weights: sparse.csr_array, tolerances: Floats, pairs: Sequence[Pair]
) -> Spreads:
    """The spreads of the means that are in no pair, and of the sums that bound the pairs."""
    if pairs:
        sums, allowed = pair_sums(pairs, len(tolerances))
        alone = np.flatnonzero(abs(sums).sum(axis=0) == 0)
        weights = sparse.csr_array(sparse.vstack([weights[alone], sums @ weights]))
        tolerances = np.append(tolerances[alone], allowed)
    return Spreads.of(words, weights, tolerances)


@dataclass(frozen=True)
class Survey:
    """Snapshots of one state. Each word has a letter, perhaps ``I``, for every measured wire.

    Without ``tolerances``, a word is averaged over the shots that match it, and ``classes`` say
    how closely. With them, each match counts for its rarity, and they hold one for each member.
    """

    words: tuple[str, ...]
    terms: tuple[Term, ...]
    classes: tuple[WordClass, ...]
    shots: int
    seed: int
    tolerances: tuple[float, ...] | None = None
    pairs: tuple[Pair, ...] = ()
    """Their members are numbered by their place in ``members``."""

    @cached_property
    def members(self) -> list[int]:
        """The means that it gives."""
        return sorted({term.member for term in self.terms})

    @cached_property
    def weights(self) -> sparse.csr_array:
        """A row for each of those means, and a column for each word."""
        members, words, weights = zip(*self.terms, strict=True)
        places = np.searchsorted(self.members, members), words
        return sparse.csr_array((weights, places), (len(self.members), len(self.words)))

    @property
    def failure_bound(self) -> float:
        """A bound on the chance that any of those means misses its tolerance."""
        if self.tolerances is None:
            return failure_bound(self.classes, self.shots)
        spreads = spreads_of(self.words, self.weights, np.array(self.tolerances), self.pairs)
        return spreads.failure_bound(self.shots)

    @cached_property
    def bases(self) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
        """The distinct bases that were drawn, and the shots of each."""
        # Only RandomState promises the same numbers in every NumPy, which a saved plan needs.
        random, width = np.random.RandomState(self.seed), len(self.words[0])
        if width <= _MOST_TABULATED:
            shots = random.multinomial(self.shots, np.full(3**width, 3.0**-width))
            drawn = np.flatnonzero(shots)
            return np.array(np.unravel_index(drawn, (3,) * width), np.uint8).T, shots[drawn]
        if self.shots > limits.MAX_REGISTERS:
            raise ValueError(
                f"These shadows need about {self.shots:,} different circuits, and the limit is "
                f"{limits.MAX_REGISTERS:,}. Raise epsilon, or choose another method."
            )
        bases = random.randint(3, size=(self.shots, width), dtype=np.uint8)
        return np.unique(bases, axis=0, return_counts=True)

    def word_means(self, results: Iterator[Any]) -> Floats:
        """The estimate of each word's mean."""
        codes = letter_codes(self.words)
        sums, matches = np.zeros((2, len(codes)))
        for basis, shots in zip(*self.bases, strict=True):
            rows, tallies = tally(next(results), len(basis), shots)
            fits = np.flatnonzero(FACTORS[codes, basis, 0].all(axis=1))
            outcomes = np.ones((len(fits), len(rows)))
            for wire, letter in enumerate(basis):
                outcomes *= FACTORS[codes[fits, wire], letter][:, rows[:, wire]]
            sums[fits] += outcomes @ tallies
            matches[fits] += shots
        if self.tolerances is not None:
            return sums / self.shots
        return sums / 3.0 ** np.count_nonzero(codes, axis=1) / np.maximum(matches, 1)


@dataclass(frozen=True)
class ShadowSchedule(Schedule):
    """A survey for each state. A mean is its offset plus its terms."""

    method: ClassVar[str] = "shadows"

    surveys: tuple[Survey, ...]
    offsets: tuple[float, ...]
    unused_ancillas: int = 0
    """Those of the system, which no circuit needs."""

    @property
    def size(self) -> int:
        return len(self.offsets)

    @property
    def queries(self) -> int:
        return sum(survey.shots for survey in self.surveys)

    @property
    def depth(self) -> int:
        return min(1, len(self.surveys))

    @property
    def extra_wires(self) -> int:
        return -self.unused_ancillas

    @property
    def num_circuits(self) -> int:
        return sum(len(survey.bases[1]) for survey in self.surveys)

    @property
    def failure_bound(self) -> float:
        return float(sum(survey.failure_bound for survey in self.surveys))

    def describe(self) -> list[str]:
        return [
            f"{counted(survey.shots, 'snapshot')} for {counted(len(survey.words), 'word')}"
            for survey in self.surveys
        ]

    def member_groups(self) -> list[list[int]]:
        return [survey.members for survey in self.surveys]

    def decode(self, results: Sequence[Any]) -> Floats:
        means, remaining = np.array(self.offsets), iter(results)
        for survey in self.surveys:
            means[survey.members] += survey.weights @ survey.word_means(remaining)
        return means
