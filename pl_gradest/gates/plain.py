"""The "plain" gates, a set that every device runs in the same way, and their inverses."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import pennylane as qml
from pennylane.allocation import Allocate, Deallocate
from pennylane.operation import Operator
from pennylane.ops import ControlledOp
from pennylane.queuing import QueuingManager

from pl_gradest.gates.lists import Gates, Wire, map_distinct

_SELF_INVERSE = frozenset(
    {qml.X, qml.Y, qml.Z, qml.H, qml.CNOT, qml.CY, qml.CZ, qml.SWAP, qml.CSWAP, qml.Toffoli}
)
AXIS_ROTATIONS = frozenset({qml.RX, qml.RY, qml.RZ})
_ROTATIONS = AXIS_ROTATIONS | {
    qml.PhaseShift,
    qml.CRX,
    qml.CRY,
    qml.CRZ,
    qml.ControlledPhaseShift,
    qml.IsingXX,
    qml.IsingYY,
    qml.IsingZZ,
    qml.MultiRZ,
    qml.SingleExcitation,
    qml.DoubleExcitation,
}
ELEMENTARY = _SELF_INVERSE | _ROTATIONS | {qml.Rot}
"""The other plain gates are ``MultiControlledX``, ``QubitUnitary`` and :func:`controlled`."""


def controlled(
    base: Operator, controls: Sequence[Wire], values: Sequence[int] | None = None
) -> Operator:
    """An axis rotation under several controls, as the one gate that lightning runs natively."""
    return ControlledOp(base, control_wires=list(controls), control_values=values)


def global_phase(angle: Any, wire: Wire) -> list[Operator]:
    """Multiply by exp(i angle), with gates that survive a control and every export format."""
    return [qml.RZ(-2 * angle, wire), qml.PhaseShift(2 * angle, wire)]


def _inverse(gate: Operator) -> Operator:
    kind = type(gate)
    if kind in _ROTATIONS:
        return kind(-gate.data[0], wires=gate.wires)
    if kind is ControlledOp:
        return controlled(_inverse(gate.base), gate.control_wires, gate.control_values)
    if kind is qml.Rot:
        return qml.Rot(*(-angle for angle in reversed(gate.data)), wires=gate.wires)
    if kind is Allocate:
        # Allocations are not plain gates, but they pass through the adjoint of an operator.
        return Deallocate(gate.wires) if gate.restored else gate
    if kind is Deallocate:
        return Allocate(gate.wires, restored=True)
    if kind is qml.QubitUnitary:
        return qml.QubitUnitary(qml.math.conj(qml.math.moveaxis(gate.data[0], -2, -1)), gate.wires)
    return gate if kind in _SELF_INVERSE or kind is qml.MultiControlledX else gate.adjoint()


@QueuingManager.stop_recording()
def invert(gates: Sequence[Operator]) -> Gates:
    """The exact inverse of plain gates."""
    return map_distinct(_inverse, gates[::-1])


def undoes(first: Operator, second: Operator) -> bool:
    """Whether two constant gates are inverses, judged by their types, wires and angles alone."""
    if type(first) is not type(second) or first.wires.labels != second.wires.labels:
        return False
    if type(first) in AXIS_ROTATIONS:
        return bool(first.data[0] == -second.data[0])
    return type(first) in _SELF_INVERSE


def cancel(gates: Sequence[Operator]) -> Gates:
    """Remove constant gates that meet their inverses, in one pass."""
    kept: dict[int, Operator] = {}
    stacks: dict[Wire, list[int]] = defaultdict(list)
    for position, gate in enumerate(gates):
        below = [stacks[wire] for wire in gate.wires]
        top = below[0][-1] if below[0] else None
        if top is not None and all(s[-1:] == [top] for s in below) and undoes(kept[top], gate):
            del kept[top]
            for stack in below:
                stack.pop()
        else:
            kept[position] = gate
            for stack in below:
                stack.append(position)
    return tuple(kept.values())
