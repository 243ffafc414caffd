"""The schedule of plain sampling: measurement settings, with the shots of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pl_gradest.planning import tails
from pl_gradest.planning.outcomes import Bits, tally
from pl_gradest.planning.schedules.base import Schedule, counted, members_in_order
from pl_gradest.planning.windows import Floats


class Reader(NamedTuple):
    """One mean's outcome: ``sign`` times the parity of some bits, or their entry in ``table``."""

    bits: tuple[int, ...]
    sign: int = 1
    table: tuple[float, ...] | None = None

    def outcomes(self, rows: Bits) -> Floats:
        """The outcome in each row."""
        chosen = rows[:, self.bits].astype(np.int64)
        if self.table is None:
            return self.sign * (1.0 - 2 * (chosen.sum(axis=1) % 2))
        return np.array(self.table)[chosen @ (1 << np.arange(len(self.bits)))[::-1]]


class OutcomeClass(NamedTuple):
    """``size`` means of one tolerance, whose outcomes are all +1 or -1 if ``binary``."""

    tolerance: float
    binary: bool
    size: int


OutcomeClasses = tuple[OutcomeClass, ...]


@dataclass(frozen=True)
class Setting:
    """One measurement basis. ``copies`` settings in a row are read alike."""

    readers: tuple[Reader, ...]
    classes: OutcomeClasses
    shots: int
    copies: int = 1


def failure_bound(classes: OutcomeClasses, shots: int) -> float:
    return sum(
        size * (tails.binomial_miss if binary else tails.bounded_miss)(shots, tolerance)
        for tolerance, binary, size in classes
    )


@dataclass(frozen=True)
class SamplingSchedule(Schedule):
    """Settings, which take the means in ``order``."""

    method: ClassVar[str] = "sampling"

    settings: tuple[Setting, ...]
    order: tuple[int, ...] | None

    @property
    def size(self) -> int:
        return sum(len(setting.readers) * setting.copies for setting in self.settings)

    @property
    def queries(self) -> int:
        return sum(setting.shots * setting.copies for setting in self.settings)

    @property
    def depth(self) -> int:
        return min(1, len(self.settings))

    @property
    def extra_wires(self) -> int:
        return 0

    @property
    def num_circuits(self) -> int:
        return sum(setting.copies for setting in self.settings)

    @property
    def failure_bound(self) -> float:
        return float(sum(s.copies * failure_bound(s.classes, s.shots) for s in self.settings))

    def copies(self) -> Iterator[tuple[Setting, list[int]]]:
        """Each circuit's setting and means."""
        members = members_in_order(self.order, self.size)
        for setting in self.settings:
            for _ in range(setting.copies):
                yield setting, list(islice(members, len(setting.readers)))

    def describe(self) -> list[str]:
        if not self.settings:
            return []
        largest = max(len(setting.readers) for setting in self.settings)
        return [
            f"{counted(self.num_circuits, 'commuting group')} of up to {largest:,}, "
            f"{counted(self.queries, 'shot')}"
        ]

    def member_groups(self) -> list[list[int]]:
        return [members for _, members in self.copies()]

    def decode(self, results: Sequence[Any]) -> Floats:
        means = np.zeros(self.size)
        for (setting, members), result in zip(self.copies(), results, strict=True):
            width = 1 + max(max(reader.bits) for reader in setting.readers)
            rows, tallies = tally(result, width, setting.shots)
            means[members] = [r.outcomes(rows) @ tallies / setting.shots for r in setting.readers]
        return means
