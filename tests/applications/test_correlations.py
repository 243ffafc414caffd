from itertools import pairwise

import numpy as np
import pennylane as qml
import pytest
from pennylane.fermi import FermiA, FermiC
from pennylane_lightning.lightning_qubit import LightningQubit
from reference import (
    EMULATOR,
    MARKER,
    count_marked,
    matrix_of,
    random_hermitian,
    random_state,
    spy_on,
    state_of,
    two_qubits,
    word,
)
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

import pl_gradest as ge
from pl_gradest import limits
from pl_gradest.applications.dynamics import read_dynamics

HAMILTONIAN = 0.7 * word("XX") + 0.4 * word("ZI") - 0.3 * word("IY") + 2 * qml.I(0)
TIMES = [0.9, -0.4, 0.0, 2.0, 0.9]
CHAIN = qml.spin.transverse_ising("chain", [7], coupling=0.6, h=0.9)


def expected(state_prep, hamiltonian, a, b, times, wires=(0, 1)):
    def dense(op):
        return matrix_of(qml.jordan_wigner(op) if isinstance(op, qml.FermiWord) else op, wires)

    state, values = state_of(state_prep, wires), []
    for op, time in zip(a if isinstance(a, list) else [a] * len(times), times, strict=True):
        forward = expm(-1j * time * dense(hamiltonian))
        values.append(np.vdot(dense(op) @ forward @ state, forward @ dense(b) @ state))
    return np.array(values)


def run(*arguments, epsilon=0.005, **options):
    return ge.correlations(*arguments, epsilon, 0.01, **{"device": EMULATOR, "seed": 0, **options})


SKEW = qml.Hermitian(random_hermitian(2, 0), [1, 0]) @ qml.S(0)


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (word("XI"), word("ZY")),
        (FermiA(1), FermiA(0)),
        (FermiC(0) * FermiA(0), FermiC(1)),
        (SKEW, 2 * SKEW + qml.I(0)),
        (qml.I(0), word("XX") + 0.5 * qml.Z(0)),
        (word("XX") + 3 * qml.I(0), qml.I(0)),
        ([word("XI"), FermiA(0), 0 * qml.X(0), SKEW, word("YY")], word("ZI")),
        (word("XI"), 0 * qml.X(0)),
    ],
)
def test_any_operators_at_any_times(a, b):
    arguments = two_qubits, HAMILTONIAN, a, b, TIMES
    assert np.abs(run(*arguments).values - expected(*arguments)).max() < 0.005


@pytest.mark.parametrize(
    "evolution",
    [
        lambda time: qml.evolve(HAMILTONIAN, time),
        lambda start, stop: qml.exp(HAMILTONIAN, -1j * (stop - start)),
        qml.Hermitian(matrix_of(HAMILTONIAN, [0, 1]), [0, 1]),
        HAMILTONIAN.pauli_rep,
    ],
)
def test_any_form_of_evolution(evolution):
    arguments = word("XI"), word("ZY"), TIMES
    values = run(two_qubits, evolution, *arguments).values
    assert np.abs(values - expected(two_qubits, HAMILTONIAN, *arguments)).max() < 0.005


@pytest.mark.parametrize("method", ["gradient", "sampling", "amplitude", "shadows"])
def test_gate_by_gate_with_counted_queries_and_time(method, monkeypatch):
    executed = spy_on(monkeypatch, LightningQubit)
    arguments = qml.RY(MARKER, 0), qml.Z(0) / 2, qml.X(0), qml.Y(0) + qml.Z(0) / 3, [0.37, 1.11]
    own = (arguments[0], lambda time: qml.PhaseShift(time, "clock") and qml.RZ(time, 0))
    options = {"device": "lightning.qubit", "max_wires": 15, "method": method}
    result = run(*own, *arguments[2:], epsilon=0.4, **options)
    assert np.abs(result.values - expected(*arguments, wires=[0])).max() < 0.4
    assert result.queries == sum(map(count_marked, executed))
    ticks = [
        abs(op.data[0]) * tape.shots.total_shots
        for tape in executed
        for op in tape.operations
        if op.name == "PhaseShift"
    ]
    assert result.evolution_time == pytest.approx(sum(ticks))


