"""Decompose controlled operators exactly. PennyLane's synthesis rounds small angles to zero."""

from collections.abc import Sequence

import numpy as np
import pennylane as qml
from pennylane.allocation import Allocate, Deallocate
from pennylane.operation import Operator
from pennylane.ops import Controlled, Prod
from scipy import linalg

from pl_gradest import limits
from pl_gradest.gates.lists import Gates, Wire
from pl_gradest.gates.matrices import as_matrix_gate
from pl_gradest.gates.parameters import is_live, to_constant
from pl_gradest.gates.plain import AXIS_ROTATIONS, controlled, undoes
from pl_gradest.gates.states import diagonal_gates

_NAMED = {
    (qml.X, 1): qml.CNOT,
    (qml.X, 2): qml.Toffoli,
    (qml.Y, 1): qml.CY,
    (qml.Z, 1): qml.CZ,
    (qml.SWAP, 1): qml.CSWAP,
    (qml.RX, 1): qml.CRX,
    (qml.RY, 1): qml.CRY,
    (qml.RZ, 1): qml.CRZ,
    (qml.PhaseShift, 1): qml.ControlledPhaseShift,
}


def _under(gates: Sequence[Operator], controls: list[Wire], values: list[int]) -> Operator:
    return Controlled(Prod(*gates[::-1]), controls, values)


def _matrix_parts(gate: Operator, controls: list[Wire], values: list[int]) -> list[Operator]:
    """Control a matrix. With several controls it is cheaper to control its eigenphases alone."""
    whole = Controlled(gate, controls, values)
    fits = len(controls) == 1 and len(whole.wires) <= limits.MAX_DENSE_WIRES
    if fits or gate.batch_size is not None or is_live(gate.data[0]):
        return [as_matrix_gate(whole)]
    triangle, vectors = linalg.schur(to_constant(gate.data[0], gate.name), output="complex")
    return [
        qml.QubitUnitary(vectors.conj().T, gate.wires),
        _under(diagonal_gates(np.angle(triangle.diagonal()), gate.wires), controls, values),
        qml.QubitUnitary(vectors, gate.wires),
    ]


def _gate_parts(gate: Operator, controls: list[Wire], values: list[int]) -> list[Operator]:
    if isinstance(gate, Controlled):
        controls, values = [*controls, *gate.control_wires], [*values, *gate.control_values]
        gate = gate.base
    kind, wires = type(gate), [*controls, *gate.wires]
    if all(values) and (kind, len(controls)) in _NAMED:
        return [_NAMED[kind, len(controls)](*gate.data, wires=wires)]
    if kind in (Allocate, Deallocate):
        return [gate]
    if kind is qml.X:
        return [qml.MultiControlledX(wires, control_values=values)]
    if kind in AXIS_ROTATIONS:
        return [controlled(gate, controls, values)]
    if kind is qml.QubitUnitary:
        return _matrix_parts(gate, controls, values)
    if kind is qml.GlobalPhase:
        flip = [] if values[-1] else [qml.X(controls[-1:])]
        shift = [*flip, qml.PhaseShift(-gate.data[0], controls[-1:]), *flip]
        return [_under(shift, controls[:-1], values[:-1])] if controls[:-1] else shift
    return [_under(gate.decomposition(), controls, values)]


def _conjugates(first: Operator, last: Operator) -> bool:
    return all(isinstance(v, float) for v in (*first.data, *last.data)) and undoes(first, last)


def controlled_parts(op: Controlled, base: Gates) -> list[Operator]:
    """Decompose ``op`` one step, given its base as elementary gates and global phases."""
    controls, values = list(op.control_wires), list(op.control_values)
    if not controls:
        return list(base)
    # A change of basis that is undone at the end needs no control.
    start, stop = 0, len(base)
    while stop - start > 1 and _conjugates(base[start], base[stop - 1]):
        start, stop = start + 1, stop - 1
    inner = (part for gate in base[start:stop] for part in _gate_parts(gate, controls, values))
    return [*base[:start], *inner, *base[stop:]]
