"""Count the means that a k-RDM needs, and share the error among them, without listing them.

An element moves d fermions within 2d modes, and asks that up to m = k - d *spectator modes* be
occupied. It is an average over 2^m means, of which C(m, s) carry the parities of s spectators. So
those have the share w_s = C(m, s) / 2^m of its error. Among N modes there are n_s = C(N - 2d, s)
such means for each move, and they get a tolerance t_s proportional to (n_s / w_s)^power, scaled so
that the sum of w_s t_s is the error allowed. ``docs/theory/rdm.md`` derives this.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.pauli import PauliSentence

from pl_gradest import limits
from pl_gradest.applications.rdm.symmetries import Symmetries
from pl_gradest.checks import read_one_epsilon, whole_number
from pl_gradest.plans.tolerances import Pool, ToleranceClass
from pl_gradest.plans.ways import Way

MAPPINGS: dict[str, Callable[[Any, int], PauliSentence]] = {
    "jordan_wigner": lambda op, _: qml.jordan_wigner(op, ps=True),
    "bravyi_kitaev": lambda op, modes: qml.bravyi_kitaev(op, modes, ps=True),
    "parity": lambda op, modes: qml.parity_transform(op, modes, ps=True),
}


class Counted(NamedTuple):
    """A class of probes, the fermions that they move, and the pool of their means."""

    kind: ToleranceClass
    moved: int
    pool: Pool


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
        cls,
        num_modes: Any,
        k: Any,
        epsilon: Any,
        mapping: Any,
        real: Any,
        spins: Any,
        electrons: Any = None,
    ) -> "RDMRequest":
        """Check the caller's arguments, and refuse an RDM that is too large even to count."""
        if not isinstance(mapping, str) or mapping not in MAPPINGS:
            raise ValueError(f"mapping must be one of {tuple(MAPPINGS)}, got {mapping!r}.")
        num_modes, k = whole_number(num_modes, "num_modes", 1), whole_number(k, "k", 1)
        sizes = (math.comb(2 * num_modes, 2 * order) for order in range(1, min(k, num_modes) + 1))
        if any(size > limits.MAX_COUNT for size in sizes):
            raise ValueError(
                f"This RDM has over {limits.MAX_COUNT:.0e} numbers. Lower num_modes or k, "
                "even to price it."
            )
        symmetries = Symmetries.read(real, spins, num_modes, electrons)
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

    def _copies(self, moved: int, spectators: int) -> int:
        """The means of one move with so many spectator parities."""
        parts = 2 if moved and not self.symmetries.real else 1
        return parts * math.comb(self.num_modes - 2 * moved, spectators)

    def pools(self, way: Way, moved: int) -> list[Pool]:
        """For each number of spectator parities, the means that move this many fermions.

        Only sectors can rest, so the pools of other means are empty.
        """
        copies = [self._copies(moved, n) for n in range(len(self.tolerances(way, moved)))]
        if not (moved and way.sectors):
            return [Pool()] * len(copies)
        moves = sum(width * sets for width, sets in self.symmetries.count_flips(moved).items())
        # Even where none can act, as in the vacuum, the planner needs some load to size registers.
        acting = min(max(self.symmetries.most_acting(moved, self.moves[-1]), 1), moves)
        return [Pool(each * moves, each * acting, parities=2 * moved - 1) for each in copies]

    def classes(self, way: Way) -> list[Counted]:
        """The probes that have to be measured."""
        found = []
        for moved in self.moves:
            flips = self.symmetries.count_flips(moved) if moved else {1: 1}
            pools = self.pools(way, moved)
            if moved and not way.sectors:
                flips = {1: 4**moved // 2 * sum(flips.values())}
            for spectators, tolerance in enumerate(self.tolerances(way, moved)):
                copies = self._copies(moved, spectators)
                found += [
                    Counted(
                        ToleranceClass(tolerance, copies * count, width), moved, pools[spectators]
                    )
                    for width, count in flips.items()
                    if count and tolerance < 1
                ]
        return sorted(found)
