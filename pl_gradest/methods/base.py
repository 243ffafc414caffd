"""What a method is given, and the two things it must do besides making a schedule."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, singledispatch
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pl_gradest import limits
from pl_gradest.gates import Gates, Wire
from pl_gradest.observables.involutions import PauliInvolution
from pl_gradest.observables.paulis import commuting_partitions
from pl_gradest.planning.demands import Demands, classify
from pl_gradest.planning.options import Options
from pl_gradest.planning.schedule import Schedule
from pl_gradest.planning.windows import Floats
from pl_gradest.templates.program import Program, count_gates


class UnsuitableMethodError(ValueError):
    """The method cannot do this task, though another may."""


@dataclass(frozen=True, eq=False)
class Task:
    """Means in [-1, 1] to estimate. Without a program, they are words of which no two commute."""

    demands: Demands
    order: tuple[int, ...] | None
    """The means in the order of the demands, if not their own."""
    system_wires: int
    program: Program | None = None
    seed: int = 0
    """For the random choices that a method makes before it runs."""

    @classmethod
    def of(
        cls, tolerances: Floats, system_wires: int, program: Program | None, seed: int
    ) -> "Task":
        """The task with one tolerance for each mean."""
        demands, order = classify(tolerances)
        in_order = np.array_equal(order, np.arange(len(order)))
        return cls(
            demands, None if in_order else tuple(order.tolist()), system_wires, program, seed
        )

    @cached_property
    def tolerances(self) -> Floats:
        """The tolerance of each mean's class."""
        ordered = np.repeat([d.tolerance for d in self.demands], [d.size for d in self.demands])
        return ordered if self.order is None else ordered[np.argsort(self.order)]

    @cached_property
    def partitions(self) -> list[list[list[int]]]:
        """Ways to split the means into groups that one measurement reads together."""
        assert self.program is not None
        if len(self.program.probes) > limits.MAX_GROUPED_WORDS:
            raise UnsuitableMethodError(
                f"Commuting groups are found for up to {limits.MAX_GROUPED_WORDS:,} observables. "
                "Choose another method, or pass fewer observables."
            )
        # The tightest tolerance in a group sets its shots, so tight means should meet first.
        by_frame = [
            _partitions(self.program, sorted(members, key=self.tolerances.__getitem__))
            for members in frames_of(self.program)
        ]
        return [
            [group for ways in by_frame for group in ways[min(way, len(ways) - 1)]]
            for way in range(max(map(len, by_frame), default=1))
        ]


def frames_of(program: Program) -> list[list[int]]:
    """The probes in groups that look at one and the same state."""
    members: dict[int, list[int]] = {}
    for member, frame in enumerate(program.frames):
        members.setdefault(frame, []).append(member)
    return list(members.values())


def _partitions(program: Program, members: list[int]) -> list[list[list[int]]]:
    probes = {member: program.probes[member] for member in members}
    words = {m: probe.word for m, probe in probes.items() if isinstance(probe, PauliInvolution)}
    tables = [m for m, probe in probes.items() if probe.diagonal() is not None]
    if tables:
        tables += [m for m, word in words.items() if set(word.values()) == {"Z"}]
    taken = set(tables)
    fixed = [[m] for m in members if m not in words and m not in taken]
    fixed += [sorted(tables)] if tables else []
    free = [m for m in words if m not in taken]
    if not free:
        return [fixed]
    partitions = commuting_partitions([words[m] for m in free])
    return [fixed + [sorted(free[i] for i in group) for group in groups] for groups in partitions]


def refuse_gradient_options(options: Options, method: str) -> None:
    """Refuse what only gradient estimation can honour."""
    if options != options.without_gradient_choices():
        raise ValueError(
            f"preset, repetitions and max_register_qubits shape gradient estimation, and have no "
            f"meaning for method={method!r}. Leave them out."
        )


class Load(NamedTuple):
    """``copies`` circuits of about this size, which take ``shots`` each."""

    wires: int
    gates: int
    shots: float
    evolution_time: float
    """In one shot."""
    copies: int = 1
    emulable: bool = False
    """Whether the emulator can do without its gates."""


def lead_load(program: Program, state_prep_gates: int) -> tuple[int, float]:
    """The gates and the evolution time of one query."""
    lead = program.lead
    return state_prep_gates + count_gates(lead), sum(unitary.duration for unitary in lead)


def counts_tape(gates: Sequence[Operator], wires: Sequence[Wire], shots: int) -> QuantumScript:
    """A circuit that is read as counts, the one measurement that every device gets right."""
    return QuantumScript(gates, [qml.counts(wires=list(wires))], shots=shots, trainable_params=[])


@singledispatch
def build_tapes(
    schedule: Schedule, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> Iterator[QuantumScript]:
    """The circuits in the order of decoding. ``wires`` are the system's, then enough free ones."""
    raise NotImplementedError(type(schedule))


@singledispatch
def list_loads(schedule: Schedule, state_prep_gates: int, program: Program) -> Iterator[Load]:
    """The size of the circuits, without building them."""
    raise NotImplementedError(type(schedule))
