"""Which means an RDM needs and how closely, in each way to pose it, without listing them.

An element moves some fermions while others look on. ``docs/chemistry.md`` derives the rest.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pl_gradest import limits
from pl_gradest.applications.rdm.encoding import check_mapping
from pl_gradest.applications.rdm.symmetries import Symmetries
from pl_gradest.planning.options import read_one_epsilon, whole_number
from pl_gradest.planning.tolerances import ToleranceClass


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
class Request:
    """The RDMs of the orders up to ``k``, with every element within ``epsilon``."""

    num_modes: int
    k: int
    epsilon: float
    mapping: str
    symmetries: Symmetries

    @classmethod
    def read(
        cls, num_modes: Any, k: Any, epsilon: Any, mapping: Any, real: Any, spins: Any
    ) -> "Request":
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
