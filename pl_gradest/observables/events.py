"""Sets of basis states, and whether they overlap."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeGuard

import numpy as np
from numpy.typing import NDArray

from pl_gradest.observables.involutions import Involution, ProjectorInvolution


class Cube(NamedTuple):
    """The bit strings that agree with ``value`` wherever ``mask`` has a 1."""

    mask: int
    value: int


class Event(NamedTuple):
    """Disjoint cubes, in which bit n is wire n. An involution is ``slope * (projector - 1/2)``."""

    cubes: tuple[Cube, ...]
    slope: int


def _cubes(inside: NDArray[np.bool_], wires: Sequence[int]) -> Iterator[Cube]:
    """The largest aligned runs of a table whose first wire is the most significant."""
    for fixed in range(len(wires), 0, -1):
        both = inside[0::2] & inside[1::2]
        starts = np.flatnonzero(inside & ~np.repeat(both, 2)).astype(object)
        values = sum((starts >> (fixed - 1 - n) & 1) << wires[n] for n in range(fixed))
        mask = sum(1 << wire for wire in wires[:fixed])
        yield from (Cube(mask, value) for value in np.asarray(values).tolist())
        inside = both


def is_basis_projector(probe: Involution) -> TypeGuard[ProjectorInvolution]:
    """Whether it tells one state of the computational basis."""
    return isinstance(probe, ProjectorInvolution) and probe.vector is None


def event_of(involution: Involution) -> Event | None:
    """The event that an involution on positions tells, if any: the smaller of its two sides."""
    wires, table = involution.wires, involution.diagonal()
    if is_basis_projector(involution):
        value = sum(bit << wire for bit, wire in zip(involution.bits, wires, strict=True))
        return Event((Cube(sum(1 << wire for wire in wires), value),), -2)
    if table is None or (abs(abs(table) - 1) > 1e-13).any():
        return None
    sign = -1 if table.sum() >= 0 else 1
    return Event(tuple(_cubes(sign * table > 0, wires)), 2 * sign)


class Union:
    """A growing union of events that exclude one another."""

    def __init__(self) -> None:
        self._values: dict[int, set[int]] = {}

    def _meets(self, cubes: Sequence[Cube]) -> bool:
        for mask in {cube.mask for cube in cubes}:
            new = [cube.value for cube in cubes if cube.mask == mask]
            for other, values in self._values.items():
                common = mask & other
                seen = values if common == other else {value & common for value in values}
                if any(value & common in seen for value in new):
                    return True
        return False

    def take(self, event: Event) -> bool:
        """Add the event if it lies outside the union, and say whether it did."""
        if self._meets(event.cubes):
            return False
        for mask, value in event.cubes:
            self._values.setdefault(mask, set()).add(value)
        return True