def test_operators_times_and_epsilons_broadcast():
    operators, b = [word("XI"), FermiA(0), SKEW], word("ZY")
    grid = np.array([expected(two_qubits, HAMILTONIAN, op, b, TIMES) for op in operators])
    epsilon = np.array([[0.005], [0.02], [0.01]])
    result = run(two_qubits, HAMILTONIAN, ([op] for op in operators), b, TIMES, epsilon=epsilon)
    assert result.values.shape == result.epsilon.shape == (3, 5)
    assert (result.epsilon == epsilon).all()
    assert (np.abs(result.values - grid) < epsilon).all()
    assert np.array_equal(result[1], result.values[1])
    assert "2, 1" in repr(result)
    assert ge.Plan.from_json(saved := result.plan.to_json()).to_json() == saved
    transposed = run(two_qubits, HAMILTONIAN, operators, b, np.array(TIMES)[:, None])
    assert np.abs(transposed.values - grid.T).max() < 0.005


def test_a_square_grid_is_not_taken_for_pairs():
    a, b, times, angles = [qml.X(0), qml.Y(0)], qml.X(0), [0.3, 1.0], [0.0, 0.8]
    paired, grid = (
        run(qml.RY(angles, 0), qml.Z(0), ops, b, times).values for ops in (a, [a[:1], a[1:]])
    )
    exact = np.array(
        [[expected(qml.RY(t, 0), qml.Z(0), op, b, times, [0]) for op in a] for t in angles]
    )
    assert (paired.shape, grid.shape) == ((2, 2), (2, 2, 2))
    assert np.abs(grid - exact).max() < 0.005
    assert np.abs(paired - exact.diagonal(axis1=1, axis2=2)).max() < 0.005


def test_a_grid_under_a_compiled_product_formula():
    hamiltonian, times = qml.spin.heisenberg("chain", [9], [1.0, 0.8, 0.5]), [0.5, 1.0]
    state, a = qml.StatePrep(random_state(9, 0), range(9)), [qml.Z(3), qml.Z(4)]
    result = run(state, hamiltonian, [[op] for op in a], qml.Z(4), times, epsilon=0.01)
    matrix, (z3, z4) = hamiltonian.sparse_matrix(range(9)), (op.sparse_matrix(range(9)) for op in a)
    kets = np.column_stack([state.data[0], z4 @ state.data[0]])
    evolved = [expm_multiply(-1j * time * matrix, kets).T for time in times]
    exact = [[np.vdot(z @ plain, kicked) for plain, kicked in evolved] for z in (z3, z4)]
    assert np.abs(result.values - exact).max() < 0.01


def test_a_query_evolves_once_to_the_last_time():
    result = run(two_qubits, HAMILTONIAN, qml.X(0), qml.X(0), np.linspace(0.1, 3, 30))
    assert result.evolution_time / result.queries == pytest.approx(3, rel=0.01)


@pytest.mark.parametrize("allowed", [0.3, 1e-2])
def test_the_product_formulas_error_is_under_its_bound(allowed):
    hamiltonian = CHAIN + 0.5 * word("YIIZIIY")
    dynamics = read_dynamics(hamiltonian, list(pairwise([0, -0.5, 1.5])), allowed)
    total = np.eye(128)
    for step in dynamics.unitaries:
        once = qml.matrix(qml.tape.QuantumScript(step.gates), wire_order=range(7))
        total = np.linalg.matrix_power(once, step.repeats) @ total
    error = np.linalg.norm(total - expm(-1.5j * matrix_of(hamiltonian, range(7))), 2)
    assert allowed / 100 < error <= dynamics.error <= allowed


def test_a_product_formula_counts_inside_epsilon():
    arguments = qml.StatePrep(random_state(7, 0), range(7)), CHAIN, FermiA(6), FermiA(6), [0.5, 1.5]
    result = run(*arguments, epsilon=0.01)
    assert np.abs(result.values - expected(*arguments, wires=range(7))).max() < 0.01
    assert result.epsilon.tolist() == [0.01, 0.01]
    assert result.queries > run(arguments[0], qml.Z(0), *arguments[2:], epsilon=0.01).queries


