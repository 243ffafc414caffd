"""The steps that follow U in the Hadamard test: one description that serves every job.

A step is a *probe*, exp(-i y V) for an involution V and the number y in its register, or a plain
unitary such as a time evolution. Expectation values need probes alone. Correlation functions put
evolutions between them, and circuit gradients put them between the gates of the ansatz.

Wires are positions: the system's come first, then the probes' ancillas, then those of the closing
involution.
"""

import weakref
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import TypeVar

from pl_gradest.bits import eliminate, pauli_masks
from pl_gradest.gates import Gates, Wire, cancel, effort, invert, positions_of, relabel
from pl_gradest.gates.counting import Counts, count
from pl_gradest.observables.families import Family
from pl_gradest.observables.forms import canonical
from pl_gradest.observables.kinds.involution import Involution
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.reading import Observables

_Found = TypeVar("_Found")


@dataclass(frozen=True)
class Unitary:
    """Plain gates that run ``repeats`` times, never controlled, and evolve for ``duration``."""

    gates: Gates
    repeats: int = 1
    duration: float = 0.0

    def on(self, wires: Sequence[Wire]) -> Gates:
        """Return the gates of all repeats, with each position replaced by its label."""
        used = {position for gate in self.gates for position in gate.wires}
        return relabel(self.gates, {position: wires[position] for position in used}) * self.repeats


Step = Unitary | Involution | Family
"""An involution V is a probe: exp(-i y V), with y from its own register. A family is one too."""


def count_gates(steps: Iterable[Step]) -> int:
    """About how many gates the steps take, apart from each probe's rotations."""
    return sum(
        effort(step.gates) * step.repeats if isinstance(step, Unitary) else 2 * step.rough_gates
        for step in steps
    )


