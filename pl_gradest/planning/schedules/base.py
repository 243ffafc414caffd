"""Which circuits to run for a set of means, and how their outcomes give the means."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

from scipy import sparse

from pl_gradest import limits
from pl_gradest.planning.windows import Floats


class Leaks(NamedTuple):
    """Of ``shots`` whose work wires were measured, ``seen`` had a 1 there."""

    seen: int = 0
    shots: int = 0
    bound: float = 0.0
    """A bound on the chance of that in one noiseless shot."""


class Schedule(ABC):
    """What every estimation method declares before it runs."""

    method: ClassVar[str]

    @property
    @abstractmethod
    def size(self) -> int:
        """How many means there are."""

    @property
    @abstractmethod
    def queries(self) -> int:
        """Calls to U or its inverse, over all circuits and shots."""

    @property
    @abstractmethod
    def depth(self) -> int:
        """Calls to U or its inverse in the longest circuit."""

    @property
    @abstractmethod
    def extra_wires(self) -> int:
        """The wires that the widest circuit needs beyond the system's."""

    @property
    @abstractmethod
    def num_circuits(self) -> int:
        """How many different circuits there are."""

    @property
    @abstractmethod
    def failure_bound(self) -> float:
        """A bound, for every state, on the chance that any mean misses its tolerance."""

    def failure_with_sums(self, weights: sparse.csr_array, allowed: Floats) -> float:
        """That bound, when no real sum of the means may err by more than is allowed it either."""
        return 1.0

    @abstractmethod
    def describe(self) -> list[str]:
        """A few lines on how the work is split."""

    @abstractmethod
    def member_groups(self) -> list[list[int]]:
        """The means that share their circuits."""

    @abstractmethod
    def decode(self, results: Sequence[Any]) -> Floats:
        """The means, from the samples or counts of each circuit. They may lie outside [-1, 1]."""

    def leaks(self, results: Sequence[Any]) -> Leaks:
        """How often the work wires failed to return to zero, for a method that has any."""
        return Leaks()


def members_in_order(order: tuple[int, ...] | None, size: int) -> Iterator[int]:
    """The means in the order that a schedule takes them, if there are few enough to run."""
    if size > limits.MAX_REGISTERS:
        raise ValueError(
            f"A plan for {size:,} observables gives costs only: circuits are made for "
            f"up to {limits.MAX_REGISTERS:,}. Estimate fewer observables at a time."
        )
    return iter(range(size) if order is None else order)


def counted(count: int, noun: str) -> str:
    """``count`` with its noun, in the plural where needed."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
