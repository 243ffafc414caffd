"""What a caller knows of the state, and which moves of fermions that leaves to be measured.

Which means an RDM needs and how closely, in each way to pose it, without listing them.

An element moves some fermions while others look on. ``docs/guide/chemistry.md`` derives the rest.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.pauli import PauliSentence

from pl_gradest import limits
from pl_gradest.checks import read_one_epsilon, real_numbers, whole_number
from pl_gradest.plans.tolerances import ToleranceClass

MAPPINGS: dict[str, Callable[[Any, int], PauliSentence]] = {
    "jordan_wigner": lambda op, _: qml.jordan_wigner(op, ps=True),
    "bravyi_kitaev": lambda op, modes: qml.bravyi_kitaev(op, modes, ps=True),
    "parity": lambda op, modes: qml.parity_transform(op, modes, ps=True),
}


def check_mapping(mapping: Any) -> None:
    """Refuse an unknown name."""
    if not isinstance(mapping, str) or mapping not in MAPPINGS:
        raise ValueError(f"mapping must be one of {tuple(MAPPINGS)}, got {mapping!r}.")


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


class Way(NamedTuple):
    """A way to pose an RDM."""

    sectors: bool
    """Whether a move is one mean for its real part and one for its imaginary, or Pauli words."""
    power: float
    """The more means of a kind there are, the looser they are, by this power."""


FAMILIES = Way(True, 1 / 3)
"""The least sum of 1 / tolerance^2 over the probes."""
ONE_BY_ONE = Way(True, 1 / 2)
"""The least sum of 1 / tolerance."""
EVEN = Way(True, 0)
"""For shots that many means share, where the tightest tolerance sets their number."""
WORDS = Way(False, 0)
"""The way that needs no ancilla."""


@dataclass(frozen=True)
class RDMRequest:
    """The RDMs of the orders up to ``k``, with every element within ``epsilon``."""

    num_modes: int
    k: int
    epsilon: float
    mapping: str
    symmetries: Symmetries

    @classmethod
    def read(
        cls, num_modes: Any, k: Any, epsilon: Any, mapping: Any, real: Any, spins: Any
    ) -> "RDMRequest":
        """From a caller's arguments."""
        check_mapping(mapping)
        num_modes, k = whole_number(num_modes, "num_modes", 1), whole_number(k, "k", 1)
        sizes = (math.comb(2 * num_modes, 2 * order) for order in range(1, min(k, num_modes) + 1))
        if any(size > limits.MAX_COUNT for size in sizes):
            raise ValueError(
                f"This RDM has over {limits.MAX_COUNT:.0e} numbers. Lower num_modes or k, "
                "even for plan_rdm."
            )
        symmetries = Symmetries.read(real, spins, num_modes)
        return cls(num_modes, k, read_one_epsilon(epsilon), mapping, symmetries)

    @property
    def moves(self) -> range:
        """How many fermions an element may move."""
        return range(min(self.k, self.num_modes // 2) + 1)

    def tolerances(self, way: Way, moved: int) -> list[float]:
        """The tolerance of a move's means when multiplied by 0, 1, 2, ... onlookers' parities."""
        others = self.num_modes - 2 * moved
        most = min(self.k - moved, others)
        # The elements with the most onlookers bind, since the tolerances grow along the list.
        shares = np.array([math.comb(most, n) / 2**most for n in range(most + 1)])
        counts = np.array([math.comb(others, n) for n in range(most + 1)])
        if moved:
            allowed = self.epsilon * (2 if self.symmetries.real else math.sqrt(2))
        else:
            allowed, shares, counts = self.epsilon, shares[1:], counts[1:]
        even = allowed >= shares.sum()  # then nothing has to be measured
        relative = (counts / shares) ** (0 if even else way.power)
        tolerances = np.minimum(relative * allowed / (shares @ relative), 1.0).tolist()
        return tolerances if moved else [1.0, *tolerances]

    def classes(self, way: Way) -> list[tuple[ToleranceClass, int]]:
        """The probes that have to be measured, each class with the fermions that it moves."""
        found = []
        for moved in self.moves:
            flips = self.symmetries.count_flips(moved) if moved else {1: 1}
            parts = 2 if moved and not self.symmetries.real else 1
            if moved and not way.sectors:
                flips = {1: 4**moved // 2 * sum(flips.values())}
            for onlookers, tolerance in enumerate(self.tolerances(way, moved)):
                copies = parts * math.comb(self.num_modes - 2 * moved, onlookers)
                found += [
                    (ToleranceClass(tolerance, copies * count, width), moved)
                    for width, count in flips.items()
                    if count and tolerance < 1
                ]
        return sorted(found)
