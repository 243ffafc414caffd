"""Lower any unitary circuit to plain gates that every device runs alike.

Devices disagree about everything else: some reset the wires of a ``StatePrep`` in mid-circuit,
some reject a ``GlobalPhase``, and lightning takes a slow path for many adjoints. So U is lowered
once, here, and its inverse is made from that same list.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np
import pennylane as qml
from pennylane.allocation import Allocate, Deallocate
from pennylane.operation import DecompositionUndefinedError, Operator
from pennylane.ops import Adjoint, Controlled, ControlledOp, Exp, Pow, Prod, SProd
from pennylane.queuing import QueuingManager

from pl_gradest import limits
from pl_gradest.gates.decompositions import controlled_parts, exp_parts, pow_parts, real_angle
from pl_gradest.gates.lists import Gates, Wire, check_gate_count
from pl_gradest.gates.matrices import TOLERANCE, NotUnitaryError, as_matrix_gate
from pl_gradest.gates.mps import WHOLE_STATES, canonical_mps, state_wires
from pl_gradest.gates.parameters import (
    constant_gates,
    constant_operator,
    is_live,
    is_traced,
    rebind,
)
from pl_gradest.gates.plain import AXIS_ROTATIONS, ELEMENTARY, controlled, global_phase, invert
from pl_gradest.gates.recording import allocates, refuse_non_unitary, resolve_allocations
from pl_gradest.gates.states import count_state_gates, state_gates, unit_vector
from pl_gradest.internals import undisturbed

_NO_EFFECT = (qml.Identity, qml.Barrier, qml.Snapshot, qml.WireCut)
_STATES = (qml.StatePrep, qml.AmplitudeEmbedding, qml.MottonenStatePreparation)
_ANY_CONTROLLED = (Controlled, ControlledOp, qml.ControlledQubitUnitary)


def _decomposition(op: Operator) -> Sequence[Operator]:
    if isinstance(op, qml.DiagonalQubitUnitary) and not is_traced(op.data[0]):
        # Its decomposition looks at the phases alone.
        sizes = np.abs(qml.math.toarray(op.data[0]))
        if not np.allclose(sizes, 1, atol=TOLERANCE):
            raise NotUnitaryError(op.name)
    try:
        return undisturbed(op.decomposition) if op.has_decomposition else [as_matrix_gate(op)]
    except DecompositionUndefinedError:
        return [as_matrix_gate(op)]


def _factors(op: Prod | SProd) -> Gates:
    """Expand a product factor by factor, or as one matrix if a factor is not unitary."""
    try:
        if isinstance(op, Prod):
            return tuple(_expand_all(op.operands[::-1]))
        angle = real_angle(1j * qml.math.log(op.scalar + 0j), op.name)
        return (*_expand(op.base), qml.GlobalPhase(angle))
    except NotUnitaryError:
        if len(op.wires) > limits.MAX_DENSE_WIRES:
            raise
        return (as_matrix_gate(op),)


def _expand(op: Operator) -> Iterable[Operator]:
    """Decompose ``op`` into plain gates, global phases, ``StatePrep`` and allocations."""
    kind = type(op)
    if kind in ELEMENTARY or kind in (qml.GlobalPhase, Allocate, Deallocate):
        return (op,)
    if kind is ControlledOp and type(op.base) in AXIS_ROTATIONS:
        return (controlled(op.base, op.control_wires, op.control_values) if op.work_wires else op,)
    if kind is qml.MultiControlledX:
        return (qml.MultiControlledX(op.wires, op.control_values) if op.work_wires else op,)
    if kind is qml.QubitUnitary:
        return (as_matrix_gate(op),)
    if kind in _STATES and op.batch_size is None and not is_live(op.data[0]):
        return (qml.StatePrep(unit_vector(constant_operator(op, op.name)), op.wires),)
    if kind is qml.MPSPrep and all(isinstance(t, np.ndarray) or not is_live(t) for t in op.data):
        return (canonical_mps(constant_operator(op, op.name)),)
    if isinstance(op, _NO_EFFECT):
        return ()
    if isinstance(op, Adjoint):
        return invert(_with_phases([op.base]))
    if isinstance(op, Prod | SProd):
        return _factors(op)
    if kind in _ANY_CONTROLLED:
        return _expand_all(controlled_parts(op, _with_phases([op.base])))
    if isinstance(op, Exp | Pow):
        return _expand_all(exp_parts(op) if isinstance(op, Exp) else pow_parts(op))
    refuse_non_unitary(op)
    return _expand_all(_decomposition(op))


def _expand_all(ops: Iterable[Operator]) -> Iterator[Operator]:
    """Expand every operator, reusing the result for an object that recurs."""
    done: dict[int, tuple[Operator, Gates]] = {}
    pieces: list[Gates] = []
    for op in ops:
        if type(op) in ELEMENTARY:
            pieces.append((op,))
            continue
        if id(op) not in done:
            done[id(op)] = op, tuple(_expand(op))
        pieces.append(done[id(op)][1])
    check_gate_count(sum(map(len, pieces)), "The circuit")
    return chain.from_iterable(pieces)


def _written_out(gate: Operator) -> Iterable[Operator]:
    if type(gate) is qml.MPSPrep:
        return _expand_all(gate.decomposition())
    return state_gates(gate.data[0], gate.wires) if type(gate) is qml.StatePrep else (gate,)


def _with_phases(ops: Iterable[Operator]) -> Gates:
    """Decompose into plain gates, global phases and allocations, with no ``StatePrep`` left."""
    return tuple(part for gate in _expand_all(ops) for part in _written_out(gate))


@QueuingManager.stop_recording()
def lower(gates: Iterable[Operator], phase_wire: Wire | None = None) -> Gates:
    """Decompose into plain gates. Global phases become gates on ``phase_wire``, or are dropped."""
    plain: list[Operator] = []
    if allocates(expanded := _with_phases(gates)):
        raise ValueError(
            "An operator inside a template allocates wires, which the template cannot know of. "
            "Pass the operator's decomposition instead."
        )
    for gate in expanded:
        if type(gate) is not qml.GlobalPhase:
            plain.append(gate)
        elif phase_wire is not None:
            plain += global_phase(-gate.data[0], phase_wire)
    return tuple(plain)


def _with_real_angles(gate: Operator) -> Operator:
    if not any(isinstance(value, complex) for value in gate.data):
        return gate
    return rebind(gate, [real_angle(value, gate.name) for value in gate.data])


def _without_late_states(gates: Gates) -> Iterator[Operator]:
    touched: set[Wire] = set()
    for gate in gates:
        is_late = type(gate) in WHOLE_STATES and not touched.isdisjoint(gate.wires)
        yield from lower([gate]) if is_late else (gate,)
        touched.update(gate.wires if is_late else state_wires(gate))


@QueuingManager.stop_recording()
def checked(gates: Iterable[Operator], what: str = "state_prep") -> Gates:
    """Decompose into plain gates, with finite parameters that are copied from the caller's.

    A state vector on wires that nothing has touched stays whole, as a ``StatePrep`` of dense
    amplitudes with norm 1. So does an ``MPSPrep``, in right-canonical form.
    """
    # A decomposition may bring out numbers that were no parameters of its operator.
    expanded = constant_gates(_expand_all(constant_gates(gates, what)), what)
    expanded = tuple(g for g in map(_with_real_angles, expanded) if type(g) is not qml.GlobalPhase)
    return tuple(_without_late_states(resolve_allocations(expanded, "borrowed")))


def prepare(gates: Iterable[Operator], what: str = "state_prep") -> Gates:
    """Return the :func:`checked` gates with each ``StatePrep`` decomposed, as devices run U."""
    return lower(checked(gates, what))


def _effort(gate: Operator) -> int:
    if type(gate) is qml.StatePrep:
        return count_state_gates(gate.data[0])
    if type(gate) is qml.MPSPrep:
        return len(gate.data) * (4 << len(gate.hyperparameters["work_wires"]))
    return 2 << len(gate.wires) if type(gate) is qml.QubitUnitary else 1


def effort(gates: Iterable[Operator]) -> int:
    """Estimate the number of elementary gates in :func:`checked` ones, without decomposing."""
    return sum(map(_effort, gates))
