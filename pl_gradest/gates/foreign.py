"""Read Qiskit's circuits, gates, states and operators as gates, with qubit i on wire i.

Each means what it means to Qiskit's ``Statevector``, which goes by a gate's matrix. A gate's
definition, its circuit of simpler gates, is used only where the two agree, or where it is a product
formula that the caller chose. ``qml.from_qiskit`` is not used: it skips the instructions that it
does not know, and reverses a matrix's qubits.

Throughout, ``name`` is what an error calls the argument, ``on`` lists an operation's wires, and
``used`` holds the wires that may have left zero, which can no longer be reset or initialised.
"""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import Adjoint, Controlled, Exp, Prod
from pennylane.pauli import PauliSentence, PauliWord

from pl_gradest import limits
from pl_gradest.checks import foreign_names
from pl_gradest.gates.decompositions import exp_parts
from pl_gradest.gates.lists import check_gate_count
from pl_gradest.gates.matrices import as_matrix_gate
from pl_gradest.gates.widths import Layout

PURIFY = " Purify a mixed state on twice the wires, as the guide does under 'A thermal state'."

_CHECKPOINT_VERSION: ContextVar[int] = ContextVar("checkpoint_version", default=0)
_FOLLOWED_FORMULAS = {1: True, 2: False}  # release 0.2.0 followed every formula, and 0.3.0 none

# Qiskit's names for gates with the same matrix and the same order of wires.
_SAME_GATES = {
    "id": qml.Identity,
    "x": qml.X,
    "y": qml.Y,
    "z": qml.Z,
    "h": qml.H,
    "s": qml.S,
    "t": qml.T,
    "sx": qml.SX,
    "rx": qml.RX,
    "ry": qml.RY,
    "rz": qml.RZ,
    "p": qml.PhaseShift,
    "u": qml.U3,
    "cx": qml.CNOT,
    "cy": qml.CY,
    "cz": qml.CZ,
    "crx": qml.CRX,
    "cry": qml.CRY,
    "crz": qml.CRZ,
    "cp": qml.ControlledPhaseShift,
    "rxx": qml.IsingXX,
    "ryy": qml.IsingYY,
    "rzz": qml.IsingZZ,
    "swap": qml.SWAP,
    "cswap": qml.CSWAP,
    "ccx": qml.Toffoli,
}


_CIRCUITS = {"QuantumCircuit", "Operation", "QuantumState", "BaseOperator"}


def _kinds(value: Any) -> set[str]:
    return foreign_names(type(value), "qiskit")


def is_qiskit_circuit(value: Any) -> bool:
    """Whether it is a Qiskit circuit, or a gate, state or operator that may stand for one."""
    return bool(_kinds(value) & _CIRCUITS) and "PauliList" not in _kinds(value)


def qiskit_matrix(value: Any, name: str) -> Any:
    """The matrix of a Qiskit object, in which the last qubit is the most significant."""
    from qiskit import QiskitError, quantum_info

    if not 0 < (value.num_qubits or 0) <= limits.MAX_DENSE_WIRES:
        raise ValueError(
            f"{name} needs the matrix of a {type(value).__name__}, which must act on 1 to "
            f"{limits.MAX_DENSE_WIRES} qubits. Write U in gates, and observables as SparsePauliOp."
        )
    try:
        return quantum_info.Operator(value).data
    except (QiskitError, TypeError) as error:
        raise ValueError(f"{name} has no matrix: {error}") from error


@cache
def _standard_classes() -> dict[str, type]:
    from qiskit.circuit.library import get_standard_gate_name_mapping

    return {name: gate.base_class for name, gate in get_standard_gate_name_mapping().items()}


def _refuse_parameters(values: Sequence[Any], name: str) -> None:
    if any(getattr(value, "parameters", None) for value in values):
        raise ValueError(f"{name} has free parameters. Pass circuit.assign_parameters(values).")


