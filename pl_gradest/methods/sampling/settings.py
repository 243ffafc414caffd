"""Read the shots of one measurement setting, and bound how often the averages miss.

Different settings are independent, so in a fixed sum of averages their errors add in quadrature: a
setting whose part of the sum ranges over +-r in one shot adds at most r^2 / shots to the variance.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse, special

from pl_gradest.arrays import Floats
from pl_gradest.bits import eliminate
from pl_gradest.methods import tails
from pl_gradest.observables.kinds.involution import OutcomeDecoder
from pl_gradest.plans.json_forms import BOOL, FLOAT, INT, json_object, many, optional
from pl_gradest.plans.machine import less_bias
from pl_gradest.plans.outcomes import tally
from pl_gradest.plans.readout import least_reciprocal_sum

UNASKED = 2.0
"""A tolerance that asks for nothing: no mean in [-1, 1] can miss it."""


class OutcomeClass(NamedTuple):
    """``size`` families of ``width`` means that exclude one another, all of one tolerance.

    Their outcomes are all +1 or -1 if ``binary``.
    """

    tolerance: float
    binary: bool
    size: int
    width: int = 1


OutcomeClasses = tuple[OutcomeClass, ...]


def failure_bound(classes: OutcomeClasses, shots: int, query_error: float = 0.0) -> float:
    """A bound, for every state, on the chance that any of these means misses."""
    total = 0.0
    for tolerance, binary, size, width in classes:
        left = less_bias(tolerance, 1, query_error)
        if binary:
            miss = width * tails.binomial_miss(shots, tolerance, query_error)
        else:
            miss = width * tails.bounded_miss(shots, left)
        if width > 1 + binary:
            miss = min(miss, tails.exclusive_miss(shots, left, binary))
        total += size * miss
    return total


@dataclass(frozen=True)
class Setting:
    """One measurement basis. ``copies`` settings in a row are read alike."""

    decoders: tuple[OutcomeDecoder, ...]
    classes: OutcomeClasses
    shots: int
    copies: int = 1

    def averages(self, result: Any) -> list[float]:
        """Each decoder's average outcome, from the samples or counts of the circuit."""
        used = {
            bits for decoder in self.decoders for bits in (decoder.bits, *decoder.checks) if bits
        }
        rows, tallies = tally(result, 1 + max(map(max, used)), self.shots)
        shots = max(int(tallies.sum()), 1)

        @cache
        def sectors(checks: tuple[tuple[int, ...], ...]) -> dict[tuple[int, ...], list[int]]:
            found = defaultdict(list)
            parities = ((rows[:, bits].sum(axis=1) % 2).tolist() for bits in checks)
            for row, reading in enumerate(zip(*parities, strict=True)):
                found[reading].append(row)
            return found

        def average(decoder: OutcomeDecoder) -> float:
            passed = sectors(decoder.checks)[decoder.expected] if decoder.checks else slice(None)
            excess = (decoder.outcomes(rows[passed]) - decoder.otherwise) @ tallies[passed]
            return decoder.otherwise + float(excess) / shots

        return list(map(average, self.decoders))


_SAVED_DECODER = json_object(
    OutcomeDecoder,
    bits=many(INT),
    sign=INT,
    table=optional(many(FLOAT)),
    checks=many(many(INT)).added([]),
    expected=many(INT).added([]),
    otherwise=INT.added(0),
)
_SAVED_CLASS = json_object(OutcomeClass, tolerance=FLOAT, binary=BOOL, size=INT, width=INT.added(1))
SAVED_SETTING = json_object(
    Setting,
    {"readers": "decoders", "needs": "classes"},
    readers=many(_SAVED_DECODER),
    needs=many(_SAVED_CLASS),
    shots=INT,
    copies=INT,
)

# A part's values are listed in full up to this many independent words, the largest parts first,
# until this much work is done. A word counts for as much work as that many values.
_MOST_RANK, _MOST_WORK, _WORK_OF_A_WORD = 18, 2**24, 128


def _half_range(decoders: Sequence[OutcomeDecoder], weights: Floats) -> tuple[float, int]:
    """Half the range of a weighted sum of one shot's outcomes, and the work that this took."""
    basis: list[int] = []
    places, work = [], _WORK_OF_A_WORD * len(decoders)
    parities = np.array([decoder.is_parity for decoder in decoders])
    for decoder in (decoder for decoder in decoders if decoder.is_parity):
        mask, place = eliminate(basis, sum(1 << bit for bit in decoder.bits))
        if mask:
            place |= 1 << len(basis)
            basis.append(mask)
        if len(basis) > _MOST_RANK:
            break
        places.append(place)
    if len(basis) > _MOST_RANK or len(basis) == len(places):
        return float(np.abs(weights).sum()), work
    signed = (weights * [decoder.sign for decoder in decoders])[parities]
    grid = np.bincount(places, signed, 1 << len(basis)).reshape(1 << len(basis) // 2, -1)
    values = linalg.hadamard(len(grid), float) @ grid @ linalg.hadamard(grid.shape[1], float)
    return float(np.ptp(values) / 2 + np.abs(weights[~parities]).sum()), work + grid.size


class SampledSums(NamedTuple):
    """Sums of the settings' averages, each scaled so that it may err by 1."""

    reaches: sparse.csr_array
    """For each sum and setting: half the range of that part of the sum, in one shot."""

    @classmethod
    def of(
        cls,
        weights: sparse.csr_array,
        allowed: Floats,
        groups: Sequence[Sequence[int]],
        decoders: Sequence[Sequence[OutcomeDecoder]] | None = None,
    ) -> "SampledSums":
        """Scale sums whose columns these ``groups`` read. ``decoders`` let weights cancel."""
        columns = [column for group in groups for column in group]
        scaled = sparse.csr_array(sparse.diags_array(1 / allowed) @ weights[:, columns])
        scaled.sort_indices()
        entries = scaled.tocoo()
        owners = np.repeat(np.arange(len(groups)), list(map(len, groups)))[entries.col]
        keys = entries.row.astype(np.int64) * len(groups) + owners
        _, starts, sizes = np.unique(keys, return_index=True, return_counts=True)
        reaches = np.add.reduceat(np.abs(entries.data), starts)
        if decoders is not None:
            listed, left = [decoder for each in decoders for decoder in each], _MOST_WORK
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

    def with_faults(self, query_error: float) -> "SampledSums":
        """The same sums, each scaled to the error that faults leave it."""
        if not (query_error and self):
            return self
        left = less_bias(1.0, self.reaches.sum(axis=1), query_error)
        return SampledSums(sparse.csr_array(sparse.diags_array(1 / left) @ self.reaches))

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
