"""Bound the chance that either estimator of classical shadows misses, for every state."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, stats

from pl_gradest.arrays import Floats
from pl_gradest.methods import tails
from pl_gradest.plans.machine import less_bias
from pl_gradest.plans.pairs import Pair, pair_sums

ALPHABET = "IXYZ01"
FACTORS = np.zeros((len(ALPHABET), 3, 2))
"""The inverse-channel estimator's factor for one wire, in shape (letter, basis, outcome)."""
FACTORS[0], FACTORS[4:] = 1, 0.5
FACTORS[[1, 2, 3], [0, 1, 2]] = 3, -3
FACTORS[4:, 2] = [2, -1], [-1, 2]

_LARGEST = np.abs(FACTORS).max(axis=2)
# Words are compared pair by pair in chunks of this size, which keeps the time linear.
_CHUNK = 2048
_NEGLIGIBLE = 1e-50


def letter_codes(words: Sequence[str]) -> NDArray[np.uint8]:
    """A row for each word, with the place of each letter in the alphabet."""
    codes = bytes.maketrans(ALPHABET.encode(), bytes(range(len(ALPHABET))))
    return np.frombuffer("".join(words).encode().translate(codes), np.uint8).reshape(len(words), -1)


def _pairwise_bounds(codes: NDArray[np.uint8], sizes: Floats, peaks: Floats) -> Floats:
    """Bound the root mean square and the largest size of one snapshot's estimate of a sum of words.

    ``codes`` has shape (words, wires). ``sizes`` are the moduli of the weights, and ``peaks`` the
    largest estimate of each word. Two words add to the square together only if one basis can match
    both, and then by 3 to the number of wires that they share.
    """
    support = (codes > 0).astype(np.float32)
    letters = np.hstack([codes == letter for letter in (1, 2, 3)]).astype(np.float32)
    overlaps = support @ support.T
    together = overlaps == letters @ letters.T
    powers = 3.0 ** np.arange(int(overlaps.max()) + 1)
    moment = sizes @ (together * powers[overlaps.astype(np.intp)]) @ sizes
    return np.array([np.sqrt(moment), (together @ (sizes * peaks)).max()])


class Spreads(NamedTuple):
    """For sums scaled to an allowed error of 1: bounds on a snapshot's mean square and size."""

    moments: Floats
    peaks: Floats

    @classmethod
    def of(cls, words: Sequence[str], weights: sparse.csr_array, allowed: Floats) -> "Spreads":
        """Bound them for every state. Sums whose weights differ only in sign share the work."""
        codes, sizes = letter_codes(words), abs(weights).sorted_indices()
        roots = np.sqrt(np.square(_LARGEST).mean(axis=1))[codes].prod(axis=1)
        each = np.column_stack([roots, _LARGEST.max(axis=1)[codes].prod(axis=1)])
        bounds, is_pauli, known = sizes @ each, codes.max(axis=1) < 4, {}
        for row, (start, end) in enumerate(pairwise(sizes.indptr.tolist())):
            if end - start < 2 or not is_pauli[columns := sizes.indices[start:end]].all():
                continue
            own = sizes.data[start:end]
            if (key := (columns.tobytes(), own.tobytes())) not in known:
                order = np.argsort(-own * roots[columns], kind="stable")
                known[key] = sum(
                    _pairwise_bounds(codes[columns[part]], own[part], each[columns[part], 1])
                    for part in np.split(order, range(_CHUNK, len(order), _CHUNK))
                )
            bounds[row] = known[key]
        roots, peaks = bounds.T / allowed
        return cls(roots**2, peaks)

    def failure_bound(self, shots: float) -> float:
        """A bound on the chance that any sum errs by more than it may."""
        return float(tails.sum_miss(1, self.moments / shots, 2 * self.peaks / shots).sum())


class WordClass(NamedTuple):
    """``size`` words of one tolerance, each on ``locality`` wires."""

    tolerance: float
    locality: int
    size: int


def matched_failure(classes: Sequence[WordClass], shots: int) -> float:
    """Bound the chance of a miss for averages over matching snapshots, whose number is binomial."""
    total = 0.0
    for tolerance, locality, size in classes:
        chance = 3.0**-locality
        spread = math.sqrt(shots * chance)
        edges = np.unique(np.append(np.linspace(-14, 6, 400) * spread + shots * chance, 0).round())
        edges = edges[edges >= 0]
        misses = tails.smooth_binomial_miss(edges, tolerance)
        # The last strip takes all larger numbers, so those that hardly ever miss need only one.
        strips = np.count_nonzero(misses > _NEGLIGIBLE) + 1
        masses = np.diff(stats.binom.cdf(edges[:strips] - 1, float(shots), chance), append=1.0)
        total += size * masses @ misses[:strips]
    return float(total)


def spreads_of(
    words: Sequence[str],
    weights: sparse.csr_array,
    tolerances: Floats,
    pairs: Sequence[Pair],
    query_error: float,
) -> Spreads:
    """The spreads of the means that are in no pair, and of the sums that bound the pairs."""
    if pairs:
        sums, allowed = pair_sums(pairs, len(tolerances))
        alone = np.flatnonzero(abs(sums).sum(axis=0) == 0)
        weights = sparse.csr_array(sparse.vstack([weights[alone], sums @ weights]))
        tolerances = np.append(tolerances[alone], allowed)
    # Whatever the outcomes, a word's estimate has a mean size of at most 1 over the bases.
    return Spreads.of(words, weights, less_bias(tolerances, abs(weights).sum(axis=1), query_error))