def _length(circuit: Any, known: dict[int, tuple[Any, int]]) -> int:
    """Count a circuit's or an operation's gates, without unrolling its loops, powers and blocks."""
    if id(circuit) in known:
        return known[id(circuit)][1]
    kinds, repeats, parts = _kinds(circuit), 1, []
    if "QuantumCircuit" in kinds:
        blocks = [each.operation for each in circuit.data if not each.is_standard_gate()]
        return len(circuit) - len(blocks) + sum(_length(block, known) for block in blocks)
    if kinds & {"BoxOp", "ForLoopOp"}:
        repeats, parts = len(circuit.params[0]) if "ForLoopOp" in kinds else 1, circuit.blocks
    elif "AnnotatedOperation" in kinds:
        powers = (getattr(modifier, "power", 1) for modifier in circuit.modifiers)
        repeats, parts = math.prod(1 if p % 1 else abs(int(p)) for p in powers), [circuit.base_op]
    elif "PauliEvolutionGate" in kinds:
        terms = circuit.operator if isinstance(circuit.operator, list) else [circuit.operator]
        repeats = getattr(circuit.synthesis, "reps", 1) * sum(map(len, terms))
    elif type(circuit).__name__ in ("Gate", "Instruction") and circuit.definition is not None:
        parts = [circuit.definition]
    known[id(circuit)] = circuit, repeats * max(1, sum(_length(part, known) for part in parts))
    return known[id(circuit)][1]


