"""How far a sum of words strays in classical shadows, when each match counts for its rarity.

In one snapshot, a Pauli letter gives 3 times its outcome if the basis matches, and otherwise 0.
A projector on a bit is (1 +- Z) / 2. The product over the wires is unbiased.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pl_gradest.planning import tails
from pl_gradest.planning.windows import Floats

ALPHABET = "IXYZ01"
FACTORS = np.zeros((len(ALPHABET), 3, 2))
"""For each letter, basis and outcome."""
FACTORS[0], FACTORS[4:] = 1, 0.5
FACTORS[[1, 2, 3], [0, 1, 2]] = 3, -3
FACTORS[4:, 2] = [2, -1], [-1, 2]

_LARGEST = np.abs(FACTORS).max(axis=2)
# Words are compared pair by pair in chunks of this size, which keeps the time linear.
_CHUNK = 2048


def letter_codes(words: Sequence[str]) -> NDArray[np.uint8]:
    """A row for each word, with the place of each letter in the alphabet."""
    codes = bytes.maketrans(ALPHABET.encode(), bytes(range(len(ALPHABET))))
    return np.frombuffer("".join(words).encode().translate(codes), np.uint8).reshape(len(words), -1)


def _pairwise_bounds(codes: NDArray[np.uint8], sizes: Floats, peaks: Floats) -> Floats:
    """For Pauli words: two count together only if one basis can match them both."""
    support = (codes > 0).astype(np.float32)
    letters = np.hstack([codes == letter for letter in (1, 2, 3)]).astype(np.float32)
    overlaps = support @ support.T
    together = overlaps == letters @ letters.T
    powers = 3.0 ** np.arange(int(overlaps.max()) + 1)
    moment = sizes @ (together * powers[overlaps.astype(np.intp)]) @ sizes
    return np.array([np.sqrt(moment), (together @ (sizes * peaks)).max()])


class Spreads(NamedTuple):
    """For sums that may each err by 1: bounds on one snapshot's second moment, and on its size."""

    moments: Floats
    peaks: Floats

    @classmethod
    def of(cls, words: Sequence[str], weights: sparse.csr_array, allowed: Floats) -> "Spreads":
        """For every state. Sums whose weights differ only in sign are worked out once."""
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
