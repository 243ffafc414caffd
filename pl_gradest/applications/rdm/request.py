"""Count the means that a k-RDM needs, and share the error among them, without listing them.

An element moves d fermions within 2d modes, and asks that up to m = k - d *spectator modes* be
occupied. It is an average over 2^m means, of which C(m, s) carry the parities of s spectators. So
those have the share w_s = C(m, s) / 2^m of its error. Among N modes there are n_s = C(N - 2d, s)
such means for each move, and they get a tolerance t_s proportional to (n_s / w_s)^power, scaled so
that the sum of w_s t_s is the error allowed. ``docs/theory/rdm.md`` derives this.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.pauli import PauliSentence

from pl_gradest import limits
from pl_gradest.checks import read_one_epsilon, real_numbers, whole_number
from pl_gradest.plans.tolerances import ToleranceClass
from pl_gradest.plans.ways import Way

MAPPINGS: dict[str, Callable[[Any, int], PauliSentence]] = {
    "jordan_wigner": lambda op, _: qml.jordan_wigner(op, ps=True),
    "bravyi_kitaev": lambda op, modes: qml.bravyi_kitaev(op, modes, ps=True),
    "parity": lambda op, modes: qml.parity_transform(op, modes, ps=True),
}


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
        """Check the caller's ``real`` and ``spins``."""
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

    def total(self, modes: Iterable[int]) -> float:
        """The sum of these modes' spins, in ascending order so that it always rounds alike."""
        return sum(sorted(self.spins[mode] if self.spins else 0.0 for mode in modes))

    @staticmethod
    def balanced(first: Any, second: Any) -> Any:
        """Whether two totals are equal, so that fermions may move from the one set to the other."""
        return abs(first - second) <= _ROUNDING

    def count_flips(self, moved: int) -> dict[int, int]:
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

    @staticmethod
    def _check_work(count: int) -> None:
        if count > limits.MAX_REGISTERS:
            raise ValueError(
                f"spins takes so many values that they balance in over {limits.MAX_REGISTERS:,} "
                "ways. Give fewer distinct values, or lower k."
            )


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
        """Check the caller's arguments, and refuse an RDM that is too large even to count."""
        if not isinstance(mapping, str) or mapping not in MAPPINGS:
            raise ValueError(f"mapping must be one of {tuple(MAPPINGS)}, got {mapping!r}.")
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
        """The tolerances t_0, t_1, ... of the means that move this many fermions."""
        others = self.num_modes - 2 * moved
        most = min(self.k - moved, others)
        # The elements with the most spectators bind, since the tolerances grow along the list.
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
            for spectators, tolerance in enumerate(self.tolerances(way, moved)):
                copies = parts * math.comb(self.num_modes - 2 * moved, spectators)
                found += [
                    (ToleranceClass(tolerance, copies * count, width), moved)
                    for width, count in flips.items()
                    if count and tolerance < 1
                ]
        return sorted(found)
