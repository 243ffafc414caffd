"""Decide which means share a probe, and which probes rest.

A *family* is a set of means whose projectors exclude one another, so that one probe reads them all.
The queries follow the square root of the total *load*, the sum of (gain / tolerance)^2 over probes.
A family adds one load instead of many, but at its tightest tolerance and with a gain of up to 2. It
also needs all its registers in one circuit, so under a limit on wires it is cut into pieces.

A probe that rests adds load only on the states where it acts, so such probes need no families.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pl_gradest.algorithm.certificate.rounds import CONTROL_WIRES
from pl_gradest.algorithm.search.registers import bits_for
from pl_gradest.arrays import Floats
from pl_gradest.limits import MIN_BITS
from pl_gradest.plans.tolerances import Classes, ToleranceClass, classify, difficulty

_Members = NDArray[np.intp]


class Arrangement(NamedTuple):
    """Classes of probes. ``members`` has an array for each, with a row of means for each probe."""

    classes: Classes
    members: tuple[_Members, ...] | None = None
    """None where the means are only counted."""

    @classmethod
    def of(cls, parts: Iterable[tuple[ToleranceClass, _Members | None]]) -> "Arrangement":
        """Merge equal classes, drop empty ones, and sort them by load, the heaviest first."""
        sizes: dict[ToleranceClass, int] = defaultdict(int)
        rows: dict[ToleranceClass, list[_Members]] = defaultdict(list)
        for kind, members in parts:
            if kind.means:
                sizes[kind._replace(size=0)] += kind.size
                rows[kind._replace(size=0)] += [] if members is None else [members]
        kinds = sorted(sizes, key=lambda kind: (-kind.load / kind.width, kind))
        listed = tuple(np.concatenate(rows[kind]) for kind in kinds if rows[kind])
        return cls(tuple(kind._replace(size=sizes[kind]) for kind in kinds), listed or None)

    @property
    def order(self) -> tuple[int, ...] | None:
        """The means in the order of the classes, or None if that is 0, 1, 2, ..."""
        if self.members is None:
            return None
        order = np.concatenate([members.ravel() for members in self.members])
        return None if np.array_equal(order, np.arange(len(order))) else tuple(order.tolist())

    def shuffled(self, rng: np.random.Generator) -> "Arrangement":
        """Put the probes of each pool in a random order, which their certificate needs."""
        pairs = zip(self.classes, self.members or (), strict=False)
        members = tuple(rng.permutation(rows) if kind.pool else rows for kind, rows in pairs)
        return self._replace(members=members or None)

    def cut(self, most: int) -> "Arrangement":
        """Split each family into pieces of at most ``most`` means."""
        parts = []
        for place, kind in enumerate(self.classes):
            piece = min(most, kind.width)
            even, rest = kind.width - kind.width % piece, kind.width % piece
            # A small rest is no cheaper as a family than its members are alone.
            spans = (0, even, piece), (even, kind.width, rest if rest > kind.gain else 1)
            for start, stop, width in spans:
                rows = (
                    self.members[place][:, start:stop].reshape(-1, width) if self.members else None
                )
                size, gain = kind.size * (stop - start) // width, kind.gain if width > 1 else 1
                parts.append((ToleranceClass(kind.tolerance, size, width, gain), rows))
        return Arrangement.of(parts)


def classes_of(tolerances: Floats, rows: _Members) -> Iterator[tuple[ToleranceClass, _Members]]:
    """Sort probes, each a row of means, into classes. Yield each class with its rows."""
    classes, order = classify(tolerances[rows].min(axis=1))
    ends = np.cumsum([kind.size for kind in classes], dtype=int)
    return zip(classes, np.split(rows[order], ends), strict=False)


def _worth_joining(tolerances: Floats, gain: int, lone_weight: float) -> NDArray[np.intp]:
    """Choose the members of a family that should share its probe, and return their places.

    Joining all members from some tolerance upwards removes their own loads, each counted
    ``lone_weight`` times, and adds gain^2 times the largest of them. The choice that saves most is
    taken, if any saves.
    """
    order = np.argsort(tolerances, kind="stable")
    loads = tolerances[order] ** -2.0
    savings = lone_weight * np.cumsum(loads[::-1])[::-1] - gain**2 * loads
    first = int(np.argmax(savings[:-1]))
    return np.sort(order[first:] if savings[first] > 0 else order[:0])


def _joined(
    tolerances: Floats, families: Sequence[tuple[list[int], int]], lone_weight: float
) -> Arrangement:
    shapes: dict[tuple[int, int], list[_Members]] = defaultdict(list)
    alone = np.ones(len(tolerances), dtype=bool)
    for listed, gain in families:
        members = np.array(listed)[_worth_joining(tolerances[listed], gain, lone_weight)]
        if members.size:
            shapes[len(members), gain].append(members)
            alone[members] = False
    probes = {shape: np.array(rows) for shape, rows in shapes.items()}
    probes[1, 1] = np.flatnonzero(alone)[:, None]
    return Arrangement.of(
        (kind._replace(width=width, gain=gain), own)
        for (width, gain), rows in probes.items()
        for kind, own in classes_of(tolerances, rows)
    )


def with_families(
    tolerances: Floats, families: Sequence[tuple[list[int], int]]
) -> list[Arrangement]:
    """Arrange the means in two ways, of which the search keeps the cheaper.

    The first joins a family only where that lowers the load; a weight just under 1 breaks ties. The
    second joins more eagerly, because among few probes the cost grows about in step with their
    number, and not as its root. Its weight of 2.5 is a heuristic, enough to join two projectors.
    """
    weights = (0.99, 2.5) if families else (1.0,)
    return [_joined(tolerances, families, weight) for weight in weights]


def with_pools(parts: Iterable[tuple[ToleranceClass, _Members | None]]) -> Arrangement:
    """Arrange lone probes, some of which rest. Equal pools that merge become one larger pool."""

    def as_one_pool(kind: ToleranceClass) -> ToleranceClass:
        pools = -(-kind.size // kind.pool.size)
        acting = min(pools * kind.pool.acting, kind.size)
        return kind._replace(pool=kind.pool._replace(size=kind.size, acting=acting))

    classes, members = Arrangement.of(parts)
    return Arrangement(tuple(as_one_pool(k) if k.pool else k for k in classes), members)


def within(arrangements: Sequence[Arrangement], wires: int | None) -> list[Arrangement]:
    """Add the cuts of these arrangements that are worth a try on ``wires``; sort all by load."""
    found = list(arrangements)
    for whole in arrangements:
        families = [kind for kind in whole.classes if kind.width > 1]
        pieces = {1} if families else set()
        if families and wires is not None:
            most = bits_for(min(kind.tolerance for kind in families), 12)
            pieces |= {max((wires - CONTROL_WIRES - 1) // n, 1) for n in range(MIN_BITS, most + 1)}
        found += [whole.cut(n) for n in sorted(pieces) if n < max(k.width for k in families)]
    distinct = {arrangement.classes: arrangement for arrangement in reversed(found)}
    return sorted(distinct.values(), key=lambda arrangement: difficulty(arrangement.classes))
