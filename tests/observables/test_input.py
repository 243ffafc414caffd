"""Input as people write it gives the value of its clean form."""

import copy

import numpy as np
import openfermion
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pennylane.fermi import FermiA, FermiC
from pennylane.pauli import PauliSentence, PauliWord
from reference import EMULATOR, exact, matrix_of, random_hermitian, random_state, two_qubits, word
from scipy import sparse

import pl_gradest as ge

X, Y, Z, H = qml.X, qml.Y, qml.Z, qml.Hadamard
DENSE, VECTOR = random_hermitian(2, 0), random_state(2, 1)
SUM = 0.5 * X(0) @ X(1) - 0.3 * Z(1)
HOP = FermiC(0) * FermiA(1)


def estimate(state_prep, observables, epsilon=0.002, device=EMULATOR, **options):
    return ge.estimate(state_prep, observables, epsilon, 1e-4, device=device, seed=0, **options)


def from_qiskit_op():
    info = pytest.importorskip("qiskit.quantum_info")
    return qml.from_qiskit_op(info.SparsePauliOp(["XX", "ZI"], [0.5, -0.3]))


OBSERVABLES = {
    "nested": (lambda: 0.5 * (X(0) @ (X(1) + Z(1)) - X(0) @ Z(1)) + -0.3 * Z(1), SUM),
    "Hamiltonian": (lambda: qml.Hamiltonian([0.5, -0.3], [X(0) @ X(1), Z(1)]), SUM),
    "complex-typed": (lambda: qml.dot([0.5 + 0j, -0.3 + 0j], [X(0) @ X(1), Z(1)]), SUM),
    "PauliWord": (lambda: PauliWord({0: "X", 1: "X"}), X(0) @ X(1)),
    "PauliSentence": (lambda: PauliSentence(SUM.pauli_rep), SUM),
    "Hermitian": (lambda: qml.Hermitian(DENSE, [1, 0]), None),
    "Hermitian in a product": (lambda: qml.Hermitian(DENSE[:2, :2], 1) @ X(0) + Z(0), None),
    "basis projector": (lambda: qml.Projector([0, 1], [1, 0]), None),
    "one-wire projector": (lambda: qml.Projector([1], 0), None),
    "vector projector": (lambda: -2 * qml.Projector(VECTOR, [1, 0]), None),
    "sparse": (lambda: qml.SparseHamiltonian(sparse.csr_matrix(DENSE), [1, 0]), None),
    "Hadamard": (lambda: H(0) @ Z(1), None),
    "Fermi word": (lambda: HOP, qml.jordan_wigner(HOP)),
    "Fermi sentence": (lambda: HOP + HOP.adjoint(), qml.jordan_wigner(HOP + HOP.adjoint())),
    "complex": (lambda: (0.5 + 2j) * Z(0) + 1j * X(0) @ X(1) + 3j * qml.I(0), None),
    "product that is not Hermitian": (lambda: X(0) @ Y(0), 1j * Z(0)),
    "a gate": (lambda: qml.T(0), None),
    "idle wire": (lambda: Z(0) @ Z("idle") + X("idle"), Z(0)),
    "OpenFermion": (
        lambda: qml.from_openfermion(openfermion.QubitOperator("0.5 [X0 X1] - 0.3 [Z1] + 2 []")),
        SUM + 2 * qml.I(0),
    ),
    "Qiskit": (from_qiskit_op, SUM),
}


@pytest.mark.parametrize("case", OBSERVABLES)
def test_each_kind_of_observable(case):
    make, clean = OBSERVABLES[case]
    (expected,) = exact(two_qubits, [make() if clean is None else clean], [0, 1])
    (value,) = estimate(two_qubits, make()).values
    assert abs(value - expected) < 0.002
    assert np.iscomplexobj(value) == np.iscomplexobj(expected)
    for method in ("sampling", "shadows"):
        assert abs(estimate(two_qubits, make(), 0.05, method=method)[0] - expected) < 0.05


def test_qchem_terms_and_their_sum():
    molecule = qml.qchem.Molecule(["H", "H"], np.array([[0, 0, 0], [0, 0, 1.4]]))
    hamiltonian, _ = qml.qchem.molecular_hamiltonian(molecule)
    observables = [hamiltonian, *hamiltonian.terms()[1], qml.qchem.spin2(2, 4)]
    state_prep = qml.StatePrep(random_state(4, 2), range(4))
    expected = exact(state_prep, observables, range(4))
    assert np.abs(estimate(state_prep, observables).values - expected).max() < 0.002


