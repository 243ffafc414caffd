"""Fixed sums of sampled averages. Settings are independent, so their errors add in quadrature."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse, special

from pl_gradest.planning import tails
from pl_gradest.planning.quadrature import least_reciprocal_sum
from pl_gradest.planning.settings import Reader
from pl_gradest.planning.windows import Floats

# A part's values are listed in full up to this many independent words, the largest parts first,
# until this much work is done. A word counts for as much work as that many values.
_MOST_RANK, _MOST_WORK, _WORK_OF_A_WORD = 18, 2**24, 128


def _half_range(readers: Sequence[Reader], weights: Floats) -> tuple[float, int]:
    """Half the range of a weighted sum of one shot's outcomes, and the work that this took."""
    basis: list[int] = []
    places, work = [], _WORK_OF_A_WORD * len(readers)
    parities = np.array([reader.is_parity for reader in readers])
    for reader in (reader for reader in readers if reader.is_parity):
        mask, place = sum(1 << bit for bit in reader.bits), 0
        for position, other in enumerate(basis):
            if mask ^ other < mask:
                mask, place = mask ^ other, place | 1 << position
        if mask:
            place |= 1 << len(basis)
            basis.append(mask)
        if len(basis) > _MOST_RANK:
            break
        places.append(place)
    if len(basis) > _MOST_RANK or len(basis) == len(places):
        return float(np.abs(weights).sum()), work
    signed = (weights * [reader.sign for reader in readers])[parities]
    grid = np.bincount(places, signed, 1 << len(basis)).reshape(1 << len(basis) // 2, -1)
    values = linalg.hadamard(len(grid), float) @ grid @ linalg.hadamard(grid.shape[1], float)
    return float(np.ptp(values) / 2 + np.abs(weights[~parities]).sum()), work + grid.size


class SampledSums(NamedTuple):
    """Sums that may each err by 1."""

    reaches: sparse.csr_array
    """For each sum and setting: half the range of that part of the sum, in one shot."""

    @classmethod
    def of(
        cls,
        weights: sparse.csr_array,
        allowed: Floats,
        groups: Sequence[Sequence[int]],
        readers: Sequence[Sequence[Reader]] | None = None,
    ) -> "SampledSums":
        """For settings that read these columns. Without readers, no weights count as cancelling."""
        columns = [column for group in groups for column in group]
        scaled = sparse.csr_array(sparse.diags_array(1 / allowed) @ weights[:, columns])
        scaled.sort_indices()
        entries = scaled.tocoo()
        owners = np.repeat(np.arange(len(groups)), list(map(len, groups)))[entries.col]
        keys = entries.row.astype(np.int64) * len(groups) + owners
        _, starts, sizes = np.unique(keys, return_index=True, return_counts=True)
        reaches = np.add.reduceat(np.abs(entries.data), starts)
        if readers is not None:
            listed, left = [reader for each in readers for reader in each], _MOST_WORK
            # Two different words are independent.
            large = np.flatnonzero(sizes > 2)
            for part in large[np.argsort(-reaches[large], kind="stable")].tolist():
                span = slice(starts[part], starts[part] + sizes[part])
                own = [listed[column] for column in entries.col[span].tolist()]
                reaches[part], work = _half_range(own, entries.data[span])
                if (left := left - work) < 0:
                    break
        places = entries.row[starts], owners[starts]
        matrix = sparse.csr_array((reaches, places), (len(allowed), len(groups)))
        matrix.eliminate_zeros()
        return cls(matrix[np.flatnonzero(np.diff(matrix.indptr))])

    @classmethod
    def joined(cls, parts: Sequence["SampledSums"]) -> "SampledSums":
        """The sums of all the parts."""
        return cls(sparse.csr_array(sparse.vstack([part.reaches for part in parts])))

    def __bool__(self) -> bool:
        return bool(self.reaches.nnz)

    def failure_bound(self, shots: Floats) -> float:
        """A bound, for every state, on the chance that any sum errs by more than it may."""
        if not self:
            return 0.0
        starts, reaches = self.reaches.indptr[:-1], self.reaches.data
        steps = reaches / shots[self.reaches.indices]
        variances = np.add.reduceat(reaches * steps, starts)
        return float(tails.ranged_miss(1, variances, 2 * np.maximum.reduceat(steps, starts)).sum())

    def rough_shots(self, least: Floats, delta: float, scale: float = 1.0) -> Floats:
        """The best shots for each setting under a normal tail, with variances times ``scale``."""
        if not self:
            return least
        sigmas = special.ndtri(delta / self.reaches.shape[0] / 2)
        return 1 / least_reciprocal_sum(self.reaches.power(2) * (scale * sigmas**2), 1 / least)

    def least_shots(self, least: Floats, delta: float) -> Floats:
        """Whole shots for each setting, at least ``least``, for a failure bound of ``delta``."""
        scale, found = 1.0, []
        for _ in range(2):
            rough = self.rough_shots(least, delta, scale)
            shots, factor = self._stretched(rough, least, delta)
            found.append(shots)
            scale *= factor
        return min(found, key=math.fsum)

    def _stretched(
        self, rough: Floats, least: Floats, delta: float
    ) -> tuple[NDArray[np.float64], float]:
        def shots(steps: int) -> Floats:
            return np.maximum(least, np.ceil(rough * steps / 4096))

        steps = tails.least_enough(lambda n: self.failure_bound(shots(n)) <= delta, 4096)
        return shots(steps), steps / 4096
