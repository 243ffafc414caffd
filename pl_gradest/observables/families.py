"""Families: means whose projectors exclude one another, so that one probe reads them all.

For orthogonal projectors P_j, and a Pauli word V that commutes with them (or V = 1), the probe is

    exp(-i sum_j y_j P_j V).

The system's state selects which register acts, and register j reads <P_j V>. Only one y acts on any
state, so a whole family costs the queries of one observable. Its members are either sectors of one
word, or *events*: sets of basis states, such as the outcomes of ``qml.probs``.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

from pennylane.queuing import QueuingManager

from pl_gradest.gates import Gates, Wire, lower
from pl_gradest.observables.clifford import onto_own_wires
from pl_gradest.observables.kinds.involution import Cube, Event, Involution
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.kinds.sector import SectorInvolution, parity_words


class _Events:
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


# An event is offered to this many families, which keeps the search linear.
_MOST_OPEN = 32


class Member(NamedTuple):
    """A mean that is ``offset + slope * <projector V>``, for the projector on ``cubes``.

    A cube has one bit for each parity of the family, the first most significant.
    """

    cubes: tuple[Cube, ...]
    slope: int
    offset: int


@dataclass(frozen=True)
class Family:
    """The probe exp(-i sum(y slope projector V)), with a register's y for each member.

    Where no member is selected, the first register rotates the first ancilla about X instead, with
    the same gain. So exactly one register acts on every state, which the trace norm relies on. A
    probe that ``rests`` does nothing there, and has a certificate of its own.
    """

    involutions: tuple[Involution, ...]
    parities: tuple[tuple[int, ...], ...]
    """Products of Z that select the member, each as the positions of its wires."""
    word: PauliInvolution | None
    """V, unless it is 1."""
    members: tuple[Member, ...]
    rests: bool = False

    @classmethod
    def of(cls, involutions: Sequence[Involution], rests: bool = False) -> "Family | None":
        """The family of these involutions on positions, if they make one. Only sectors can rest."""
        first = involutions[0]
        if not isinstance(first, SectorInvolution):
            return None if rests else _of_events(involutions)
        sectors = [v for v in involutions if isinstance(v, SectorInvolution)]
        values = [v.value for v in sectors if v.family_key == first.family_key]
        if len(set(values)) < len(involutions):
            return None
        mask = (1 << len(first.parities)) - 1
        members = tuple(Member((Cube(mask, value),), 1, 0) for value in values)
        parities, word = _selector_and_word(first.wires, first.letters, first.parities)
        return cls(tuple(involutions), parities, word, members, rests)

    @property
    def gain(self) -> int:
        """The size of every member's slope."""
        return abs(self.members[0].slope)

    @cached_property
    def is_complete(self) -> bool:
        """Whether every state selects a member."""
        bits = len(self.parities)
        cubes = (cube for member in self.members for cube in member.cubes)
        return sum(1 << (bits - cube.mask.bit_count()) for cube in cubes) == 1 << bits

    @property
    def num_ancillas(self) -> int:
        """One if it acts on states that select no member."""
        return int(not (self.rests or self.is_complete))

    @property
    def rough_gates(self) -> int:
        """About how many gates select the member, apart from those that move its register."""
        flags = sum(2 * len(member.cubes) + 2 for member in self.members)
        return flags + sum(map(len, self.parities)) + (self.word.rough_gates if self.word else 0)

    @QueuingManager.stop_recording()
    def rotation(self, labels: Sequence[Wire]) -> tuple[Gates, list[Wire]]:
        """Gates that put each parity, and then V, on a wire of its own; and those wires."""
        words = parity_words([labels[wire] for wire in wires] for wires in self.parities)
        words += [self.word.relabel(labels).word] if self.word else []
        gates, wires = onto_own_wires(words)
        return lower(gates), wires


@lru_cache(maxsize=1 << 14)
def _selector_and_word(
    wires: tuple[int, ...], letters: str, parities: tuple[tuple[int, ...], ...]
) -> tuple[tuple[tuple[int, ...], ...], PauliInvolution]:
    """What sectors of one key share. A large RDM asks for each of these many times."""
    sector = SectorInvolution(wires, letters, parities, 0)
    return sector.parity_wires, PauliInvolution.of(sector.word)


def _of_events(involutions: Sequence[Involution]) -> Family | None:
    union, wires = _Events(), sorted({wire for v in involutions for wire in v.wires})
    events = [event for v in involutions if (event := v.event()) and union.take(event)]
    if len(events) < len(involutions):
        return None

    def packed(bits: int) -> int:
        return sum((bits >> wire & 1) << place for place, wire in enumerate(reversed(wires)))

    members = tuple(
        Member(tuple(Cube(*map(packed, cube)) for cube in cubes), slope, -slope // 2)
        for cubes, slope in events
    )
    return Family(tuple(involutions), tuple((wire,) for wire in wires), None, members)


def find_families(involutions: Sequence[Involution]) -> list[tuple[list[int], int]]:
    """The places of each family of two or more among involutions on positions, with its gain."""
    sectors: dict[Hashable, list[int]] = {}
    unions: list[tuple[_Events, list[int]]] = []
    homes: dict[Hashable, tuple[_Events, list[int]]] = {}
    for place, involution in enumerate(involutions):
        if involution.family_key is not None:
            sectors.setdefault(involution.family_key, []).append(place)
        elif (event := involution.event()) is not None:
            # An event is likeliest to fit beside the last one on its wires.
            last = [homes[involution.wires]] if involution.wires in homes else []
            home = next((h for h in last + unions[-_MOST_OPEN:] if h[0].take(event)), None)
            if home is None:
                unions.append(home := (_Events(), []))
                home[0].take(event)
            home[1].append(place)
            homes[involution.wires] = home
    found = [(places, 1) for places in sectors.values()] + [(places, 2) for _, places in unions]
    return [(places, gain) for places, gain in found if len(places) > 1]
