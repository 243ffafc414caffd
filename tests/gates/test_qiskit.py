"""Qiskit's objects mean what they mean to its Statevector and Estimator."""

import warnings
from functools import partial

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openfermion import FermionOperator
from operator_trees import state_after
from reference import EMULATOR

import pl_gradest as ge
from pl_gradest.gates import checked, lower, record

pytest.importorskip("pennylane_qiskit")

from qiskit import QuantumCircuit, synthesis, transpile
from qiskit import quantum_info as info
from qiskit.circuit import (
    AnnotatedOperation,
    ControlModifier,
    Gate,
    InverseModifier,
    PowerModifier,
    library,
)

RUN = {"device": EMULATOR, "seed": 0}
CLASHING = info.SparsePauliOp(["IX", "IZ", "YZ", "II"], [1.0, 0.7, -0.4, 0.3])


def estimate(state_prep, observables):
    return ge.estimate(state_prep, observables, 0.01, 1e-4, **RUN).values


def assert_same_state(circuit, reference=None):
    expected = info.Statevector(circuit if reference is None else reference).data
    state = state_after(lower(record(circuit), 0), range(circuit.num_qubits)[::-1])
    assert np.abs(state - expected).max() < 1e-8


def on_product_state(gate, seed=0):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(gate.num_qubits)
    for qubit in circuit.qubits:
        circuit.u(*rng.uniform(0.5, 2.5, 3), qubit)
    circuit.append(gate, rng.permutation(gate.num_qubits).tolist())
    return circuit


def nested(gate):
    block = QuantumCircuit(gate.num_qubits, global_phase=0.2)
    block.append(gate, block.qubits[::-1])
    return block.to_gate()


def impostor(name):
    gate = Gate(name, 1, [0.6, 0.8])
    gate.definition = QuantumCircuit(1)
    gate.definition.u(0.6, 0.8, 0.1, 0)
    return gate


class MatrixGate(Gate):
    def __init__(self, definition=None):
        super().__init__("x", 2, [])
        self.definition = definition

    def __array__(self, dtype=None, copy=None):
        return info.random_unitary(4, seed=3).data


STANDARD = [
    gate.base_class(*[0.7, -1.9, 2.3, 0.4][: len(gate.params)])
    for gate in library.get_standard_gate_name_mapping().values()
    if isinstance(gate, Gate) and 0 < gate.num_qubits < 4
]
OTHERS = [
    library.PauliEvolutionGate(CLASHING, 0.9),
    library.PauliEvolutionGate([CLASHING, info.Pauli("XX")], -2.5),
    library.PauliEvolutionGate(info.SparseObservable.from_list([("+1", 0.8), ("rZ", 0.5)]), 1.1),
    library.PauliEvolutionGate(info.SparsePauliOp(["XX", "ZZ", "II"], [0.3, 0.5, 1]), 0.8),
    library.PauliEvolutionGate(CLASHING, 0.4, synthesis=synthesis.MatrixExponential()),
    library.HamiltonianGate(CLASHING.to_matrix(), 0.6),
    library.UnitaryGate(info.random_unitary(4, seed=1)),
    library.StatePreparation(info.random_statevector(4, seed=2)),
    library.PermutationGate([2, 0, 1]),
    library.QFTGate(2),
    library.PauliGate("XY"),
    library.RVGate(0.3, 0.4, 0.5),
    library.DiagonalGate(list(np.exp(1j * np.arange(4)))),
    library.UCRYGate([0.3, 1.2]),
    library.LinearFunction([[1, 1], [0, 1]]),
    library.MCMTGate(library.HGate(), 1, 2),
    library.ModularAdderGate(1),
    MatrixGate(),
    MatrixGate(QuantumCircuit(2)),
    *map(impostor, ["state_preparation", "h", "u", "unitary", "PauliEvolution", "reset"]),
]
MODIFIERS = [
    InverseModifier(),
    ControlModifier(1),
    ControlModifier(2, ctrl_state=1),
    *map(PowerModifier, [2, -1, 0, 0.5]),
]


@pytest.mark.parametrize("gate", OTHERS, ids=lambda gate: gate.name)
def test_library_gates_and_impostors(gate):
    assert_same_state(on_product_state(gate))
    assert_same_state(on_product_state(nested(gate)))
    alone = QuantumCircuit(gate.num_qubits)
    alone.append(gate, alone.qubits)
    assert_same_state(gate, alone)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(
    st.sampled_from(STANDARD) | st.sampled_from(OTHERS),
    st.booleans(),
    st.lists(st.sampled_from(MODIFIERS), max_size=2),
    st.integers(0, 9),
)
def test_any_gate_under_any_modifiers(gate, nest, modifiers, seed):
    gate = nested(gate) if nest else gate
    assert_same_state(on_product_state(AnnotatedOperation(gate, modifiers), seed))


