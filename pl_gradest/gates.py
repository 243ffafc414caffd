"""Lower any unitary circuit to plain gates that every device runs alike, and invert those.

Devices disagree about everything else: some reset the wires of a ``StatePrep`` in mid-circuit,
some reject a ``GlobalPhase``, and lightning takes a slow path for many adjoints. So U is lowered
once, here, and its inverse is made from that same list.
"""

import inspect
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.allocation import Allocate, Deallocate
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Channel, DecompositionUndefinedError, Operator
from pennylane.ops import Adjoint, Conditional, ControlledOp, Evolution, MidMeasure, PauliMeasure
from pennylane.ops.functions import bind_new_parameters
from pennylane.queuing import AnnotatedQueue, QueuingManager
from pennylane.tape import QuantumScript
from scipy import sparse

from pl_gradest import limits

Gates = tuple[Operator, ...]
Wire = Any
"""A label of any hashable type, or a position in a list of labels."""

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
_NOT_UNITARY = {
    (MidMeasure, PauliMeasure, Conditional, MeasurementProcess): "measures or resets",
    (Channel, qml.QubitDensityMatrix): "is noisy",
    (Allocate, Deallocate): "allocates wires",
}


@bind_new_parameters.register
def _bind_evolution(op: Evolution, params: Sequence[Any]) -> Evolution:
    """PennyLane's own rule fails if the generator has coefficients, which ``data`` leaves out."""
    return Evolution(op.base, params[0])


def _refuse_non_unitary(op: Any) -> None:
    for kinds, fault in _NOT_UNITARY.items():
        if isinstance(op, kinds):
            raise ValueError(
                f"The state preparation {fault} ({type(op).__name__}). The algorithm also runs "
                "it backwards, so state_prep must hold unitary gates only."
            )


def required_arguments(function: Callable[..., Any]) -> int:
    """How many positional arguments a function cannot do without."""
    return sum(
        p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        for p in inspect.signature(function, follow_wrapped=False).parameters.values()
    )


def record(circuit: Any, name: str = "state_prep") -> Gates:
    """The operations of a quantum function without arguments, an operator, a tape or a list.

    They are taken out of the QNode being recorded, if any: the template will apply them.
    """
    if isinstance(circuit, QuantumScript):
        QueuingManager.remove(circuit)
        queued = list(circuit.circuit)
    elif isinstance(circuit, Operator):
        queued = [circuit]
    elif isinstance(circuit, list | tuple):
        queued = list(circuit)
    elif callable(circuit) and not isinstance(circuit, qml.QNode | type):
        if (required := required_arguments(circuit)) > 0:
            raise TypeError(
                f"{name} must be a quantum function without arguments, but it needs {required}. "
                "Bind them with a lambda or functools.partial."
            )
        with AnnotatedQueue() as queue:
            returned = circuit()
        # A function may hand back an operator that was made, and so queued, somewhere else.
        queued = queue.queue or ([returned] if isinstance(returned, Operator) else [])
    else:
        hint = " For a QNode, use estimate_expvals." if isinstance(circuit, qml.QNode) else ""
        raise TypeError(
            f"{name} must be a quantum function without arguments, an operator or a tape; "
            f"got {type(circuit).__name__}.{hint}"
        )
    gates: list[Operator] = []
    for op in queued:
        _refuse_non_unitary(op)
        if isinstance(op, QuantumScript):
            gates.extend(record(op, name))
        elif isinstance(op, Operator):
            QueuingManager.remove(op)
            gates.append(op)
        else:
            raise TypeError(f"{name} must hold operators only; got {type(op).__name__}.")
    return tuple(gates)


def wires_of(gates: Iterable[Operator]) -> list[Wire]:
    """Every wire that the gates or their decompositions may touch, in order of appearance."""
    wires: dict[Wire, None] = {}
    for gate in gates:
        wires.update(dict.fromkeys(gate.wires))
        wires.update(dict.fromkeys(gate.hyperparameters.get("work_wires") or ()))
    return list(wires)


def distinct(gates: Iterable[Operator]) -> list[Operator]:
    """Each gate object once. A long circuit repeats a few of them many times."""
    return list({id(gate): gate for gate in gates}.values())


def map_distinct(function: Callable[[Operator], Operator], gates: Sequence[Operator]) -> Gates:
    """The function of each gate, worked out once for a gate that recurs."""
    images = {id(gate): function(gate) for gate in distinct(gates)}
    return tuple(images[id(gate)] for gate in gates)


def controlled(
    base: Operator, controls: Sequence[Wire], values: Sequence[int] | None = None
) -> Operator:
    """An axis rotation under several controls, as the one gate that lightning runs natively."""
    return ControlledOp(base, control_wires=list(controls), control_values=values)


def global_phase(angle: Any, wire: Wire) -> list[Operator]:
    """Multiply by exp(i angle), with gates that survive a control and every export format."""
    return [qml.RZ(-2 * angle, wire), qml.PhaseShift(2 * angle, wire)]


def is_traced(value: Any) -> bool:
    """Whether a derivative is being taken through ``value``, or it is being compiled."""
    return type(value).__name__ == "ArrayBox" or (
        qml.math.get_interface(value) == "jax" and "Tracer" in type(value).__name__
    )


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
        _refuse_non_unitary(op)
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


@QueuingManager.stop_recording()
def relabel(gates: Sequence[Operator], wire_map: Mapping[Wire, Wire]) -> Gates:
    """The gates on other wires. A gate that stays where it is, is not copied."""
    moved = {old for old, new in wire_map.items() if old != new}
    if not moved:
        return tuple(gates)
    return map_distinct(
        lambda g: g if moved.isdisjoint(wires_of([g])) else g.map_wires(wire_map), gates
    )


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


def effort(gates: Iterable[Operator]) -> int:
    """About how many elementary gates these are worth, where a matrix counts by its size."""
    return sum(2 << len(gate.wires) if type(gate) is qml.QubitUnitary else 1 for gate in gates)


def free_wires(taken: Iterable[Wire], count: int) -> list[int]:
    """The ``count`` smallest integer labels that are not taken."""
    used = set(taken)
    return list(itertools.islice((w for w in itertools.count() if w not in used), count))


def no_derivative(what: str) -> ValueError:
    """The error for a derivative that does not exist."""
    return ValueError(
        f"Cannot differentiate or compile through {what}: estimates are decoded from measured "
        "bits. For derivatives of an expectation value, use a plain QNode with "
        "diff_method=pl_gradest.gradient."
    )


def to_constant(value: Any, what: str) -> Any:
    """``value`` as plain NumPy, refusing to lose a derivative on the way."""
    if is_traced(value):
        raise no_derivative(what)
    return value if sparse.issparse(value) else np.asarray(qml.math.toarray(value))


@QueuingManager.stop_recording()
def constant_gates(gates: Iterable[Operator], what: str) -> Gates:
    """The gates with plain NumPy parameters."""
    return tuple(
        gate
        if all(type(value) in (float, int, np.float64, np.ndarray) for value in gate.data)
        else bind_new_parameters(gate, [to_constant(v, what) for v in gate.data])
        for gate in gates
    )


def prepare(gates: Iterable[Operator], what: str = "state_prep") -> Gates:
    """Plain gates with finite, constant parameters: the form in which U is run."""
    gates = constant_gates(gates, what)
    for gate in gates:
        if not all(sparse.issparse(value) or np.isfinite(value).all() for value in gate.data):
            raise ValueError(f"{gate.name} in {what} has a parameter that is NaN or infinite.")
    return lower(gates)
