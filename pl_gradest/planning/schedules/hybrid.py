"""The schedule that samples some means, and leaves the rest to gradient estimation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from pl_gradest.planning.schedules.base import Leaks, Schedule
from pl_gradest.planning.schedules.gradient import GradientSchedule
from pl_gradest.planning.schedules.sampling import SamplingSchedule
from pl_gradest.planning.windows import Floats


@dataclass(frozen=True)
class HybridSchedule(Schedule):
    """The means in ``sampled``, in ascending order, go to sampling, and its circuits come first."""

    method: ClassVar[str] = "hybrid"

    sampling: SamplingSchedule
    gradient: GradientSchedule
    sampled: tuple[int, ...] | None
    """None if either part has all the means."""

    @property
    def size(self) -> int:
        return self.sampling.size + self.gradient.size

    @property
    def queries(self) -> int:
        return self.sampling.queries + self.gradient.queries

    @property
    def depth(self) -> int:
        return max(self.sampling.depth, self.gradient.depth)

    @property
    def extra_wires(self) -> int:
        return (self.gradient if self.gradient.size else self.sampling).extra_wires

    @property
    def num_circuits(self) -> int:
        return self.sampling.num_circuits + self.gradient.num_circuits

    @property
    def failure_bound(self) -> float:
        return self.sampling.failure_bound + self.gradient.failure_bound

    def failure_with_sums(self, weights: sparse.csr_array, allowed: Floats) -> float:
        if self.sampled is not None:
            return 1.0
        whole = self.gradient if self.gradient.size else self.sampling
        return whole.failure_with_sums(weights, allowed)

    def parts(self) -> list[tuple[Schedule, list[int]]]:
        """Each part, with its means."""
        sampled = list(range(self.sampling.size) if self.sampled is None else self.sampled)
        rest = np.delete(np.arange(self.size), sampled).tolist()
        return [(self.sampling, sampled), (self.gradient, rest)]

    def describe(self) -> list[str]:
        return self.sampling.describe() + self.gradient.describe()

    def member_groups(self) -> list[list[int]]:
        return [
            [members[position] for position in group]
            for part, members in self.parts()
            for group in part.member_groups()
        ]

    def decode(self, results: Sequence[Any]) -> Floats:
        means, start = np.zeros(self.size), 0
        for part, members in self.parts():
            means[members] = part.decode(results[start : start + part.num_circuits])
            start += part.num_circuits
        return means

    def leaks(self, results: Sequence[Any]) -> Leaks:
        return self.gradient.leaks(results[self.sampling.num_circuits :])