def test_a_definition_that_lacks_only_a_phase_is_kept():
    definition = QuantumCircuit(2, global_phase=0.4)
    definition.unitary(MatrixGate().to_matrix(), [0, 1])
    definition.x([0, 0])
    assert_same_state(on_product_state(MatrixGate(definition)))
    assert record(MatrixGate(definition))[-1].name == "PauliX"


def test_evolutions_are_exact_however_they_are_derived():
    gate = OTHERS[0]
    for derived in (gate.inverse(), gate.power(0.3), gate.repeat(2), gate.control(2, ctrl_state=1)):
        assert_same_state(on_product_state(derived))
    simple = library.PauliEvolutionGate(info.SparsePauliOp(["X", "Z"]), 1.0)
    assert abs(estimate(simple, info.Pauli("Z"))[0] - np.cos(np.sqrt(2)) ** 2) < 0.01


def test_an_evolution_under_more_controls_than_a_matrix_holds():
    circuit, reference = QuantumCircuit(11), QuantumCircuit(11)
    for each in (circuit, reference):
        each.x(range(1, 9))
    modifiers = [InverseModifier(), ControlModifier(9, ctrl_state=510)]
    circuit.append(AnnotatedOperation(nested(OTHERS[0]), modifiers), range(11))
    reference.append(nested(OTHERS[0]).inverse(), [9, 10])
    assert_same_state(circuit, reference)


def compiled(circuit):
    return transpile(circuit, basis_gates=["u", "cx"], optimization_level=0)


def test_a_wide_evolution_is_exact_or_warns():
    fields = [(letter, [qubit], 1.0) for qubit in range(12) for letter in "XZ"]
    gate = library.PauliEvolutionGate(info.SparsePauliOp.from_sparse_list(fields, 12))
    assert abs(estimate(gate, qml.Z(11))[0] - np.cos(np.sqrt(2)) ** 2) < 0.01
    chain = fields + [("ZZ", [qubit, qubit + 1], 1.0) for qubit in range(11)]
    evolve = partial(library.PauliEvolutionGate, info.SparsePauliOp.from_sparse_list(chain, 12))
    with pytest.warns(UserWarning, match="one Lie-Trotter step"):
        assert_same_state(evolve(), evolve().definition)
    with warnings.catch_warnings(action="error", category=UserWarning):
        chosen = evolve(synthesis=synthesis.LieTrotter(reps=2))
        assert_same_state(chosen, chosen.definition)
    with pytest.raises(ValueError, match="Choose a formula"):
        record(evolve(synthesis=synthesis.MatrixExponential()))


FORMULAS = {
    "reps": synthesis.LieTrotter(reps=2),
    "one step": synthesis.SuzukiTrotter(order=1),
    "wrapped": synthesis.LieTrotter(wrap=True),
    "reordered": synthesis.LieTrotter(preserve_order=False),
    "second order": synthesis.SuzukiTrotter(),
    "fourth order": synthesis.SuzukiTrotter(order=4),
}


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_chosen_formula_is_followed_as_by_the_compiler(formula):
    gate = library.PauliEvolutionGate(CLASHING, 0.9, synthesis=FORMULAS[formula])
    assert np.abs(info.Operator(gate.definition).data - gate.to_matrix()).max() > 1e-4
    modified = [AnnotatedOperation(nested(gate), modifier) for modifier in MODIFIERS]
    for derived in (gate, gate.inverse(), gate.control(), nested(gate), *modified):
        circuit = on_product_state(derived)
        assert_same_state(circuit, compiled(circuit))


def test_a_random_formula_is_the_one_that_the_gate_holds():
    gate = library.PauliEvolutionGate(CLASHING, 0.9, synthesis=synthesis.QDrift(seed=1))
    assert_same_state(gate, gate.definition)


def test_a_formula_reaches_the_estimate():
    field, formula = info.SparsePauliOp(["X", "Z"]), synthesis.LieTrotter(reps=2)
    step = qml.matrix(qml.RZ(1.0, 0)) @ qml.matrix(qml.RX(1.0, 0))
    expected = 2 * abs((step @ step)[0, 0]) ** 2 - 1
    assert abs(expected - np.cos(np.sqrt(2)) ** 2) > 0.05
    gate = library.PauliEvolutionGate(field, 1.0, synthesis=formula)
    assert abs(estimate(gate, qml.Z(0))[0] - expected) < 0.01


