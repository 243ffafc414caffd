"""OpenQASM that other toolkits load."""

from collections.abc import Callable, Sequence
from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

from pl_gradest.aliases import StatePreparation, WiresLike
from pl_gradest.execution.routes import for_hardware
from pl_gradest.gates import lower, record
from pl_gradest.internals import one_thread_at_a_time
from pl_gradest.observables.forms import canonical

# PennyLane also writes swap, cry and others that the standard qelib1.inc does not define.
_STANDARD = {qml.X, qml.Y, qml.Z, qml.H, qml.S, qml.T, qml.CNOT, qml.CZ, qml.Toffoli}
_STANDARD |= {qml.RX, qml.RY, qml.RZ, qml.PhaseShift, qml.CRZ, qml.GlobalPhase}


def _standard(ops: Sequence[Operator], known: dict[int, Any]) -> list[Operator]:
    """Decompose into standard gates. ``known`` keeps the result for operations that recur."""
    for op in ops:
        if id(op) not in known:
            whole = type(op) in _STANDARD or not op.has_decomposition
            # PennyLane's own decomposition is wrong for some tensors of an MPS.
            parts = [] if whole else lower([op]) if type(op) is qml.MPSPrep else op.decomposition()
            known[id(op)] = op, [op] if whole else _standard(parts, known)
    return [gate for op in ops for gate in known[id(op)][1]]


@one_thread_at_a_time()
@qml.QueuingManager.stop_recording()
def _write(tape: QuantumScript, wires: Any) -> str:
    order = list(canonical(tape.wires)) if wires is None else Wires(wires).tolist()
    if missing := [wire for wire in tape.wires if wire not in order]:
        raise ValueError(f"The circuit also acts on {missing}. Add them to wires.")
    # PennyLane numbers the measured qubits by their first appearance, so that must be the order.
    gates = _standard(for_hardware(tape).operations, {})
    ordered = tape.copy(operations=[*map(qml.Identity, order), *gates])
    measure_all = not tape.measurements or not all(m.wires for m in tape.measurements)
    lines = qml.to_openqasm(ordered, measure_all=measure_all).splitlines(keepends=True)
    return "".join(line for line in lines if not line.startswith(("gphase", "id ")))


def to_openqasm(
    circuit: StatePreparation | qml.QNode, wires: WiresLike = None
) -> str | Callable[..., str]:
    """Write a circuit in standard OpenQASM 2. Unlike ``qml.to_openqasm``, it omits global phases.

    Classical bit i holds the i-th measured wire. Qiskit prints bit 0 on the right, so reverse its
    keys before :meth:`Plan.decode`.

    Args:
        circuit: a tape, an operator, a quantum function or a QNode.
        wires: the wire of each qubit; by default the circuit's, in sorted order.

    Returns:
        The program as text. For a QNode, a function of its arguments that returns the text.

    Raises:
        ValueError: if the circuit acts on a wire that ``wires`` lacks.

    **Example**

    >>> print(ge.to_openqasm([qml.H(0), qml.CNOT([0, 1])]), end="")
    OPENQASM 2.0;
    include "qelib1.inc";
    qreg q[2];
    creg c[2];
    h q[0];
    cx q[0],q[1];
    measure q[0] -> c[0];
    measure q[1] -> c[1];
    """
    if isinstance(circuit, qml.QNode):
        build = qml.workflow.construct_tape(circuit)
        return lambda *args, **kwargs: _write(build(*args, **kwargs), wires)
    if not isinstance(circuit, QuantumScript):
        circuit = QuantumScript(record(circuit, "circuit"))
    return _write(circuit, wires)
