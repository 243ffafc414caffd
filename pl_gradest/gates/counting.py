"""Count plain gates in Clifford gates, T, Toffoli and rotations."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pennylane as qml
from pennylane import estimator as qre
from pennylane.operation import Operator
from pennylane.ops import Adjoint

ROTATION = "rotation"
EXACT_GATES = ("X", "Y", "Z", "Hadamard", "S", "CNOT", "T", "Toffoli")

_AXES = ("RX", "RY", "RZ")
# For each gate: the share of its angle in each of its rotations, and what makes that one an RZ.
_AS_RZ: dict[type, tuple[float, dict[str, int]]] = {
    qml.RX: (1, {"Hadamard": 2}),
    qml.RY: (1, {"Hadamard": 2, "S": 2}),
    qml.RZ: (1, {}),
    qml.PhaseShift: (1, {}),
    qml.ControlledPhaseShift: (0.5, {}),
}


@dataclass(frozen=True)
class Counts:
    """Gates by name, and the ancillas that their Clifford and Toffoli forms borrow."""

    gates: Counter[str] = field(default_factory=Counter)
    ancillas: int = 0
    flips: tuple[tuple[int, int], ...] = ()
    """Each number n > 2 of controls, and how many X gates have it. Each borrows n - 2 ancillas."""

    def __add__(self, other: "Counts") -> "Counts":
        flips = Counter(dict(self.flips)) + Counter(dict(other.flips))
        ancillas = max(self.ancillas, other.ancillas)
        return Counts(self.gates + other.gates, ancillas, tuple(flips.items()))

    def __rmul__(self, times: int) -> "Counts":
        gates = Counter({name: times * count for name, count in self.gates.items()})
        flips = tuple((controls, times * count) for controls, count in self.flips)
        return Counts(gates, self.ancillas, flips) if times else Counts()

    def within(self, ancillas: float) -> "Counts":
        """Recount plain gates, with one ancilla for each X gate that would borrow more than these.

        The usual form keeps a temporary AND on an ancilla for each control past the second. Khattar
        and Gidney (arXiv:2407.17966, section 5.1) keep all but the first on the controls
        themselves, where each takes a Toffoli gate and an X to compute, and again to erase.
        """
        moved = sum(times * (n - 3) for n, times in self.flips if n - 2 > ancillas)
        if not moved:
            return self
        on_ancillas = moved * count([both := qml.TemporaryAND(range(3)), Adjoint(both)])
        gates = self.gates + Counter(Toffoli=2 * moved, X=2 * moved) - on_ancillas.gates
        return Counts(gates, max((n - 2 for n, _ in self.flips if n - 2 <= ancillas), default=1))

    @classmethod
    def of(cls, **gates: int) -> "Counts":
        """Make counts from the number of each gate, given by its name."""
        return cls(+Counter(gates))

    @classmethod
    def of_estimate(cls, estimate: qre.Resources | Operator) -> "Counts":
        """Count anything that ``qml.estimator`` takes, without synthesising its rotations."""
        resources = qre.estimate(estimate, gate_set={*EXACT_GATES, *_AXES})
        gates = Counter[str]()
        for name, count in resources.gate_counts.items():
            gates[ROTATION if name in _AXES else name] += int(count)
        return cls(gates, resources.zeroed_wires + resources.any_state_wires)


class Circuits(NamedTuple):
    """Circuits that are alike: the gates outside U in one shot, and the shots of them all."""

    counts: Counts
    wires: int
    shots: int = 1
    queries: int = 0
    """In one shot."""

    @classmethod
    def total(cls, parts: Iterable["Circuits"]) -> "Circuits":
        """Add up all shots of these circuits, as if they were one long circuit."""
        counts, wires = Counts(), 0
        for part in parts:
            counts, wires = counts + part.shots * part.counts, max(wires, part.wires)
        return cls(counts, wires)


class _Kind(NamedTuple):
    """All that a gate's counts depend on."""

    name: str
    wires: int
    zero_controls: int
    eighths: int | None
    """The angle of its rotations in units of pi / 4, if that is a whole number."""
    is_short: bool
    """Whether it is a ``Rot`` without its last rotation."""


def _eighths(gate: Operator) -> int | None:
    if type(gate) not in _AS_RZ:
        return None
    eighths = _AS_RZ[type(gate)][0] * abs(float(gate.data[0])) / (math.pi / 4)
    whole = math.isclose(eighths, round(eighths), rel_tol=1e-15, abs_tol=1e-13)
    return round(eighths) % 4 if whole else None


def _kind(gate: Operator) -> _Kind:
    zeros = sum(not value for value in getattr(gate, "control_values", ()))
    is_short = type(gate) is qml.Rot and bool(gate.data[2] == 0)
    return _Kind(gate.name, len(gate.wires), zeros, _eighths(gate), is_short)


def _count_one(gate: Operator, kind: _Kind) -> Counts:
    if kind.is_short:
        return Counts.of(rotation=2)
    counts = Counts.of_estimate(gate)
    if (controls := len(getattr(gate, "control_wires", ()))) > 2:
        # A controlled rotation is two half rotations, each followed by a controlled X.
        return replace(counts, flips=((controls, 2 if gate.num_params else 1),))
    if kind.eighths is None:
        return counts
    # qml.estimator would synthesise even a basis change as if its angle were arbitrary.
    exact = Counts.of(**_AS_RZ[type(gate)][1]) + Counts.of(T=kind.eighths % 2, S=kind.eighths // 2)
    return counts.gates.pop(ROTATION) * exact + counts


_KNOWN: dict[_Kind, Counts] = {}


@qml.QueuingManager.stop_recording()
def count(gates: Iterable[Operator]) -> Counts:
    """The counts of plain gates. ``qml.estimator`` sees one gate of each kind."""
    kinds = Counter[_Kind]()
    for gate in gates:
        kind = _kind(gate)
        kinds[kind] += 1
        if kind not in _KNOWN:
            _KNOWN[kind] = _count_one(gate, kind)
    return sum((times * _KNOWN[kind] for kind, times in kinds.items()), Counts())
