"""What a caller knows of the state, and which moves of fermions that leaves to be measured."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from pl_gradest import limits
from pl_gradest.planning.options import real_numbers

# Totals closer than this share of the largest spin are equal. That errs towards measuring.
_ROUNDING = 1e-5

_Spins = tuple[float, ...]


@dataclass(frozen=True)
class Symmetries:
    """Whether the RDM is real, and the spin of each mode, if any total is conserved."""

    real: bool
    spins: _Spins | None
    num_modes: int

    @classmethod
    def read(cls, real: Any, spins: Any, num_modes: int) -> "Symmetries":
        """From a caller's arguments."""
        if not isinstance(real, bool | np.bool_):
            raise TypeError(f"real must be True or False, got {real!r}.")
        if spins is None:
            return cls(bool(real), None, num_modes)
        numbers = real_numbers(spins, "spins", booleans=True)
        if numbers.shape != (num_modes,):
            raise ValueError(
                f"spins must hold one number for each of the {num_modes} modes, such as "
                f"[0.5, -0.5, 0.5, -0.5, ...]; got shape {numbers.shape}."
            )
        return cls(bool(real), tuple((numbers / (np.abs(numbers).max() or 1)).tolist()), num_modes)

    def spins_of(self, modes: Iterable[int]) -> _Spins:
        """Their spins, in ascending order."""
        return tuple(sorted(self.spins[mode] if self.spins else 0.0 for mode in modes))

    def balanced(self, first: _Spins, second: _Spins) -> bool:
        """Whether these have one total, so that fermions may move from the one to the other."""
        return abs(sum(first) - sum(second)) <= _ROUNDING

    def count_flips(self, moved: int) -> dict[int, int]:
        """How many sets of ``2 * moved`` modes can be halved in balance in 1, 2, ... ways."""
        supply = Counter(self.spins) if self.spins else {0.0: self.num_modes}
        self._check_work(math.comb(len(supply) + moved - 1, moved))
        halves = sorted(combinations_with_replacement(sorted(supply), moved), key=sum)
        totals = np.array(list(map(sum, halves)))
        ends = np.searchsorted(totals, totals + 2 * _ROUNDING, side="right")
        self._check_work(int((ends - np.arange(len(ends))).sum()))
        ordered_ways: dict[_Spins, int] = defaultdict(int)
        for place, first in enumerate(halves):
            for second in halves[place : ends[place]]:
                if self.balanced(first, second):
                    both = tuple(sorted(first + second))
                    ways = math.prod(math.comb(both.count(s), first.count(s)) for s in set(first))
                    ordered_ways[both] += ways if first == second else 2 * ways
        counts: dict[int, int] = defaultdict(int)
        for both, ways in ordered_ways.items():
            counts[ways // 2] += math.prod(math.comb(supply[s], both.count(s)) for s in set(both))
        return counts

    @staticmethod
    def _check_work(count: int) -> None:
        if count > limits.MAX_REGISTERS:
            raise ValueError(
                f"spins takes so many values that they balance in over {limits.MAX_REGISTERS:,} "
                "ways. Give fewer distinct values, or lower k."
            )
