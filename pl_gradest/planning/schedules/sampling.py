"""The schedule of plain sampling: measurement settings, with the shots of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse

from pl_gradest.planning.pairs import Pair, pair_sums
from pl_gradest.planning.sampled_sums import SampledSums
from pl_gradest.planning.schedules.base import Schedule, counted, members_in_order
from pl_gradest.planning.settings import UNASKED, Setting, failure_bound
from pl_gradest.planning.windows import Floats


class Combination(NamedTuple):
    """The mean of ``member`` is ``offset`` plus the weighted means of some numbered words."""

    member: int
    offset: float
    words: tuple[int, ...]
    weights: tuple[float, ...]
    tolerance: float


def mixing(size: int, num_words: int, combinations: Sequence[Combination]) -> sparse.csr_array:
    """The map to ``size`` means from the averages: of the means read whole, then of the words."""
    members = [each.member for each in combinations]
    whole = np.delete(np.arange(size), members)
    rows = np.repeat(members, [len(each.words) for each in combinations]).astype(int)
    words = np.array([word for each in combinations for word in each.words], dtype=int)
    weights = [weight for each in combinations for weight in each.weights]
    places = np.append(whole, rows), np.append(np.arange(len(whole)), len(whole) + words)
    entries = np.append(np.ones(len(whole)), weights)
    return sparse.csr_array((entries, places), (size, len(whole) + num_words))


def asked_of(
    combinations: Sequence[Combination], mixed: sparse.csr_array
) -> tuple[sparse.csr_array, Floats]:
    """The combinations that have a tolerance, as rows of ``mixed``, and that of each."""
    asked = [each for each in combinations if each.tolerance < UNASKED]
    rows = np.array([each.member for each in asked], dtype=int)
    return mixed[rows], np.array([each.tolerance for each in asked])


@dataclass(frozen=True)
class SamplingSchedule(Schedule):
    """Settings, which take the averages in ``order``.

    The averages are those of the means that no combination gives, and then those of ``words``.
    """

    method: ClassVar[str] = "sampling"

    settings: tuple[Setting, ...]
    order: tuple[int, ...] | None
    words: tuple[str, ...] = ()
    """Each has a letter, perhaps ``I``, for every wire that any of them acts on."""
    combinations: tuple[Combination, ...] = ()
    unused_ancillas: int = 0
    """Those of the system that no circuit needs."""
    pairs: tuple[Pair, ...] = ()

    @cached_property
    def _num_averages(self) -> int:
        return sum(len(setting.readers) * setting.copies for setting in self.settings)

    @property
    def size(self) -> int:
        return self._num_averages - len(self.words) + len(self.combinations)

    @property
    def queries(self) -> int:
        return sum(setting.shots * setting.copies for setting in self.settings)

    @property
    def depth(self) -> int:
        return min(1, len(self.settings))

    @property
    def extra_wires(self) -> int:
        return -self.unused_ancillas

    @property
    def num_circuits(self) -> int:
        return sum(setting.copies for setting in self.settings)

    @cached_property
    def _mixing(self) -> sparse.csr_array:
        return mixing(self.size, len(self.words), self.combinations)

    def _failure_of_sums(self, weights: sparse.csr_array, allowed: Floats) -> float:
        settings, groups = zip(*self.copies(), strict=True)
        sums = SampledSums.of(weights, allowed, groups, [setting.readers for setting in settings])
        return sums.failure_bound(np.array([setting.shots for setting in settings], dtype=float))

    @cached_property
    def failure_bound(self) -> float:
        total = float(sum(s.copies * failure_bound(s.classes, s.shots) for s in self.settings))
        if self.combinations:
            total += self._failure_of_sums(*asked_of(self.combinations, self._mixing))
        if self.pairs:
            sums, allowed = pair_sums(self.pairs, self.size)
            total += self._failure_of_sums(sums @ self._mixing, allowed)
        return total

    def failure_with_sums(self, weights: sparse.csr_array, allowed: Floats) -> float:
        if not self.settings:
            return 0.0
        return self.failure_bound + self._failure_of_sums(weights @ self._mixing, allowed)

    def copies(self) -> Iterator[tuple[Setting, list[int]]]:
        """Each circuit's setting and averages."""
        members = members_in_order(self.order, self._num_averages)
        for setting in self.settings:
            for _ in range(setting.copies):
                yield setting, list(islice(members, len(setting.readers)))

    def describe(self) -> list[str]:
        if not self.settings:
            return []
        largest = max(len(setting.readers) for setting in self.settings)
        apart = f"{counted(len(self.combinations), 'mean')} from {counted(len(self.words), 'word')}"
        return [
            f"{counted(self.num_circuits, 'commuting group')} of up to {largest:,}, "
            f"{counted(self.queries, 'shot')}",
            *([apart] if self.combinations else []),
        ]

    def member_groups(self) -> list[list[int]]:
        groups = [members for _, members in self.copies()]
        if not self.combinations:
            return groups
        users = self._mixing.tocsc()
        return [np.unique(users[:, group].indices).tolist() for group in groups]

    def decode(self, results: Sequence[Any]) -> Floats:
        averages = np.zeros(self._num_averages)
        for (setting, members), result in zip(self.copies(), results, strict=True):
            averages[members] = setting.averages(result)
        means = self._mixing @ averages
        for each in self.combinations:
            means[each.member] += each.offset
        return means
