"""What estimate_expvals returns, against the same QNode on default.qubit."""

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from reference import EMULATOR

import pl_gradest as ge
from pl_gradest.execution.measurements import Measurements
from pl_gradest.execution.recombination import share_epsilon

MATRIX = np.array([[5, 1j, 0, 0], [-1j, 4, 0.5, 0], [0, 0.5, 6, 0], [0, 0, 0, 3]])
MEASURES = {
    "probs": lambda: qml.probs(wires=["b", 0]),
    "probs in a basis": lambda: qml.probs(op=qml.X(0) @ qml.Y("b")),
    "all probs": lambda: (qml.probs(), qml.expval(qml.Z("idle"))),
    "density matrix": lambda: qml.density_matrix([0, "b"]),
    "var of a word": lambda: qml.var(3 * qml.X(0) @ qml.Y("b")),
    "var of a sum": lambda: qml.var(qml.X(0) + 2 * qml.Z("b") - qml.Z(0) + 40 * qml.I(0)),
    "var of a matrix": lambda: qml.var(qml.Hermitian(MATRIX, ["b", 0])),
    "var of a projector": lambda: qml.var(qml.Projector([0, 0], ["b", 0])),
    "var of a constant": lambda: qml.var(2 * qml.I(0)),
    "mixed": lambda: {
        "rho": qml.density_matrix("b"),
        "rest": [qml.expval(qml.Y(0)), qml.var(qml.Z(0)), qml.probs(wires=0)],
    },
}


def circuit_on(device, measure, **options):
    @qml.qnode(qml.device(device, **options))
    def circuit(angle):
        qml.RY(angle, "b")
        qml.CRX(1.9, ["b", 0])
        qml.RY(0.3, 0)
        return measure()

    return circuit


def assert_alike(estimated, expected, epsilon):
    (values, structure), (wanted, form) = map(qml.pytrees.flatten, (estimated, expected))
    assert structure == form
    for value, exact, bound in zip(
        values, wanted, np.broadcast_to(epsilon, len(wanted)), strict=True
    ):
        assert np.shape(value) == np.shape(exact)
        assert np.asarray(value).dtype == np.asarray(exact).dtype
        assert np.abs(value - exact).max() < bound


@pytest.mark.parametrize("angle", [1.1, np.array([0.4, 2.0])], ids=["single", "batch"])
@pytest.mark.parametrize("measure", MEASURES.values(), ids=MEASURES)
def test_it_returns_what_the_qnode_would(measure, angle):
    estimated = ge.estimate_expvals(circuit_on(EMULATOR, measure), 0.05, 0.001, seed=1)(angle)
    assert_alike(estimated, circuit_on("default.qubit", measure)(angle), 0.05)


def test_probs_without_wires_covers_the_devices_own():
    wires = [3, 0, "x", "b", *range(4, 10)]
    circuit = circuit_on("lightning.qubit", qml.probs, wires=wires)
    estimated = ge.estimate_expvals(circuit, 0.1, 0.001, method="sampling", seed=1)(1.1)
    assert_alike(estimated, circuit(1.1), 0.1)
    with pytest.raises(ValueError, match="Name those that you want"):
        ge.estimate_expvals(circuit_on(EMULATOR, qml.probs, wires=["b", *range(40)]), 0.1)(1.1)


@pytest.mark.parametrize("name", ["var of a word", "var of a sum", "var of a matrix"])
def test_a_variance_meets_epsilon_when_both_means_err_all_they_may(name):
    read = Measurements.read(qml.tape.QuantumScript([], [MEASURES[name]()]), None)
    (recipe,), errors = read.recipes, read.epsilons(np.array([0.01]))
    centred = qml.matrix(recipe.observables[0])
    values, vectors = np.linalg.eigh(centred)
    for value in values:  # in an eigenstate, the variance is zero and the slope is steepest
        worst = recipe.combine(value - np.sign(value) * errors[0], value**2 + errors[1])
        assert 0 < worst <= 0.01 * (1 + 1e-9)
    assert np.allclose(qml.matrix(recipe.observables[1]) @ vectors, vectors * values**2)


def test_the_variance_of_an_operator_that_is_not_hermitian_is_refused():
    tape = qml.tape.QuantumScript([], [qml.var(qml.X(0) + 1j * qml.Y(0))])
    with pytest.raises(ValueError, match="not Hermitian"):
        ge.estimate_expvals(tape, 0.1)


def test_torch_gets_tensors():
    torch = pytest.importorskip("torch")
    circuit = qml.transforms.split_non_commuting(circuit_on(EMULATOR, sum_and_table))
    values = ge.estimate_expvals(circuit, 0.1, 0.001, seed=1)(torch.tensor(1.1, requires_grad=True))
    expected = circuit_on("default.qubit", sum_and_table)(1.1)
    assert_alike(tuple(value.detach().numpy() for value in values), expected, 0.1)


