"""Circuits and operators of Qiskit and OpenFermion mean what they mean there."""

import numpy as np
import pennylane as qml
import pytest
from operator_trees import state_after
from reference import EMULATOR, random_state

import pl_gradest as ge
from pl_gradest.gates import checked, lower, record

STATE = random_state(3, 5)


@pytest.fixture
def qiskit():
    pytest.importorskip("pennylane_qiskit")
    return pytest.importorskip("qiskit")


@pytest.fixture
def openfermion():
    return pytest.importorskip("openfermion")


def estimate(state_prep, observables, epsilon=0.005):
    return ge.estimate(state_prep, observables, epsilon, 1e-4, device=EMULATOR, seed=0).values


def assert_same_state(qiskit, circuit):
    before, wires = circuit.copy(), range(circuit.num_qubits)[::-1]
    state = state_after(lower(record(circuit), 0), wires)
    assert np.abs(state - qiskit.quantum_info.Statevector(circuit).data).max() < 1e-9
    assert circuit == before


def test_every_standard_gate(qiskit):
    rng = np.random.default_rng(0)
    circuit = qiskit.QuantumCircuit(5, global_phase=0.3)
    circuit.initialize(random_state(5, 0))
    for gate in qiskit.circuit.library.get_standard_gate_name_mapping().values():
        if isinstance(gate, qiskit.circuit.Gate):
            gate = gate.base_class(*rng.normal(size=len(gate.params)))
            on = rng.permutation(5)[: gate.num_qubits].tolist()
            circuit.append(gate, on)
            if gate.num_qubits < 3:
                circuit.append(
                    gate.control(1, ctrl_state=0), rng.permutation(5)[: len(on) + 1].tolist()
                )
    assert_same_state(qiskit, circuit)


def test_matrices_states_and_blocks_keep_their_order_of_qubits(qiskit):
    info, library = qiskit.quantum_info, qiskit.circuit.library
    circuit = qiskit.QuantumCircuit(qiskit.QuantumRegister(3), qiskit.QuantumRegister(2))
    circuit.prepare_state(random_state(2, 0), [3, 0])
    circuit.initialize("+r", [1, 2])
    circuit.initialize(1, [4])
    circuit.barrier()
    circuit.unitary(info.random_unitary(8, seed=1), [2, 4, 0])
    circuit.prepare_state(random_state(2, 1), [1, 3])
    circuit.append(
        library.real_amplitudes(3, reps=1).assign_parameters(range(6)).to_gate(), [4, 1, 2]
    )
    circuit.append(library.QFTGate(3), [0, 3, 1])
    circuit.append(library.SXGate().control(2, annotated=True), [0, 3, 1])
    circuit.append(
        library.PauliEvolutionGate(info.SparsePauliOp(["XZ", "YY"], [0.3, 0.4]), 0.7), [1, 4]
    )
    circuit.mcx([0, 1, 2], 4, ctrl_state=5)
    assert_same_state(qiskit, circuit)
    assert checked(record(circuit))[0].name == "StatePrep"


def test_a_qiskit_circuit_with_qiskit_observables(qiskit):
    info, circuit = qiskit.quantum_info, qiskit.QuantumCircuit(3)
    circuit.initialize(STATE)
    circuit.cx(0, 2)
    operator = info.SparsePauliOp(["XZI", "IYY", "III", "XZI"], [0.5, -0.3j, 2, 0.1])
    observables = [operator, info.Pauli("-ZIX"), *info.PauliList(["IIZ", "YII"])]
    expected = np.array([info.Statevector(circuit).expectation_value(op) for op in observables])
    assert np.abs(estimate(circuit, observables) - expected).max() < 0.005
    assert np.abs(estimate(lambda: circuit, operator) - expected[:1]).max() < 0.005
    assert abs(estimate(circuit, operator * 1e-19, 1e-21)[0] * 1e19 - expected[0]) < 0.01


def test_qiskit_refusals_name_the_call(qiskit):
    info, angle = qiskit.quantum_info, qiskit.circuit.Parameter("angle")
    measured, free, reset, opaque = (qiskit.QuantumCircuit(1) for _ in range(4))
    measured.measure_all()
    free.rx(angle, 0)
    reset.h(0)
    reset.reset(0)
    opaque.append(qiskit.circuit.Gate("mystery", 1, []), [0])
    for state_prep, observable, message in [
        (measured, qml.Z(0), "remove_final_measurements"),
        (free, qml.Z(0), "assign_parameters"),
        (reset, qml.Z(0), "resets"),
        (lambda: (qml.X(0), free)[1], qml.Z(0), "one list"),
        (opaque, qml.Z(0), "mystery"),
        ([], info.SparsePauliOp(["X"], np.array([angle])), "assign_parameters"),
        ([], [info.PauliList(["X", "Z"])], "one flat list"),
        ([], info.Kraus(np.eye(2)), "SparsePauliOp or an Operator"),
        ([], info.Operator(np.eye(3)), "qubits"),
        ([], measured, "no matrix"),
        ([], free, "no matrix"),
        (qiskit.circuit.Gate("h", 1, []), qml.Z(0), "no definition"),
        (qiskit.circuit.Gate("h", 1, []).control(annotated=True), qml.Z(0), "no definition"),
        (qiskit.circuit.library.RXGate(angle), qml.Z(0), "assign_parameters"),
        (info.Statevector([1, 1]), qml.Z(0), "amplitudes"),
        (info.Statevector([1, 0, 0]), qml.Z(0), "qubits"),
        (info.DensityMatrix(np.eye(2) / 2), qml.Z(0), "pure state"),
        (info.SparsePauliOp(["X", "Z"]), qml.Z(0), "unitary"),
        ([qml.H(0), info.Statevector([0, 1])], qml.Z(0), "first part"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            estimate(state_prep, observable)


@pytest.mark.parametrize("scale", [1.0, 1e-19])
def test_openfermion_operators(openfermion, scale):
    state_prep = qml.StatePrep(STATE, range(3))
    for kind, terms in [
        (openfermion.QubitOperator, {"X0 Y2": 0.5, "Z1": -0.3j, "": 2.0}),
        (openfermion.FermionOperator, {"2^ 0": 0.5, "1^ 1": -0.3j, "": 2.0, "0^ 2^ 1 0": 0.4}),
    ]:
        operator = kind()
        operator.terms = {word: c for text, c in terms.items() for word in kind(text).terms}
        expected = np.vdot(STATE, openfermion.get_sparse_operator(operator, 3) @ STATE)
        (value,) = estimate(state_prep, operator * scale, 0.005 * scale)
        assert abs(value / scale - expected) < 0.005


def test_a_foreign_hamiltonian_drives_the_dynamics(qiskit, openfermion):
    for hamiltonian in (
        qiskit.quantum_info.SparsePauliOp("IZ", 0.5),
        openfermion.QubitOperator("Z0", 0.5),
    ):
        result = ge.correlations(
            [], hamiltonian, qml.X(0), qml.X(0), [0.8], 0.01, device=EMULATOR, seed=0
        )
        assert abs(result.values.item() - np.exp(0.8j)) < 0.01


def test_openfermion_refusals_name_the_call(openfermion):
    operator = openfermion.InteractionOperator(0, np.eye(2), np.zeros((2,) * 4))
    with pytest.raises(TypeError, match="get_fermion_operator"):
        estimate([], operator)
