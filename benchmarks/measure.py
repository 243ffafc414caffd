"""Timing, memory, and the rows that every benchmark reports."""

import resource
import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import NamedTuple, TypeVar

TINY = "--tiny" in sys.argv
Size = TypeVar("Size")


def size(full: Size, *, tiny: Size) -> Size:
    """The size that is measured, or under ``--tiny`` one that takes a second at most."""
    return tiny if TINY else full


class Row(NamedTuple):
    """A measured figure. Without a bound it is there for information."""

    what: str
    value: float
    unit: str
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        verdict = ""
        if self.at_least is not None:
            verdict = f"target >= {self.at_least:g}: {_met(self.value >= self.at_least)}"
        elif self.at_most is not None:
            verdict = f"target <= {self.at_most:g}: {_met(self.value <= self.at_most)}"
        figure = f"{self.value:,.0f}" if self.value >= 1000 else f"{self.value:.3g}"
        return f"  {self.what:<66}{figure:>10} {self.unit:<8}{verdict}".rstrip()


def _met(met: bool) -> str:
    return "met" if met else "MISSED"


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The shortest wall time."""
    times = []
    for _ in range(size(repeats, tiny=1)):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(work: Callable[[], object]) -> int:
    """The most memory that Python and NumPy allocate at once."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_gigabytes() -> float:
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e9 if sys.platform == "darwin" else 1e6)