def test_circuits_too_long_to_unroll_are_refused():
    loops, block = QuantumCircuit(1), library.XGate()
    with loops.for_loop(range(10**4)), loops.box(), loops.for_loop(range(10**4)):
        loops.x(0)
    for _ in range(8):
        tenfold = Gate("tenfold", 1, [])
        tenfold.definition = QuantumCircuit(1)
        for _ in range(10):
            tenfold.definition.append(block, [0], copy=False)
        block = tenfold
    power = AnnotatedOperation(library.XGate(), [PowerModifier(10**4), PowerModifier(-(10**4))])
    steps = synthesis.LieTrotter(reps=10**8)
    evolution = library.PauliEvolutionGate(info.Pauli("X"), synthesis=steps)
    powers = qml.pow(qml.pow(qml.RX(0.1, 0) @ qml.H(0), 10**4) @ qml.X(1), 10**4)
    for circuit in (loops, block, power, evolution, powers):
        with pytest.raises(ValueError, match=r"unrolls to \d00,0\d0,000 gates"):
            estimate(circuit, qml.Z(0))


def test_loops_and_boxes_are_unrolled():
    circuit, flat = QuantumCircuit(3), QuantumCircuit(3)
    with circuit.for_loop(range(1, 4)) as i:
        circuit.ry(0.3 * i, 2)
        with circuit.for_loop([2, 5]) as j, circuit.box():
            circuit.crx(0.1 * i * j, 2, 0)
        with circuit.for_loop(range(2)):
            circuit.append(OTHERS[0], [2, 1])
    for i in range(1, 4):
        flat.ry(0.3 * i, 2)
        flat.crx(0.7 * i, 2, 0)
        flat.append(OTHERS[0].power(2), [2, 1])
    assert_same_state(circuit, flat)
    with flat.for_loop(range(2)):
        flat.break_loop()
    with pytest.raises(ValueError, match="break_loop"):
        record(flat)


def test_states_and_operators_serve_as_u():
    state, clifford = info.random_statevector(8, seed=1), info.random_clifford(3, seed=2)
    zero, word = info.Statevector.from_int(0, 8), info.Pauli("-iXYI")
    unitaries = [info.random_unitary(8, seed=3), clifford, word, info.SparsePauliOp(word)]
    for given_, expected in [
        (state, state),
        (lambda: state, state),
        (info.DensityMatrix(state), state),
        (info.StabilizerState(clifford), zero.evolve(clifford)),
        ([state, clifford], state.evolve(clifford)),
        *((unitary, zero.evolve(unitary)) for unitary in unitaries),
    ]:
        prepared = state_after(lower(checked(record(given_))), [2, 1, 0])
        assert abs(np.vdot(prepared, expected.data)) == pytest.approx(1)


def test_operators_gates_and_states_serve_as_observables():
    state, other = (info.random_statevector(4, seed=seed) for seed in (4, 5))
    matrices = [
        info.Operator(np.arange(16).reshape(4, 4) * (0.05 + 0.02j)),
        info.random_hermitian(4, seed=1),
        info.random_clifford(2, seed=1),
        library.CXGate(),
        on_product_state(library.CHGate()),
    ]
    projectors = [other, info.DensityMatrix(other), info.SparseObservable("01")]
    expected = [state.expectation_value(op) for op in matrices]
    expected += [abs(state.inner(other)) ** 2] * 2 + [state.probabilities()[1]]
    assert np.abs(estimate(state, matrices + projectors) - expected).max() < 0.01
    words = info.PauliList(["XZ", "-IY"])
    assert np.abs(estimate(state, words) - [state.expectation_value(w) for w in words]).max() < 0.01


@pytest.fixture(scope="module")
def circuits():
    circuit = QuantumCircuit(2)
    circuit.ry(2.5, 0)
    circuit.cry(0.7, 0, 1)
    line = [[qubit, qubit + 1] for qubit in range(4)]
    options = {"basis_gates": ["u", "cx"], "initial_layout": [4, 1], "seed_transpiler": 0}
    return circuit, transpile(circuit, coupling_map=line, **options)


WORD = info.SparsePauliOp("IZ")
ENTRY_POINTS = {
    "estimate": lambda u: estimate(u, WORD),
    "generator": lambda u: estimate(lambda: u, (op for op in [WORD])),
    "dict": lambda u: estimate([u], {"z": info.Operator(WORD)}),
    "PauliList": lambda u: estimate(u, WORD.paulis),
    "tapes": lambda u: ge.tapes(ge.plan(WORD, 0.3), u, WORD),
    "GradientEstimation": lambda u: ge.GradientEstimation(u, WORD, ge.plan(WORD, 0.3)),
    "HadamardTest": lambda u: ge.HadamardTest(u, WORD, [0.1], "test"),
    "ProbabilityOracle": lambda u: ge.ProbabilityOracle(u, WORD, [["k"]], "test"),
    "resources": lambda u: ge.resources(ge.plan(WORD, 0.3), u, iter([WORD])),
    "compare": lambda u: ge.compare([WORD], 0.3, state_prep=u),
    "hamiltonian": lambda u: ge.correlations(u, WORD, qml.X(0), qml.X(0), [1], 0.3, **RUN),
    "a": lambda u: ge.correlations(u, qml.Z(0), WORD, qml.X(0), [1], 0.3, **RUN),
    "b": lambda u: ge.correlations(u, qml.Z(0), qml.X(0), WORD, [1], 0.3, **RUN),
}