def _gates(circuit: Any, wires: Sequence[int], used: set[int], name: str) -> Iterator[Operator]:
    """The circuit's gates on ``wires``. ``used`` gathers the wires that may have left zero."""
    _refuse_parameters([circuit.global_phase], name)
    if circuit.global_phase:
        yield qml.GlobalPhase(-float(circuit.global_phase))
    for instruction in circuit.data:
        on = [wires[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        for gate in _operation(instruction.operation, on, used, name):
            used.update(gate.wires)
            yield gate


def _operation(gate: Any, on: list[int], used: set[int], name: str) -> Iterator[Operator]:
    """The gates of one operation. It is known by its class, since anything may have any name."""
    kinds = _kinds(gate)
    if kinds & {"Barrier", "Delay"} or ("Reset" in kinds and used.isdisjoint(on)):
        return
    if kinds & {"BoxOp", "ForLoopOp"}:
        values, variable, body = gate.params if "ForLoopOp" in kinds else ([0], None, gate.body)
        for value in values:
            bound = {variable: value} if variable in set(body.parameters) else {}
            yield from _gates(body.assign_parameters(bound), on, used, name)
        return
    if kinds & {"Measure", "Reset", "ControlFlowOp"}:
        raise ValueError(
            f"{name} measures or resets ({gate.name}), but must be invertible. If those "
            "are final measurements, pass circuit.remove_final_measurements(inplace=False)."
        )
    _refuse_parameters(getattr(gate, "params", ()), name)
    standard = "Gate" in kinds and _standard_classes().get(gate.name) is gate.base_class
    # An inverted StatePreparation has another name, and a label or an integer is no vector.
    prepares = "StatePreparation" in kinds and gate.name == "state_preparation"
    if standard and gate.name in _SAME_GATES:
        yield _SAME_GATES[gate.name](*map(float, gate.params), wires=on)
    elif "UnitaryGate" in kinds or (standard and not gate.definition):
        yield qml.QubitUnitary(gate.to_matrix(), on[::-1])
    elif prepares and len(gate.params) == 2 ** len(on) and used.isdisjoint(on):
        yield qml.StatePrep(np.array(gate.params, dtype=complex), on[::-1])
    elif "PauliEvolutionGate" in kinds:
        yield from _evolution(gate, on, used, name)
    elif standard:
        yield from _gates(gate.definition, on, used, name)
    else:
        yield from _composite(gate, on, used, name)


def _is_chosen(synthesis: Any) -> bool:
    """Whether it is an approximation that the caller chose. The default is ``LieTrotter()``."""
    from qiskit.synthesis import LieTrotter, MatrixExponential

    is_default = type(synthesis) is LieTrotter and vars(synthesis) == vars(LieTrotter())
    return not is_default and type(synthesis) is not MatrixExponential


@contextmanager
def evolutions_as_for(version: int) -> Iterator[None]:
    """Read a ``PauliEvolutionGate`` as the release did that wrote checkpoints of this version."""
    token = _CHECKPOINT_VERSION.set(version)
    try:
        yield
    finally:
        _CHECKPOINT_VERSION.reset(token)


def _evolution(gate: Any, on: list[int], used: set[int], name: str) -> Iterable[Operator]:
    """The formula that the caller chose, or else the exact exp(-itH) wherever that can be had."""
    from qiskit.quantum_info import SparsePauliOp

    chosen = _is_chosen(gate.synthesis)
    follows = _FOLLOWED_FORMULAS.get(_CHECKPOINT_VERSION.get(), chosen)
    if chosen and follows:
        return _gates(gate.definition, on, used, name)
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    expand = SparsePauliOp.from_sparse_observable
    hamiltonian = SparsePauliOp.sum([p if hasattr(p, "paulis") else expand(p) for p in parts])
    trotter = "SuzukiTrotter" in _kinds(gate.synthesis) and gate.synthesis.atomic_evolution is None
    if trotter and all(hamiltonian.paulis.commutes(word).all() for word in hamiltonian.paulis):
        return _gates(gate.definition, on, used, name)
    if follows != chosen:
        ways = "exactly", "by its formula"
        warnings.warn(
            f"An earlier release began this checkpoint, and applied a PauliEvolutionGate in {name} "
            f"{ways[follows]}. The run goes on that way. A new one would apply it {ways[chosen]}.",
            stacklevel=2,
        )
    if follows:
        return _gates(gate.definition, on, used, name)
    terms = PauliSentence()
    for letters, qubits, value in hamiltonian.to_sparse_list():
        terms[PauliWord({on[q]: p for q, p in zip(qubits, letters, strict=True)})] += value.real
    try:
        return exp_parts(Exp(terms.operation(), -1j * float(gate.time)))
    except ValueError as error:
        fault = f"A PauliEvolutionGate in {name} cannot be applied exactly."
        advice = "Choose a formula, such as synthesis=SuzukiTrotter(reps=10)."
        if not trotter:
            raise ValueError(f"{fault} {advice} {error}") from error
    warnings.warn(
        f"{fault} It is applied as Qiskit's compiler would: by one Lie-Trotter step, whose error "
        f"is not counted in epsilon. {advice}",
        stacklevel=2,
    )
    return _gates(gate.definition, on, used, name)


def _composite(gate: Any, on: list[int], used: set[int], name: str) -> Iterator[Operator]:
    """The gate's definition, unless its own matrix differs from that by more than a phase."""
    from qiskit import QiskitError, transpile
    from qiskit.quantum_info import random_statevector

    kinds, matrix, definition = _kinds(gate), None, getattr(gate, "definition", None)
    if len(on) <= limits.MAX_DENSE_WIRES and hasattr(gate, "to_matrix"):
        with suppress(QiskitError):
            matrix = np.asarray(gate.to_matrix())
    # The transpiler would mistake a user's gate for a standard one of the same name. So it is given
    # only Qiskit's own classes, or operations whose matrix can check the result below.
    annotated = "AnnotatedOperation" in kinds
    if kinds & {"Clifford", "PermutationGate"} or (annotated and matrix is not None):
        with suppress(QiskitError):
            options = {"optimization_level": 0, "qubits_initially_zero": False}
            definition = transpile(_as_circuit(gate, name), basis_gates=["u", "cx"], **options)
    if definition is not None and matrix is not None:
        # Statevector.evolve may overwrite the state, so the matrix is applied first.
        state = random_statevector(len(matrix), seed=0)
        wanted, defined = matrix @ state.data, state.evolve(definition).data
        phase = np.angle(np.vdot(defined, wanted))
        if np.linalg.norm(np.exp(1j * phase) * defined - wanted) > 1e-9:
            definition = None
        elif abs(phase) > 1e-9:
            yield qml.GlobalPhase(-phase)
    if definition is not None:
        yield from _gates(definition, on, used, name)
    elif annotated:
        yield from _modified(gate, on, name)
    elif matrix is not None:
        yield qml.QubitUnitary(matrix, on[::-1])
    else:
        raise ValueError(f"{gate.name} in {name} has no definition in unitary gates.")


def _modified(gate: Any, on: list[int], name: str) -> list[Operator]:
    """An ``AnnotatedOperation``: its last control, inverse or power, applied to the rest."""
    if not gate.modifiers:
        return list(_operation(gate.base_op, on, set(on), name))
    *earlier, last = gate.modifiers
    power = -1 if "InverseModifier" in _kinds(last) else getattr(last, "power", 1)
    count = getattr(last, "num_ctrl_qubits", 0)
    gates = _modified(type(gate)(gate.base_op, earlier), on[count:], name)
    if power % 1:
        # Qiskit takes the root, since the two libraries differ on that of -1.
        from qiskit import quantum_info

        whole = as_matrix_gate(Prod(qml.Identity(on[::-1]), *gates[::-1]))
        root = quantum_info.Operator(whole.matrix()).power(power)
        return [qml.QubitUnitary(root.data, whole.wires)]
    if count:
        values = [last.ctrl_state >> place & 1 for place in range(count)]
        return [Controlled(part, on[:count], values) for part in gates]
    return (gates if power > 0 else [Adjoint(part) for part in gates[::-1]]) * abs(int(power))


def _as_circuit(value: Any, name: str) -> Any:
    """The ``QuantumCircuit`` that prepares a state, or that applies a gate or an operator."""
    from qiskit import QuantumCircuit

    kinds = _kinds(value)
    if "QuantumCircuit" in kinds:
        return value
    circuit = QuantumCircuit(value.num_qubits, getattr(value, "num_clbits", 0))
    if "StabilizerState" in kinds:
        circuit.reset(circuit.qubits)
        circuit.append(value.clifford, circuit.qubits)
    elif "QuantumState" in kinds:
        circuit.initialize(value.to_statevector() if "DensityMatrix" in kinds else value)
    elif kinds & {"Operation", "Pauli", "CNOTDihedral"}:
        circuit.append(value, circuit.qubits, circuit.clbits)
    else:
        circuit.unitary(qiskit_matrix(value, name), circuit.qubits)
    return circuit


@qml.QueuingManager.stop_recording()
def qiskit_gates(value: Any, name: str, from_zero: bool) -> tuple[list[Operator], Layout]:
    """Return the gates, and the wire on which transpilation has left each of the original qubits.

    ``from_zero`` says that all wires start in zero. Only then may ``value`` be a state, or reset.
    """
    from qiskit import QiskitError

    if "QuantumState" in _kinds(value) and not from_zero:
        raise ValueError(f"A {type(value).__name__} can only be the first part of state_prep.")
    try:
        circuit = _as_circuit(value, name)
    except (QiskitError, ValueError) as error:
        message = f"{name} must be a unitary or a pure state of qubits: {error}"
        raise ValueError(message + PURIFY * ("DensityMatrix" in _kinds(value))) from error
    check_gate_count(_length(circuit, {}), name)
    wires = range(circuit.num_qubits)
    gates = list(_gates(circuit, wires, set() if from_zero else set(wires), name))
    moved = circuit.layout.final_index_layout(filter_ancillas=False) if circuit.layout else ()
    return gates, Layout((*moved, *wires[len(moved) :]), little_endian=True)
