"""Count a circuit's gates from its numbers, in Clifford gates, T, Toffoli and rotations."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

import pennylane as qml
from pennylane import estimator as qre
from pennylane.operation import Operator

from pl_gradest.circuits.registers import window_state
from pl_gradest.gates import controlled
from pl_gradest.planning.rounds import Round
from pl_gradest.templates.grid_qft import grid_transform

ROTATION = "rotation"
EXACT_GATES = ("X", "Y", "Z", "Hadamard", "S", "CNOT", "T", "Toffoli")

_AXES = ("RX", "RY", "RZ")
_AROUND_RZ = {qml.RX: {"Hadamard": 2}, qml.RY: {"Hadamard": 2, "S": 2}, qml.RZ: {}}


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
    def of_estimate(cls, estimate: qre.Resources | Operator) -> "Counts":
        """Anything that ``qml.estimator`` takes, with its rotations left whole."""
        resources = qre.estimate(estimate, gate_set={*EXACT_GATES, *_AXES})
        gates = Counter[str]()
        for name, count in resources.gate_counts.items():
            gates[ROTATION if name in _AXES else name] += int(count)
        return cls(gates, resources.zeroed_wires + resources.any_state_wires)


def _eighths(gate: Operator) -> int | None:
    """An axis rotation's angle in eighths of a turn, if it is a whole number of them."""
    if type(gate) not in _AROUND_RZ and type(gate) is not qml.PhaseShift:
        return None
    eighths = abs(float(gate.data[0])) / (math.pi / 4)
    return round(eighths) % 4 if abs(eighths - round(eighths)) < 1e-13 else None


def _count_one(gate: Operator) -> Counts:
    eighths = _eighths(gate)
    if eighths is None:
        return Counts.of_estimate(gate)
    # qml.estimator would synthesise even a basis change as if its angle were arbitrary.
    around = _AROUND_RZ.get(type(gate), {})
    return Counts(Counter(around) + Counter(T=eighths % 2, S=eighths // 2))


@qml.QueuingManager.stop_recording()
def count(gates: Iterable[Operator]) -> Counts:
    """The counts of plain gates. ``qml.estimator`` sees one gate of each kind."""
    examples: dict[Hashable, Operator] = {}
    kinds = Counter[Hashable]()
    for gate in gates:
        zeros = sum(not value for value in getattr(gate, "control_values", ()))
        kind = gate.name, len(gate.wires), zeros, _eighths(gate)
        examples.setdefault(kind, gate)
        kinds[kind] += 1
    return sum((times * _count_one(examples[kind]) for kind, times in kinds.items()), Counts())


@qml.QueuingManager.stop_recording()
def count_round(
    round_: Round, system_wires: int, links: Sequence[Operator], last_bits: int
) -> Counts:
    """One shot without U. ``links`` lead from probe to probe, and the last has ``last_bits``."""
    total, signs = Counts(), int(round_.oracle == "signed")
    for register, size, *_ in round_.blocks:
        wires = range(register.bits)
        total += size * count([*window_state(register.taps, wires), *grid_transform(wires)])

    probes = sum(block.size for block in round_.blocks)
    oracle = (
        count([qml.RX(math.pi / 2, 0), qml.H(0), *links])
        + signs * count([qml.H(0), qml.CZ([0, 1])])
        + (2 * probes + signs * (2 * probes - 1)) * count([qml.CNOT([0, 1])])
        + (2 * round_.register_wires - last_bits) * count([qml.IsingZZ(1.0, [0, 1])])
    )
    calls, terms, inputs = round_.oracle_calls, len(round_.terms), 1 + system_wires + signs
    about_zero = controlled(qml.RY(1.0, inputs), range(inputs), [0] * inputs)
    return (
        total
        + calls * oracle
        + (calls + terms) * count([qml.Rot(1.0, 1.0, 1.0, 0)])
        + calls // 2 * count([qml.CRY(1.0, [0, 1])])
        + (calls // 2 - terms) * count([about_zero])
    )
