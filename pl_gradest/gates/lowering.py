"""Lower any unitary circuit to plain gates that every device runs alike, and invert those.

Devices disagree about everything else: some reset the wires of a ``StatePrep`` in mid-circuit,
some reject a ``GlobalPhase``, and lightning takes a slow path for many adjoints. So U is lowered
once, here, and its inverse is made from that same list.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import DecompositionUndefinedError, Operator
from pennylane.ops import Adjoint, ControlledOp
from pennylane.queuing import QueuingManager
from scipy import sparse

from pl_gradest import limits
from pl_gradest.gates.lists import Gates, Wire, map_distinct
from pl_gradest.gates.parameters import constant_gates, is_traced
from pl_gradest.gates.recording import refuse_non_unitary

_SELF_INVERSE = frozenset(
    {qml.X, qml.Y, qml.Z, qml.H, qml.CNOT, qml.CY, qml.CZ, qml.SWAP, qml.CSWAP, qml.Toffoli}
)
_AXIS_ROTATIONS = frozenset({qml.RX, qml.RY, qml.RZ})
_ROTATIONS = _AXIS_ROTATIONS | {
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
_NO_EFFECT = (qml.Identity, qml.Barrier, qml.Snapshot, qml.WireCut)


def controlled(
    base: Operator, controls: Sequence[Wire], values: Sequence[int] | None = None
) -> Operator:
    """An axis rotation under several controls, as the one gate that lightning runs natively."""
    return ControlledOp(base, control_wires=list(controls), control_values=values)


def global_phase(angle: Any, wire: Wire) -> list[Operator]:
    """Multiply by exp(i angle), with gates that survive a control and every export format."""
    return [qml.RZ(-2 * angle, wire), qml.PhaseShift(2 * angle, wire)]


def _checked_unitary(matrix: Any, op: Operator) -> Operator:
    if sparse.issparse(matrix):
        matrix = matrix.toarray()
    if not is_traced(matrix):
        dense = qml.math.toarray(matrix)
        if not np.allclose(
            dense @ dense.conj().swapaxes(-1, -2), np.eye(dense.shape[-1]), atol=1e-6
        ):
            raise ValueError(f"{op.name} is not unitary. state_prep must hold unitary gates only.")
    return qml.QubitUnitary(matrix, op.wires)


def _matrix(op: Operator) -> Any:
    # PennyLane's differentiable matrix of an evolution by a sum can be wrong, so avoid it.
    if qml.math.get_interface(*op.data) == "autograd" and not any(map(is_traced, op.data)):
        (op,) = constant_gates([op], op.name)
    return op.matrix() if op.has_matrix else op.sparse_matrix()


def _expand(op: Operator) -> Sequence[Operator] | None:
    if isinstance(op, qml.StatePrep) and sparse.issparse(op.data[0]):
        return [qml.StatePrep(op.data[0].toarray().ravel(), op.wires)]
    try:
        return op.decomposition() if op.has_decomposition else None
    except DecompositionUndefinedError:
        return None


def _lower(op: Operator, phase_wire: Wire | None) -> Iterator[Operator]:
    kind = type(op)
    if kind in _SELF_INVERSE or kind in _ROTATIONS or kind is qml.Rot:
        yield op
    elif kind is ControlledOp and type(op.base) in _AXIS_ROTATIONS:
        yield controlled(op.base, op.control_wires, op.control_values) if op.work_wires else op
    elif kind is qml.MultiControlledX:
        yield qml.MultiControlledX(op.wires, op.control_values) if op.work_wires else op
    elif kind is qml.QubitUnitary:
        yield _checked_unitary(op.data[0], op)
    elif kind is qml.GlobalPhase:
        if phase_wire is not None:
            yield from global_phase(-op.data[0], phase_wire)
    elif isinstance(op, Adjoint):
        yield from invert(tuple(_lower(op.base, phase_wire)))
    elif not isinstance(op, _NO_EFFECT):
        refuse_non_unitary(op)
        parts = _expand(op)
        if parts is not None:
            for part in parts:
                yield from _lower(part, phase_wire)
        elif len(op.wires) <= limits.MAX_DENSE_WIRES and (op.has_matrix or op.has_sparse_matrix):
            yield _checked_unitary(_matrix(op), op)
        else:
            raise ValueError(
                f"{op.name} has no decomposition, and no matrix on at most "
                f"{limits.MAX_DENSE_WIRES} wires. Write that part of state_prep in gates."
            )


@QueuingManager.stop_recording()
def lower(gates: Iterable[Operator], phase_wire: Wire | None = None) -> Gates:
    """Plain gates for the same unitary. Global phases go on ``phase_wire``, or are dropped."""
    return tuple(plain for gate in gates for plain in _lower(gate, phase_wire))


def _inverse(gate: Operator) -> Operator:
    kind = type(gate)
    if kind in _ROTATIONS:
        return kind(-gate.data[0], wires=gate.wires)
    if kind is ControlledOp:
        return controlled(_inverse(gate.base), gate.control_wires, gate.control_values)
    if kind is qml.Rot:
        return qml.Rot(*(-angle for angle in reversed(gate.data)), wires=gate.wires)
    if kind is qml.QubitUnitary:
        return qml.QubitUnitary(qml.math.conj(qml.math.moveaxis(gate.data[0], -2, -1)), gate.wires)
    return gate if kind in _SELF_INVERSE or kind is qml.MultiControlledX else gate.adjoint()


@QueuingManager.stop_recording()
def invert(gates: Sequence[Operator]) -> Gates:
    """The exact inverse of gates from :func:`lower`."""
    return map_distinct(_inverse, gates[::-1])


def _undoes(first: Operator, second: Operator) -> bool:
    if type(first) is not type(second) or first.wires.labels != second.wires.labels:
        return False
    if type(first) in _AXIS_ROTATIONS:
        return bool(first.data[0] == -second.data[0])
    return type(first) in _SELF_INVERSE


def cancel(gates: Sequence[Operator]) -> Gates:
    """Remove constant gates that meet their inverses, in one pass."""
    kept: dict[int, Operator] = {}
    stacks: dict[Wire, list[int]] = defaultdict(list)
    for position, gate in enumerate(gates):
        below = [stacks[wire] for wire in gate.wires]
        top = below[0][-1] if below[0] else None
        if top is not None and all(s[-1:] == [top] for s in below) and _undoes(kept[top], gate):
            del kept[top]
            for stack in below:
                stack.pop()
        else:
            kept[position] = gate
            for stack in below:
                stack.append(position)
    return tuple(kept.values())


def prepare(gates: Iterable[Operator], what: str = "state_prep") -> Gates:
    """Plain gates with finite, constant parameters: the form in which U is run."""
    gates = constant_gates(gates, what)
    for gate in gates:
        if not all(sparse.issparse(value) or np.isfinite(value).all() for value in gate.data):
            raise ValueError(f"{gate.name} in {what} has a parameter that is NaN or infinite.")
    return lower(gates)
