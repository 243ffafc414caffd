"""What a caller knows of the state: which moves of fermions it allows, and how many can act."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pl_gradest import limits
from pl_gradest.checks import real_numbers, whole_number

# Totals closer than this share of the largest spin are equal. That errs towards measuring.
_ROUNDING = 1e-5

_Spins = tuple[float, ...]
Electrons = int | Sequence[int] | None
"""A total, or a count for each value of the spins."""


class Sector(NamedTuple):
    """So many modes, which hold exactly so many electrons."""

    modes: int
    electrons: int


def _acting_moves(sectors: Iterable[Sector], moved: int) -> int:
    """On one determinant, count the ways to move so many electrons, each within its own sector."""
    ways = [1] + [0] * moved
    for modes, full in sectors:
        own = [math.comb(full, n) * math.comb(modes - full, n) for n in range(moved + 1)]
        ways = [sum(own[n] * ways[all_ - n] for n in range(all_ + 1)) for all_ in range(moved + 1)]
    return ways[moved]


def _read_electrons(electrons: Any, spins: _Spins | None, num_modes: int) -> tuple[Sector, ...]:
    if electrons is None:
        return ()
    is_total = np.ndim(electrons) == 0
    if not is_total and spins is None:
        raise ValueError(f"electrons={electrons!r} counts by spin. Pass spins too, or the total.")
    sizes = [num_modes] if is_total else list(Counter(spins).values())
    counts = [whole_number(n, "electrons", 0) for n in ([electrons] if is_total else electrons)]
    if len(counts) != len(sizes):
        raise ValueError(
            f"electrons must be a total, or hold a count for each of the {len(sizes)} values of "
            f"spins, in the order in which they first appear; got {electrons!r}."
        )
    for size, count in zip(sizes, counts, strict=True):
        if count > size:
            raise ValueError(f"electrons={electrons!r} puts {count} electrons in {size} modes.")
    return tuple(map(Sector, sizes, counts))


@dataclass(frozen=True)
class Symmetries:
    """Whether the RDM is real, the spin of each mode if a total is conserved, and the electrons."""

    real: bool
    spins: _Spins | None
    num_modes: int
    sectors: tuple[Sector, ...] = ()
    """One for each value of the spins, or one for all modes, or none if electrons are unknown."""

    @classmethod
    def read(cls, real: Any, spins: Any, num_modes: int, electrons: Any = None) -> "Symmetries":
        """Check the caller's ``real``, ``spins`` and ``electrons``."""
        if not isinstance(real, bool | np.bool_):
            raise TypeError(f"real must be True or False, got {real!r}.")
        if spins is None:
            return cls(bool(real), None, num_modes, _read_electrons(electrons, None, num_modes))
        numbers = real_numbers(spins, "spins", booleans=True)
        if numbers.shape != (num_modes,):
            raise ValueError(
                f"spins must hold one number for each of the {num_modes} modes, such as "
                f"[0.5, -0.5, 0.5, -0.5, ...]; got shape {numbers.shape}."
            )
        scaled = tuple((numbers / (np.abs(numbers).max() or 1)).tolist())
        return cls(bool(real), scaled, num_modes, _read_electrons(electrons, scaled, num_modes))

    def counted_modes(self) -> list[tuple[NDArray[np.bool_], int]]:
        """For each sector, a mask of its modes and its number of electrons."""
        spins = self.spins if self.spins and len(self.sectors) > 1 else (0.0,) * self.num_modes
        masks = (np.equal(spins, value) for value in Counter(spins))
        return [(mask, sector.electrons) for mask, sector in zip(masks, self.sectors, strict=False)]

    def total(self, modes: Iterable[int]) -> float:
        """The sum of these modes' spins, in ascending order so that it always rounds alike."""
        return sum(sorted(self.spins[mode] if self.spins else 0.0 for mode in modes))

    @staticmethod
    def balanced(first: Any, second: Any) -> Any:
        """Whether two totals are equal, so that fermions may move from the one set to the other."""
        return abs(first - second) <= _ROUNDING

    @lru_cache(maxsize=16)  # noqa: B019 (symmetries are small values)
    def count_flips(self, moved: int) -> Mapping[int, int]:
        """Count the sets of ``2 * moved`` modes by how many allowed moves each holds.

        A move splits a set into two halves, and is allowed if they have the same total spin. The
        result maps a number of such splits to the number of sets that have it: two up and two down
        modes give ``{2: 1}`` for ``moved=2``. Only a set's spins matter, so the loop runs over
        pairs of halves as sorted tuples of spins, and binomials count the choices of modes.
        """
        supply = Counter(self.spins) if self.spins else {0.0: self.num_modes}
        self._check_work(math.comb(len(supply) + moved - 1, moved))
        halves = sorted(combinations_with_replacement(sorted(supply), moved), key=sum)
        totals = np.array(list(map(sum, halves)))
        ends = np.searchsorted(totals, totals + 2 * _ROUNDING, side="right")
        self._check_work(int((ends - np.arange(len(ends))).sum()))
        # For each set's spins: the ways to choose its first half, which counts every split twice.
        ordered_ways: dict[_Spins, int] = defaultdict(int)
        for place, first in enumerate(halves):
            for second in halves[place : ends[place]]:
                if self.balanced(sum(first), sum(second)):
                    both = tuple(sorted(first + second))
                    ways = math.prod(math.comb(both.count(s), first.count(s)) for s in set(first))
                    ordered_ways[both] += ways if first == second else 2 * ways
        counts: dict[int, int] = defaultdict(int)
        for both, ways in ordered_ways.items():
            counts[ways // 2] += math.prod(math.comb(supply[s], both.count(s)) for s in set(both))
        return counts

    def most_acting(self, moved: int, most_moved: int) -> int:
        """Bound the allowed moves of so many fermions that act on one determinant.

        That covers every determinant which moves of up to ``most_moved`` reach from the state.
        """
        total = sum(sector.electrons for sector in self.sectors) if self.sectors else None
        supply = Counter(self.spins) if self.spins else Counter({0.0: self.num_modes})
        sizes = list(supply.values())
        # Half filling lets the most moves act.
        whole = [Sector(self.num_modes, self.num_modes // 2 if total is None else total)]
        fillings: list[Sequence[Sector]] = [[Sector(size, size // 2) for size in sizes]]
        if not self._moves_keep_spins(list(supply), most_moved):
            fillings = [whole]
        elif len(self.sectors) == len(sizes):
            fillings = [self.sectors]
        elif total is not None and len(sizes) == 2:
            ups = range(max(total - sizes[1], 0), min(total, sizes[0]) + 1)
            fillings = [[Sector(sizes[0], up), Sector(sizes[1], total - up)] for up in ups]
        return min(_acting_moves(whole, moved), max(_acting_moves(f, moved) for f in fillings))

    def _moves_keep_spins(self, values: Sequence[float], most_moved: int) -> bool:
        """Whether no allowed move changes how many electrons have each value of the spin."""
        self._check_work(math.comb(len(values) + most_moved - 1, most_moved))
        totals = sorted(map(sum, combinations_with_replacement(values, most_moved)))
        return all(higher - lower > 2 * _ROUNDING for lower, higher in pairwise(totals))

    @staticmethod
    def _check_work(count: int) -> None:
        if count > limits.MAX_REGISTERS:
            raise ValueError(
                f"spins takes so many values that they balance in over {limits.MAX_REGISTERS:,} "
                "ways. Give fewer distinct values, or lower k."
            )
