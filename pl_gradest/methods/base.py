"""The record that describes a method, and what all methods share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pl_gradest.circuits.program import Program, count_gates
from pl_gradest.gates import Gates, Wire
from pl_gradest.planning.options import Options
from pl_gradest.planning.schedules.base import Schedule
from pl_gradest.problem import Problem


class CircuitSize(NamedTuple):
    """``copies`` circuits of about this size, which take ``shots`` each."""

    wires: int
    gates: int
    shots: float
    evolution_time: float
    """In one shot."""
    copies: int = 1
    emulable: bool = False
    """Whether the emulator can do without its gates."""


def query_size(program: Program, state_prep_gates: int) -> tuple[int, float]:
    """The gates and the evolution time of one query."""
    lead = program.lead
    return state_prep_gates + count_gates(lead), sum(unitary.duration for unitary in lead)


def counts_tape(gates: Sequence[Operator], wires: Sequence[Wire], shots: int) -> QuantumScript:
    """A circuit that is read as counts, the one measurement that every device gets right."""
    return QuantumScript(gates, [qml.counts(wires=list(wires))], shots=shots, trainable_params=[])


@dataclass(frozen=True)
class Method:
    """One way to estimate means. Each function after the first takes that one's schedule."""

    name: str
    schedule: Callable[[Problem, Options], Schedule]
    tapes: Callable[[Any, Gates, Program, Sequence[Wire]], Iterator[QuantumScript]]
    """Given U, and the system's wires followed by free ones: the circuits, in decoding order."""
    sizes: Callable[[Any, int, Program], Iterator[CircuitSize]]
    """Given the number of gates in U: the size of the circuits, without building them."""
    tunable: bool = False
    """Whether it honours the options that shape gradient estimation."""
    sums: bool = False
    """Whether it can certify values whose errors add in quadrature."""
    in_templates: bool = False
    """Whether its tapes hold U only inside templates."""