@pytest.mark.parametrize("entry", ENTRY_POINTS)
def test_an_operator_that_misses_the_layout_is_refused(circuits, entry):
    with pytest.raises(ValueError, match=r"apply_layout\(circuit.layout\)"):
        ENTRY_POINTS[entry](circuits[1])


def test_operators_that_fit_are_right(circuits):
    circuit, transpiled = circuits
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The circuit has")
        (value,) = estimate(transpiled, iter([WORD.apply_layout(transpiled.layout)]))
    assert abs(value - np.cos(2.5)) < 0.01
    for label in ("Z", "ZIZ"):
        with pytest.warns(UserWarning, match="The circuit has 2 qubits"):
            assert abs(estimate(circuit, info.Pauli(label))[0] - np.cos(2.5)) < 0.01


BEYOND = {
    "rdm": lambda u: ge.rdm(u, 4, 1, 0.4, mapping="parity", **RUN),
    "rdm on wires": lambda u: ge.rdm(u, 4, 1, 0.4, wires=range(4), **RUN),
    "means": lambda u: ge.means(u, np.eye(16)[:1], 0.4, wires=[3, 2, 1, 0], **RUN),
    "word": lambda u: estimate(u, qml.Z(2) @ qml.Z(3)),
    "probs": lambda u: ge.estimate(u, {"p": qml.probs([2, 3])}, 0.4, **RUN),
    "fermions": lambda u: estimate(u, qml.FermiC(2) * qml.FermiA(3)),
    "OpenFermion": lambda u: estimate(u, FermionOperator("2^ 3")),
    "a": lambda u: ge.correlations(u, qml.Z(0), [qml.X(2), qml.X(3)], qml.X(0), 1, 0.4, **RUN),
    "hamiltonian": lambda u: ge.correlations(u, qml.Z(2) + qml.Z(3), WORD, WORD, 1, 0.4, **RUN),
}


@pytest.mark.parametrize("entry", BEYOND)
def test_wires_that_the_circuit_lacks_are_reported(circuits, entry):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The circuit has 2 qubits, but .* also need")
        with pytest.raises(UserWarning, match=r"the wires \[2, 3\].*two-qubit reduction"):
            BEYOND[entry](circuits[0])
        BEYOND[entry]([circuits[0], qml.X(2), qml.Identity(3)])


@pytest.mark.filterwarnings("error::UserWarning")
def test_empty_modes_may_stay_untouched():
    wide = QuantumCircuit(4)
    wide.x(0)
    for u in (qml.X(0), wide):
        values = ge.rdm(u, 4, 1, 0.1, **RUN).values
        assert np.abs(values - np.diag([1, 0, 0, 0])).max() < 0.1


def test_default_wires_warn_and_name_qiskits(circuits):
    circuit, transpiled = circuits
    expected, moved = info.Statevector(circuit).probabilities(), transpiled.layout
    for u, wires in [(circuit, [1, 0]), (transpiled, moved.final_index_layout()[::-1])]:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "The bits")
            values = ge.means(u, np.eye(4), 0.01, wires=wires, **RUN).values
            with pytest.raises(UserWarning) as caught:
                ge.means(u, np.eye(4), 0.01, **RUN)
        assert f"wires={wires} for Qiskit" in str(caught.value)
        assert np.abs(values - expected).max() < 0.01
    with pytest.warns(UserWarning, match="The modes") as record_:
        ge.rdm(transpiled, 4, 1, 0.4, **RUN)
    assert f"wires={moved.final_index_layout(False)[:4]} for Qiskit" in str(record_[0].message)


def test_a_layout_survives_the_removal_of_measurements(circuits):
    measured = circuits[1].measure_all(inplace=False)
    with pytest.raises(ValueError, match="apply_layout"):
        estimate(measured.remove_final_measurements(inplace=False), WORD)


def test_correlations_take_a_state_and_dense_operators():
    state, matrix = info.random_statevector(4, seed=1), info.Operator(CLASHING)
    a, b = library.CXGate(), info.Operator.from_label("YH")
    later = library.HamiltonianGate(matrix, 0.7)
    expected = state.evolve(later).evolve(a).inner(state.evolve(b).evolve(later))
    result = ge.correlations(state, matrix, a, b, [0.7], 0.02, 1e-4, **RUN)
    assert abs(result.values.item() - expected) < 0.02