def sum_and_table():
    return qml.expval(10 * qml.Z(0) + 10 * qml.X(0) + 3 * qml.I(0)), qml.probs(wires="b")


def extrapolated(circuit):
    fold, extrapolate = qml.noise.fold_global, qml.noise.richardson_extrapolate
    return qml.noise.mitigate_with_zne(circuit, [1, 3, 5], fold, extrapolate)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "earlier",
    [
        qml.transforms.split_non_commuting,
        qml.transforms.split_to_single_terms,
        qml.transforms.cancel_inverses,
        lambda circuit: qml.transforms.split_non_commuting(
            qml.transforms.broadcast_expand(circuit)
        ),
    ],
    ids=["split_non_commuting", "split_to_single_terms", "cancel_inverses", "two"],
)
def test_epsilon_holds_after_an_earlier_transform(earlier):
    circuit, angles = earlier(circuit_on(EMULATOR, sum_and_table)), np.array([0.4, 1.1, 2.0])
    estimated = ge.estimate_expvals(circuit, [0.1, 0.02], 0.001, seed=1)(angles)
    assert_alike(estimated, circuit_on("default.qubit", sum_and_table)(angles), [0.1, 0.02])
    assert len(circuit.compile_pipeline) > 0


@pytest.mark.filterwarnings("error")
def test_epsilon_and_delta_are_shared_among_the_circuits_of_an_extrapolation():
    def measure():
        return qml.expval(qml.Z(0))

    circuit = ge.estimate_expvals(extrapolated(circuit_on(EMULATOR, measure)), 0.1, 0.03, seed=1)
    with qml.Tracker(circuit.device) as tracker:
        assert circuit(1.1) == pytest.approx(circuit_on("default.qubit", measure)(1.1), abs=0.1)
    weights = np.array([15, 10, 3]) / 8  # Lagrange's, at 0 from 1, 3 and 5
    epsilons = 0.1 * weights ** (-1 / 3) / np.sum(weights ** (2 / 3))
    queries = sum(ge.plan(qml.Z(0), epsilon, 0.01).queries for epsilon in epsilons)
    assert tracker.totals["queries"] == pytest.approx(queries, rel=0.02)


@given(arrays(int, (3, 4), elements=st.integers(-20, 20)), st.floats(-100, 100))
def test_the_worst_errors_of_a_linear_recombination_stay_within_epsilon(matrix, offset):
    def combine(inputs):
        return tuple(matrix @ np.array(inputs) + offset)

    epsilon = np.array([0.1, 0.02, 3])
    shares = share_epsilon(combine, [np.zeros(())] * 4, epsilon)
    used = np.abs(matrix) @ shares / epsilon
    assert used.max() <= 1 + 1e-9
    assert used.max() > 0.2 or not matrix.any()


def test_a_complex_entry_counts_by_its_modulus():
    zeros = [np.zeros((2, 2), complex)]
    for combine, gain in ((lambda x: 2j * x[0].T, 2), (lambda x: np.trace(x[0]).imag, 2)):
        assert share_epsilon(combine, zeros, np.array([0.1])) == pytest.approx(0.1 / gain)


@pytest.mark.parametrize("function", [np.square, np.abs, np.exp])
def test_a_recombination_that_is_not_linear_warns(function):
    bend = qml.transform(lambda tape: ([tape], lambda results: function(results[0])))
    circuit = bend(circuit_on(EMULATOR, lambda: qml.expval(qml.Z(0))))
    with pytest.warns(UserWarning, match="may miss"):
        ge.estimate_expvals(circuit, 0.1)(1.1)


@pytest.mark.filterwarnings("error")
def test_a_pipeline_on_tapes_warns_only_if_it_recombines():
    tape = qml.tape.QuantumScript([qml.H(0)], [qml.expval(10 * qml.Z(0) + 10 * qml.X(0))])

    def after(transform):
        return ge.estimate_expvals(qml.CompilePipeline(transform), epsilon=1, device=EMULATOR)(
            [tape]
        )

    after(qml.transforms.cancel_inverses)
    with pytest.warns(UserWarning, match="may miss"):
        after(qml.transforms.split_non_commuting)


def borrowing():
    with qml.allocate(1, restored=True) as (spare,):
        qml.CNOT([0, spare])
        qml.CNOT([spare, 1])
        qml.CNOT([0, spare])


@pytest.mark.parametrize("gates", [borrowing, lambda: (qml.Barrier([3, 4]), qml.X("a"))])
def test_probs_without_wires_is_refused_where_their_order_is_unclear(gates):
    def circuit():
        gates()
        return qml.probs()

    with pytest.raises(ValueError, match="Name those"):
        ge.estimate_expvals(qml.QNode(circuit, qml.device("default.qubit")), epsilon=0.1)()
