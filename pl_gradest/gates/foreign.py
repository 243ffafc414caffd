"""Read Qiskit's circuits."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_gradest.ancestry import foreign_names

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


def is_qiskit_circuit(value: Any) -> bool:
    """Whether it is a ``QuantumCircuit``."""
    return "QuantumCircuit" in foreign_names(type(value), "qiskit")


def _gates(circuit: Any, wires: Sequence[int], used: set[int], name: str) -> Iterator[Operator]:
    """``used`` gathers the wires that may have left zero."""
    if circuit.global_phase:
        yield qml.GlobalPhase(-float(circuit.global_phase))
    for instruction in circuit.data:
        gate, kinds = instruction.operation, foreign_names(type(instruction.operation), "qiskit")
        on = [wires[circuit.find_bit(qubit).index] for qubit in instruction.qubits]
        if kinds & {"Barrier", "Delay"} or ("Reset" in kinds and used.isdisjoint(on)):
            continue
        if kinds & {"Measure", "Reset", "ControlFlowOp"}:
            raise ValueError(
                f"{name} measures or resets ({gate.name}), but it also runs backwards. If those "
                "are final measurements, pass circuit.remove_final_measurements(inplace=False)."
            )
        if instruction.is_standard_gate() and gate.name in _SAME_GATES:
            yield _SAME_GATES[gate.name](*map(float, gate.params), wires=on)
        elif "UnitaryGate" in kinds or (instruction.is_standard_gate() and not gate.definition):
            yield qml.QubitUnitary(gate.to_matrix(), on[::-1])
        elif _is_vector(gate) and used.isdisjoint(on):
            yield qml.StatePrep(np.array(gate.params, dtype=complex), on[::-1])
        else:
            yield from _gates(_definition(gate, name), on, used, name)
            continue
        used.update(on)


def _is_vector(gate: Any) -> bool:
    """Whether it prepares a state that is given by amplitudes, and not by a label or an integer."""
    return gate.name == "state_preparation" and len(gate.params) == 2**gate.num_qubits


def _definition(gate: Any, name: str) -> Any:
    if (definition := getattr(gate, "definition", None)) is not None:
        return definition
    from qiskit import QuantumCircuit, transpile
    from qiskit.transpiler import TranspilerError

    # Cliffords and annotated operations are synthesised by the transpiler alone.
    alone = QuantumCircuit(gate.num_qubits, gate.num_clbits)
    alone.append(gate, alone.qubits, alone.clbits)
    try:
        return transpile(
            alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
        )
    except TranspilerError as error:
        raise ValueError(f"{gate.name} in {name} has no definition in unitary gates.") from error


@qml.QueuingManager.stop_recording()
def qiskit_gates(circuit: Any, name: str, from_zero: bool) -> list[Operator]:
    """The gates of a ``QuantumCircuit``, with qubit i on wire i.

    ``qml.from_qiskit`` skips the instructions that it does not know, and reads a matrix with its
    qubits in reverse. If the circuit starts ``from_zero``, it may reset qubits before their use.
    """
    if circuit.parameters:
        raise ValueError(f"{name} has free parameters. Pass circuit.assign_parameters(values).")
    wires = range(circuit.num_qubits)
    return list(_gates(circuit, wires, set() if from_zero else set(wires), name))
