"""The limits of a real machine: the depth of its circuits, and the error of a query.

Each query, with the gates that come with it, suffers some fault with probability at most p. A shot
of d queries is then *spoiled* with probability at most s = 1 - (1 - p)^d, independently of the
other shots, and a spoiled shot may return anything. ``docs/theory/noise.md`` derives the bounds.
"""

import math
from bisect import bisect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from pl_gradest.checks import UnsuitableMethodError
from pl_gradest.plans.json_forms import FLOAT, INT, json_object, optional


class MachineLimitError(UnsuitableMethodError):
    """The method has no plan within ``max_depth`` and ``query_error``.

    One exists if every epsilon is multiplied by ``factor``, or if the ``query_error`` is ``rate``.
    """

    def __init__(
        self,
        reason: str = "No plan meets max_depth and query_error.",
        factor: float | None = None,
        rate: float | None = None,
    ) -> None:
        super().__init__(reason)
        self.factor, self.rate = factor, rate
        self.epsilon: Any = None

    def __str__(self) -> str:
        ways = [f"an epsilon {self.factor:g} times as large"] if self.factor else []
        if self.factor and self.epsilon is not None and len(given := np.unique(self.epsilon)) == 1:
            ways = [f"epsilon={self.factor * given[0]:g} ({self.factor:g} times as large)"]
        ways += [f"query_error={self.rate:g}"] if self.rate else []
        return self.args[0] + (f" One exists for {', or for '.join(ways)}." if ways else "")


@contextmanager
def advising_on(epsilon: Any) -> Iterator[None]:
    """Let a refusal quote the caller's own epsilon, and not the tolerances derived from it."""
    try:
        yield
    except MachineLimitError as error:
        error.epsilon = epsilon
        raise


@dataclass(frozen=True)
class Machine:
    """The options ``max_depth`` and ``query_error``. It is false if neither limits anything."""

    max_depth: int | None = None
    query_error: float = 0.0

    def __bool__(self) -> bool:
        return self.max_depth is not None or self.query_error > 0

    def __str__(self) -> str:
        depth = [f"max_depth={self.max_depth}"] if self.max_depth else []
        error = [f"query_error={self.query_error:g}"] if self.query_error else []
        return ", ".join(depth + error)

    def allows(self, depth: float) -> bool:
        """Whether a circuit may hold this many queries."""
        return self.max_depth is None or depth <= self.max_depth

    def spoiled(self, depth: float, register_bits: int) -> float:
        """Bound the chance of a fault in one shot of ``depth`` queries.

        The windows, Fourier transforms and readouts of all registers together count as one query
        for each bit of the widest, since a query's own gates also act on all of them.
        """
        return -math.expm1((depth + register_bits) * math.log1p(-self.query_error))


IDEAL = Machine()
SAVED_MACHINE = json_object(Machine, max_depth=optional(INT), query_error=FLOAT).added(
    {"max_depth": None, "query_error": 0.0}
)


def less_bias(allowed: Any, half_range: Any, query_error: float) -> Any:
    """Take from an allowed error what faults can add to an average of shots of one query each."""
    left = allowed - 2 * query_error * half_range
    if np.any(left < 1e-3 * allowed):  # that would take a million times the shots
        raise MachineLimitError
    return left


def least_odd(is_enough: Callable[[int], Any], most: int) -> int | None:
    """Find the fewest shots for a median, up to ``most``. Return None if those are too few."""
    low, high = 1, 1
    while not is_enough(high):
        if high + 2 > most:
            return None
        low, high = high + 2, min(3 * high, (most - 1) | 1)
    return low + 2 * bisect(range(low, high, 2), False, key=is_enough)