def test_containers_give_one_result():
    words = [word("XX"), word("ZI")]
    expected = estimate(two_qubits, words).values
    named = estimate(two_qubits, {"b": words[0], "a": words[1]}, {"a": 0.002, "b": 0.002})
    for observables in (tuple(words), iter(words), (op for op in words)):
        assert np.array_equal(estimate(two_qubits, observables).values, expected)
    assert np.array_equal(named.values, expected)
    assert named.names == ("b", "a")


def test_trivial_and_repeated_entries_cost_nothing_and_keep_their_place():
    trivial = [0 * X(0), 3 * qml.I(), X(1) - X(1), qml.Hermitian(np.eye(2), 0)]
    result = estimate(two_qubits, [*trivial, Z(0), -Z(0), Z(0) @ qml.I(1), 1e-4 * X(0)])
    alone = estimate(two_qubits, Z(0))
    assert result.queries == alone.queries
    assert result.values.tolist() == [0, 3, 0, 1, alone[0], -alone[0], alone[0], 0]


@pytest.mark.parametrize("method", ["gradient", "sampling", "amplitude", "shadows", "auto"])
def test_an_epsilon_wider_than_the_range_runs_nothing(method):
    result = ge.estimate(two_qubits, [X(0), Z(0) + 5 * qml.I(0)], 2.0, method=method)
    assert result.values.tolist() == [0, 5]
    assert result.queries == 0


def test_norms_from_tiny_to_huge():
    norms = np.array([1e-6, 1.0, 1e6])
    clean = [SUM, qml.Hermitian(DENSE, [0, 1]), X(0) + Z(0) @ Z(1)]
    scaled = [norm * op for norm, op in zip(norms, clean, strict=True)]
    result = estimate(two_qubits, scaled, 0.01 * norms)
    assert np.abs(result.values / norms - exact(two_qubits, clean, [0, 1])).max() < 0.01
    assert result.queries == estimate(two_qubits, clean, 0.01).queries


@given(
    st.dictionaries(
        st.text("IXYZ", min_size=7, max_size=7),
        st.complex_numbers(min_magnitude=0.01, max_magnitude=2),
        min_size=1,
        max_size=4,
    ),
    st.integers(1, 7),
)
def test_any_sum_of_words(terms, width):
    op = qml.dot(list(terms.values()), [word(letters[:width]) for letters in terms])
    state_prep = qml.StatePrep(random_state(width, 3), range(width))
    assert abs(estimate(state_prep, op, 0.02)[0] - exact(state_prep, [op], range(width))[0]) < 0.02


def from_qiskit():
    circuit = pytest.importorskip("qiskit").QuantumCircuit(2, global_phase=0.4)
    circuit.u(0.3, 0.5, 0.7, 0)
    circuit.barrier()
    circuit.cry(1.1, 0, 1)
    circuit.sx(1)
    return qml.from_qiskit(circuit)


def decorated():
    qml.GlobalPhase(0.3)
    qml.Barrier([0, 1])
    qml.ctrl(qml.GlobalPhase(0.9), 0)
    qml.adjoint(qml.QFT)([0, 1])
    qml.pow(qml.SX(1), 3)
    qml.ctrl(qml.ApproxTimeEvolution, 0)(qml.Hamiltonian([0.4, 0.9], [qml.I(1), Y(1)]), 1.0, 1)


PREPARATIONS = {
    "negative amplitudes": lambda: qml.StatePrep(np.array([0.5, -0.5, -0.1, 0.7]), [0, 1]),
    "complex amplitudes": lambda: qml.StatePrep(VECTOR, [1, 0]),
    "BasisState": lambda: qml.BasisState([1, 0], [0, 1]),
    "AmplitudeEmbedding": lambda: qml.AmplitudeEmbedding(
        [1, -2, 3], [0, 1], pad_with=0, normalize=True
    ),
    "template": lambda: qml.StronglyEntanglingLayers(np.linspace(0, 3, 6).reshape(1, 2, 3), [0, 1]),
    "evolve": lambda: qml.evolve(SUM + Y(0), 0.8),
    "trainable": lambda: qml.RY(qml.numpy.array(0.7, requires_grad=True), 0),
    "empty": lambda: lambda: None,
    "phases and barriers": lambda: decorated,
    "Qiskit": from_qiskit,
}