@pytest.mark.parametrize(
    ("arguments", "match"),
    [
        ({"times": []}, "times"),
        ({"times": [np.nan]}, "times"),
        ({"a": [qml.X(0)] * 3}, "a must"),
        ({"a": [[qml.X(0)], [qml.X(0), qml.Y(0)]]}, "rows of a"),
        ({"a": [[qml.X(0)], qml.Y(0)]}, "rows of a"),
        ({"a": [[qml.X(0)], ["Y"]]}, r"a\[1\]\[0\] must"),
        ({"a": [[qml.X(0)], []]}, r"a\[1\] is empty"),
        ({"a": [[qml.X(0)]] * 3, "epsilon": [0.1] * 3}, "epsilon has shape"),
        ({"b": [qml.X(0)]}, "b must"),
        ({"hamiltonian": 1j * qml.X(0)}, "not Hermitian"),
        ({"hamiltonian": lambda: None}, "duration"),
    ],
)
def test_bad_arguments_are_named(arguments, match):
    good = {"hamiltonian": HAMILTONIAN, "a": qml.X(0), "b": qml.X(0), "times": [0, 1]}
    with pytest.raises((TypeError, ValueError), match=match):
        ge.correlations(two_qubits, **{"epsilon": 0.1, **good, **arguments})


@pytest.mark.parametrize("method", ["gradient", "sampling"])
def test_a_grid_resumes_its_checkpoint_and_is_indexed_as_an_array(method):
    job = qml.RY(1.0, 0), qml.X(0) @ qml.X(1), [[qml.Z(0)], [qml.X(1)]], qml.X(0), [0.1, 0.4, 0.7]
    options = {"checkpoint": {}, "method": method, "device": "gradest.emulator"}
    first, again = (ge.correlations(*job, 0.3, **options) for _ in range(2))
    assert (first.values == again.values).all()
    assert (first[0] == first.values[0]).all()
    with pytest.raises(TypeError, match=r"Index result\.values"):
        first.observable(0)


COLUMN = [[qml.X(0)], [qml.Y(0)]]


@pytest.mark.parametrize(
    ("a", "times", "what"),
    [
        (COLUMN * 5000, np.arange(10**5), "values"),
        ([[qml.X(0)] * 10**4] * 10**5, 1.0, "values"),
        (qml.X(0), range(10**12), "values"),
        (COLUMN, np.arange(260_000), "means"),
    ],
    ids=["broadcast", "nested", "lazy", "two means a value"],
)
def test_a_grid_past_the_limit_is_refused_before_any_evolution(a, times, what):
    def evolution(_):
        pytest.fail("The evolution was built.")

    with pytest.raises(ValueError, match=f"more than 1,000,000 {what}"):
        ge.correlations(two_qubits, evolution, a, qml.X(0), times, 0.1)


@pytest.mark.parametrize(
    ("a", "times"), [([[qml.X(0)]] * 9, range(9)), (qml.X(0), np.arange(81))], ids=["grid", "flat"]
)
def test_a_grid_too_large_to_run_is_priced(a, times, monkeypatch):
    def price():
        return ge.plan(ge.jobs.correlations(qml.Z(0), a, qml.X(0), times), 0.1).queries

    queries = price()
    monkeypatch.setattr(limits, "MAX_REGISTERS", 50)
    assert price() == queries
    monkeypatch.setattr(limits, "MAX_TENSOR_ENTRIES", 80)
    with pytest.raises(ValueError, match="more than 80 values"):
        price()


def test_a_list_of_times_is_never_cut_short(monkeypatch):
    monkeypatch.setattr(limits, "MAX_REGISTERS", 50)
    with pytest.raises(ValueError, match="more than 50 values"):
        ge.plan(ge.jobs.correlations(qml.Z(0), qml.X(0), qml.X(0), list(range(81))), 0.1)
