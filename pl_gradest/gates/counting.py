"""Count plain gates in Clifford gates, T, Toffoli and rotations."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import pennylane as qml
from pennylane import estimator as qre
from pennylane.operation import Operator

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

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(self.gates + other.gates, max(self.ancillas, other.ancillas))

    def __rmul__(self, times: int) -> "Counts":
        gates = Counter({name: times * count for name, count in self.gates.items()})
        return Counts(+gates, self.ancillas if times else 0)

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
    """The counts of one or more circuits over all their shots, and the wires of the widest."""

    counts: Counts
    wires: int

    @classmethod
    def total(cls, parts: Iterable["Circuits"]) -> "Circuits":
        """Add up circuits that run one after another."""
        counts, wires = Counts(), 0
        for part in parts:
            counts, wires = counts + part.counts, max(wires, part.wires)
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