@pytest.mark.parametrize("case", PREPARATIONS)
def test_each_kind_of_state_preparation(case):
    state_prep, words = PREPARATIONS[case](), [word("ZI"), word("XY"), word("IX")]
    expected = exact(state_prep, words, [0, 1])
    assert np.abs(estimate(state_prep, words).values - expected).max() < 0.002
    gate_level = estimate(state_prep, words, 0.25, "lightning.qubit", max_wires=10)
    assert np.abs(gate_level.values - expected).max() < 0.25


def test_an_evolution_for_a_trainable_time():
    trainable, plain = (qml.evolve(SUM + Y(0), t) for t in (qml.numpy.array(0.8), 0.8))
    assert estimate(trainable, SUM)[0] == estimate(plain, SUM)[0]
    matrices = [qml.matrix(ge.HadamardTest(u, SUM, 0.1, 2), range(3)) for u in (trainable, plain)]
    assert np.allclose(*matrices)


def test_a_tape_and_a_function_agree():
    tape = qml.tape.make_qscript(two_qubits)()
    assert estimate(tape, SUM)[0] == estimate(two_qubits, SUM)[0]


def test_broadcast_parameters_add_an_axis():
    angles = np.array([0.2, 1.0, 2.5])
    result = estimate(lambda: qml.RY(angles, 0), {"x": X(0), "z": Z(0)})
    assert np.abs(result.values - np.transpose([np.sin(angles), np.cos(angles)])).max() < 0.002
    assert np.array_equal(result["z"], result.values[:, 1])
    assert result.queries == 3 * result.plan.queries
    assert result.plan.failure_bound <= 1e-4 / 3


@pytest.mark.parametrize("labels", [("a", "b"), (3, "3"), ("test", "signal"), (4, 2), ((0, 1), -1)])
def test_any_labels(labels):
    wire_map = dict(enumerate(labels))
    moved = [op.map_wires(wire_map) for op in qml.tape.make_qscript(two_qubits)()]
    observables = [SUM, word("ZI")]
    relabelled = [op.map_wires(wire_map) for op in observables]
    result = estimate(moved, relabelled, 0.25, "lightning.qubit", max_wires=11)
    assert np.abs(result.values - exact(two_qubits, observables, [0, 1])).max() < 0.25


def test_the_callers_objects_are_unchanged():
    sentence, epsilon = PauliSentence({PauliWord({}): 1.0, **SUM.pauli_rep}), np.full(2, 0.1)
    observables = [sentence, qml.Hermitian(DENSE.copy(), [0, 1])]
    tape = qml.tape.make_qscript(two_qubits)()
    sentence_before, tape_before = copy.deepcopy((sentence, tape))
    estimate(tape, observables, epsilon)
    assert sentence == sentence_before
    assert np.array_equal(matrix_of(observables[1], [0, 1]), DENSE)
    assert epsilon.tolist() == [0.1, 0.1]
    qml.assert_equal(tape, tape_before)


def test_a_product_whose_factors_overlap_on_some_wires():
    op = Z(0) @ X(1) @ qml.Projector([1, 0], [0, 2])
    values = estimate(
        [X(0), H(1)], [op, qml.adjoint(op), op**3, qml.exp(op, 0.5), op + X(1)]
    ).values
    assert np.abs(values - [-1, -1, -1, np.exp(-0.5), 0]).max() < 0.002


def test_a_tiny_fermionic_operator():
    assert abs(estimate(X(0), 1e-19 * FermiC(0) * FermiA(0), 1e-21)[0] - 1e-19) < 1e-21


@pytest.mark.parametrize(
    ("observable", "call"),
    [
        (DENSE, "qml.Hermitian"),
        ([sparse.csr_array(DENSE)], "qml.SparseHamiltonian"),
        ("XZ", "string_to_pauli_word"),
        (qml.BoseWord({(0, 0): "+"}), "binary_mapping"),
    ],
)
def test_a_refusal_names_the_call_that_converts(observable, call):
    with pytest.raises(TypeError, match=call):
        estimate(two_qubits, observable)
