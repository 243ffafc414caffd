"""The snapshots of one state: how many to take, their random bases, and their averages."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pl_gradest import limits
from pl_gradest.arrays import Floats
from pl_gradest.checks import UnsuitableMethodError
from pl_gradest.methods import tails
from pl_gradest.methods.shadows.bounds import (
    FACTORS,
    WordClass,
    letter_codes,
    matched_failure,
    spreads_of,
)
from pl_gradest.observables.expansion import Expansion, expand
from pl_gradest.plans.machine import less_bias
from pl_gradest.plans.outcomes import tally
from pl_gradest.plans.pairs import Pair
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program
from pl_gradest.plans.readout import allot_tolerances

_MOST_TABULATED = 12
_MOST_SHOTS = 2.0**62


class Term(NamedTuple):
    """The mean of ``member`` holds ``weight`` times that of word number ``word``."""

    member: int
    word: int
    weight: float


@dataclass(frozen=True)
class SnapshotSet:
    """Snapshots of one state. Each word has a letter, perhaps ``I``, for every measured wire.

    Without ``tolerances``, a word is averaged over the shots that match it, and ``classes`` say how
    closely. With them, one for each member, the inverse-channel estimator is used.
    """

    words: tuple[str, ...]
    terms: tuple[Term, ...]
    classes: tuple[WordClass, ...]
    shots: int
    seed: int
    tolerances: tuple[float, ...] | None = None
    pairs: tuple[Pair, ...] = ()
    """Their members are numbered by their place in ``members``."""
    copies: ClassVar[int] = 1
    """Unlike a setting of sampling, it never stands for several."""

    @cached_property
    def members(self) -> list[int]:
        """The means that these snapshots estimate."""
        return sorted({term.member for term in self.terms})

    @cached_property
    def weights(self) -> sparse.csr_array:
        """A row for each of those means, and a column for each word."""
        members, words, weights = zip(*self.terms, strict=True)
        places = np.searchsorted(self.members, members), words
        return sparse.csr_array((weights, places), (len(self.members), len(self.words)))

    def failure_bound(self, query_error: float) -> float:
        """Bound the chance that any of those means misses. ``classes`` leave room for faults."""
        if self.tolerances is None:
            return matched_failure(self.classes, self.shots)
        tolerances = np.array(self.tolerances)
        spreads = spreads_of(self.words, self.weights, tolerances, self.pairs, query_error)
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
        total = 0
        for basis, shots in zip(*self.bases, strict=True):
            rows, tallies = tally(next(results), len(basis), shots)
            fits = np.flatnonzero(FACTORS[codes, basis, 0].all(axis=1))
            outcomes = np.ones((len(fits), len(rows)))
            for wire, letter in enumerate(basis):
                outcomes *= FACTORS[codes[fits, wire], letter][:, rows[:, wire]]
            sums[fits] += outcomes @ tallies
            matches[fits] += tallies.sum()
            total += tallies.sum()
        if self.tolerances is not None:
            return sums / max(total, 1)
        return sums / 3.0 ** np.count_nonzero(codes, axis=1) / np.maximum(matches, 1)


def pauli_expansion(program: Program, members: Sequence[int], whole_projectors: bool) -> Expansion:
    """Expand these probes in Pauli words, or raise UnsuitableMethodError."""
    try:
        return expand([program.probes[member] for member in members], whole_projectors)
    except ValueError as error:
        raise UnsuitableMethodError(f"method='shadows' reads Pauli words. {error}") from error


def _word_classes(found: Expansion, tolerances: Floats) -> tuple[WordClass, ...]:
    own = Problem.of_tolerances(allot_tolerances(found.weights, tolerances), 0).tolerances
    localities = (len(word) - word.count("I") for word in found.words)
    kinds = Counter(zip(own.tolist(), localities, strict=True))
    return tuple(WordClass(*kind, size) for kind, size in sorted(kinds.items()))


def _least_shots(failure: Callable[[int], float], guess: float, delta: float) -> float:
    """Find the fewest shots whose failure bound is at most delta, or infinity if none will do."""
    if not guess < _MOST_SHOTS:
        return math.inf
    return tails.least_enough(lambda shots: failure(shots) <= delta, guess)


def plan_snapshots(
    members: list[int],
    found: Expansion,
    problem: Problem,
    delta: float,
    seed: int,
    query_error: float,
) -> SnapshotSet:
    """Plan the snapshots of one state, with the estimator that takes fewer."""
    tolerances, places = problem.tolerances[members], {m: n for n, m in enumerate(members)}
    pairs = tuple(Pair((places[a], places[b]), t) for (a, b), t in problem.pairs if a in places)
    with np.errstate(over="ignore", invalid="ignore"):
        spreads = spreads_of(found.words, found.weights, tolerances, pairs, query_error)
        guess = 2 * math.log(2 * len(members) / delta) * spreads.moments.max()
    weighted = _least_shots(spreads.failure_bound, guess, delta)
    classes: tuple[WordClass, ...] = ()
    matched = math.inf
    if not pairs and guess < _MOST_SHOTS and all(word.isalpha() for word in found.words):
        left = less_bias(tolerances, abs(found.weights).sum(axis=1), query_error)
        classes = _word_classes(found, left)
        guess = max(3.0**k * 2 * math.log(2 * size / delta) / t**2 for t, k, size in classes)
        # The search is slow, and of no use if even more shots than the other's are too few.
        if weighted == math.inf or matched_failure(classes, int(1.1 * weighted) + 100) <= delta:
            matched = _least_shots(partial(matched_failure, classes), guess, delta)
    if min(weighted, matched) == math.inf:
        raise UnsuitableMethodError(
            f"method='shadows' needs about {guess:.1g} shots here: the cost triples with each wire "
            "of a word. Choose another method."
        )
    entries = found.weights.tocoo()
    columns = np.array(members)[entries.row], entries.col, entries.data
    terms = tuple(map(Term, *(column.tolist() for column in columns)))
    if matched <= weighted:
        return SnapshotSet(found.words, terms, classes, int(matched), seed)
    return SnapshotSet(
        found.words, terms, (), int(weighted), seed, tuple(tolerances.tolist()), pairs
    )