@dataclass(frozen=True)
class Program:
    """Steps on ``num_system`` wires, and perhaps an involution C that closes them.

    Without C, probe j measures the mean of its V in the state that the unitaries before it leave.
    With C, which runs under the test wire, it measures -Im<C V>.
    """

    num_system: int
    steps: tuple[Step, ...]
    closing: Involution | None = None

    @cached_property
    def _places(self) -> tuple[list[int], list[int]]:
        places: tuple[list[int], list[int]] = [], []
        for place, step in enumerate(self.steps):
            places[isinstance(step, Unitary)].append(place)
        return places

    @cached_property
    def probe_steps(self) -> tuple[Involution | Family, ...]:
        """The steps that are probes. A family is one step, however many registers it has."""
        return tuple(step for step in self.steps if not isinstance(step, Unitary))

    @cached_property
    def probes(self) -> tuple[Involution, ...]:
        """The involutions whose means are estimated, one for each register."""
        return tuple(
            involution
            for step in self.probe_steps
            for involution in (step.involutions if isinstance(step, Family) else [step])
        )

    @cached_property
    def frames(self) -> tuple[int, ...]:
        """For each probe, the number of unitaries before it."""
        return tuple(place - count for count, place in enumerate(self._places[0]))

    @property
    def members_by_frame(self) -> list[list[int]]:
        """The probes in groups that look at one and the same state."""
        members: dict[int, list[int]] = {}
        for member, frame in enumerate(self.frames):
            members.setdefault(frame, []).append(member)
        return list(members.values())

    @cached_property
    def probe_ancillas(self) -> int:
        """How many ancillas the probes share."""
        return max((step.num_ancillas for step in self.probe_steps), default=0)

    @property
    def num_wires(self) -> int:
        """The system's wires and all ancillas."""
        closing = 0 if self.closing is None else self.closing.num_ancillas
        return self.num_system + self.probe_ancillas + closing

    def select(self, members: Iterable[int]) -> "Program":
        """The program with these probes alone, in their old order."""
        probes, unitaries = self._places
        kept = [probes[member] for member in members]
        if self.closing is None:
            last = max(kept, default=-1)
            unitaries = [place for place in unitaries if place < last]
        steps = tuple(self.steps[place] for place in sorted(kept + unitaries))
        return Program(self.num_system, steps, self.closing)

    @cached_property
    def commutes(self) -> bool:
        """Whether the body holds only Pauli words, and they all commute."""
        basis, width = list[int](), self.num_system
        for step in self.body:
            if not isinstance(step, PauliInvolution):
                return False
            flips, signs = pauli_masks(zip(step.wires, step.letters, strict=True))
            # A product of earlier words commutes with them, so only new ones are checked.
            if remainder := eliminate(basis, flips << width | signs)[0]:
                if any((other & (signs << width | flips)).bit_count() % 2 for other in basis):
                    return False
                basis.append(remainder)
        return self.closing is None

    @property
    def lead(self) -> tuple[Unitary, ...]:
        """The first unitaries, which count as part of U. With C, all steps make one query."""
        count = self.frames[0] if self.frames and self.closing is None else 0
        return tuple(step for step in self.steps[:count] if isinstance(step, Unitary))

    @property
    def lead_counts(self) -> Counts:
        """The gates of :attr:`lead`, which every query adds to those of U."""
        return sum((unitary.repeats * count(unitary.gates) for unitary in self.lead), Counts())

    def query_size(self, state_prep_gates: int) -> tuple[int, float]:
        """Count the gates and the evolution time of one query: U followed by :attr:`lead`."""
        return state_prep_gates + count_gates(self.lead), sum(step.duration for step in self.lead)

    @property
    def body(self) -> tuple[Step, ...]:
        """The steps after :attr:`lead`."""
        return self.steps[len(self.lead) :]

    def preparation(self, state_prep: Gates, wires: Sequence[Wire]) -> Gates:
        """U, given in plain gates on these wires, followed by :attr:`lead`."""
        return (*state_prep, *(gate for unitary in self.lead for gate in unitary.on(wires)))

    def links(self, wires: Sequence[Wire]) -> list[tuple[Gates, Wire]]:
        """For each probe, and then for C: the gates that lead up to it, and the wire it acts on.

        For a family, that is the list of wires from its ``rotation``. The last basis change is not
        undone, since only the test wire is looked at afterwards.
        """
        ancillas = wires[self.num_system : self.num_wires]
        stops: list[tuple[Step, Sequence[Wire]]] = [(step, ancillas) for step in self.body]
        if self.closing is not None:
            stops.append((self.closing, ancillas[self.probe_ancillas :]))
        links: list[tuple[Gates, Wire]] = []
        pending: Gates = ()
        after_word = False
        for step, spare in stops:
            if isinstance(step, Unitary):
                pending += step.on(wires)
            else:
                rotation, wire = (
                    step.rotation(wires)
                    if isinstance(step, Family)
                    else step.relabel(wires).rotation(spare)
                )
                meets_word = after_word and isinstance(step, PauliInvolution)
                gates = pending + rotation
                links.append((cancel(gates) if meets_word else gates, wire))
                pending = invert(rotation)
            after_word = isinstance(step, PauliInvolution)
        return links


def expectation_program(
    observables: Observables, other_wires: Iterable[Wire]
) -> tuple[tuple[Wire, ...], Program]:
    """The system's labels, and the program that probes each involution right after U."""
    labels = canonical({*other_wires, *observables.wires})
    positions = positions_of(labels)
    probes = tuple(involution.relabel(positions) for involution in observables.involutions)
    return labels, Program(len(labels), probes)


def once_per_program(work: Callable[..., _Found]) -> Callable[..., _Found]:
    """Keep what ``work(program, *arguments)`` finds, for as long as that program lives.

    The ways to bound one job's errors share its program. It is known by its identity, since
    comparing two programs is slow, and equal matrices may have different eigenvectors.
    """
    kept: dict[int, dict[Hashable, _Found]] = {}

    @wraps(work)
    def remembering(program: Program, *arguments: Hashable) -> _Found:
        if (own := kept.get(id(program))) is None:
            own = kept[id(program)] = {}
            weakref.finalize(program, kept.pop, id(program), None)
        if arguments not in own:
            own[arguments] = work(program, *arguments)
        return own[arguments]

    return remembering
