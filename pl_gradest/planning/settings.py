"""One measurement basis of plain sampling: how its shots are read, and how often that misses."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from pl_gradest.planning import tails
from pl_gradest.planning.outcomes import Bits, tally
from pl_gradest.planning.windows import Floats

UNASKED = 2.0
"""A tolerance that asks for nothing: no mean in [-1, 1] can miss it."""


class Reader(NamedTuple):
    """One mean's outcome: ``sign`` times the parity of some bits, or their entry in ``table``.

    Unless the parities of ``checks`` read ``expected``, the outcome is ``otherwise``.
    """

    bits: tuple[int, ...]
    sign: int = 1
    table: tuple[float, ...] | None = None
    checks: tuple[tuple[int, ...], ...] = ()
    expected: tuple[int, ...] = ()
    otherwise: int = 0

    @property
    def is_parity(self) -> bool:
        """Whether it reads a Pauli word."""
        return self.table is None and not self.checks

    def outcomes(self, rows: Bits) -> Floats:
        """The outcome in each row, given that they all pass the checks."""
        chosen = rows[:, self.bits].astype(np.int64)
        if self.table is None:
            return self.sign * (1.0 - 2 * (chosen.sum(axis=1) % 2))
        return np.array(self.table)[chosen @ (1 << np.arange(len(self.bits)))[::-1]]

    def matches(self, other: "Reader") -> bool:
        """Whether they are equal, but for rounding."""
        if self.table is None or other.table is None or self.bits != other.bits:
            return self == other
        return np.allclose(self.table, other.table, rtol=0, atol=1e-9)


class OutcomeClass(NamedTuple):
    """``size`` families of ``width`` means that exclude one another, all of one tolerance.

    Their outcomes are all +1 or -1 if ``binary``.
    """

    tolerance: float
    binary: bool
    size: int
    width: int = 1


OutcomeClasses = tuple[OutcomeClass, ...]


def failure_bound(classes: OutcomeClasses, shots: int) -> float:
    """A bound, for every state, on the chance that any of these means misses."""
    total = 0.0
    for tolerance, binary, size, width in classes:
        miss = width * (tails.binomial_miss if binary else tails.bounded_miss)(shots, tolerance)
        if width > 1 + binary:
            miss = min(miss, tails.exclusive_miss(shots, tolerance, binary))
        total += size * miss
    return total


@dataclass(frozen=True)
class Setting:
    """One measurement basis. ``copies`` settings in a row are read alike."""

    readers: tuple[Reader, ...]
    classes: OutcomeClasses
    shots: int
    copies: int = 1

    def averages(self, result: Any) -> list[float]:
        """Each reader's average outcome, from the samples or counts of the circuit."""
        used = {bits for reader in self.readers for bits in (reader.bits, *reader.checks) if bits}
        rows, tallies = tally(result, 1 + max(map(max, used)), self.shots)

        @cache
        def sectors(checks: tuple[tuple[int, ...], ...]) -> dict[tuple[int, ...], list[int]]:
            found = defaultdict(list)
            parities = ((rows[:, bits].sum(axis=1) % 2).tolist() for bits in checks)
            for row, reading in enumerate(zip(*parities, strict=True)):
                found[reading].append(row)
            return found

        def average(reader: Reader) -> float:
            passed = sectors(reader.checks)[reader.expected] if reader.checks else slice(None)
            excess = (reader.outcomes(rows[passed]) - reader.otherwise) @ tallies[passed]
            return reader.otherwise + float(excess) / self.shots

        return list(map(average, self.readers))
