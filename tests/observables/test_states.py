"""Purities, entropies and nearest states: their bounds against worst cases, and whole runs."""

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import pl_gradest as ge
from pl_gradest.observables.states import (
    entropy_error,
    nearest_density_matrix,
    nearest_distribution,
    purity_error,
)
from pl_gradest.plans.plan import parts_of

EMULATOR = "gradest.emulator"
SEEDED = settings(derandomize=True, deadline=None, max_examples=100)


def gates(angle=1.1):
    first = [qml.RY(angle, 0), qml.CRX(2.0, [0, "b"]), qml.RY(0.7, 2)]
    return [*first, qml.CNOT(["b", 2]), qml.CRY(1.5, [2, "outside"])]


def exact(measurements, angle=1.1):
    tape = qml.tape.QuantumScript(gates(angle), measurements)
    return qml.execute([tape], qml.device("default.qubit"))[0]


def functions():
    return [
        qml.purity([2, 0]),
        qml.vn_entropy("b"),
        qml.vn_entropy([0, 2], log_base=2),
        qml.mutual_info([0, 2], ["b"], log_base=10),
    ]


def random_state(rng, dimension):
    shape = dimension, rng.integers(1, dimension + 1)
    root = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return root @ root.conj().T / np.linalg.norm(root) ** 2


def planned(measurement, epsilon):
    """The function, and the error that a plan allows in each entry of its matrices."""
    readout = parts_of(ge.plan(measurement, epsilon)).readout
    return readout.functions[0], readout.epsilon


@pytest.mark.parametrize("dimension", [2, 4, 16, 64])
@pytest.mark.parametrize("distance", [1e-4, 0.02])
def test_the_entropy_bound_is_attained(dimension, distance):
    """Weight moves evenly from m equal eigenvalues to all the others."""
    gaps = []
    for m in range(1, dimension):
        before = (np.arange(dimension) < m) / m
        direction = 1 / dimension - before
        after = before + distance * direction / np.linalg.norm(direction)
        gaps.append(stats.entropy(after) - stats.entropy(before))
    assert max(gaps) <= entropy_error(dimension, distance) * (1 + 1e-9) <= 1.02 * max(gaps)


@pytest.mark.parametrize("dimension", [2, 16])
def test_the_bounds_end_at_the_whole_range(dimension):
    assert entropy_error(dimension, 5.0) == pytest.approx(np.log(dimension))
    assert purity_error(dimension, 5.0) == pytest.approx(1 - 1 / dimension)


@SEEDED
@given(st.integers(0, 2**32), st.sampled_from([2, 4, 8]), st.floats(1e-4, 2))
def test_any_error_of_a_given_size_stays_within_the_bounds(seed, dimension, distance):
    rng = np.random.default_rng(seed)
    state, *others = (random_state(rng, dimension) for _ in range(3))
    error = others[0] - rng.random() * others[1]
    estimate = state + distance * error / np.linalg.norm(error)
    found = nearest_density_matrix(estimate)
    assert np.linalg.norm(found - state) <= distance + 1e-12
    # The nearest point of a convex set makes an obtuse angle with every other point of it.
    assert all(np.vdot(estimate - found, other - found).real <= 1e-12 for other in [state, *others])
    spectra = [np.linalg.eigvalsh(matrix).clip(0) for matrix in (found, state)]
    assert spectra[0].sum() == pytest.approx(1)
    assert np.ptp([s @ s for s in spectra]) <= purity_error(dimension, distance)
    assert np.ptp([stats.entropy(s) for s in spectra]) <= entropy_error(dimension, distance)


def test_the_nearest_distribution_shifts_and_clips():
    found = nearest_distribution(np.array([[0.8, -0.1, 0.4, 0.05], [0.1, 0.1, 0.2, 0.2]]))
    assert found == pytest.approx(np.array([[0.7, 0, 0.3, 0], [0.2, 0.2, 0.3, 0.3]]))


def test_the_worst_errors_of_the_entries_nearly_use_up_a_puritys_epsilon():
    function, tolerances = planned(qml.purity(range(4)), 0.05)
    worst = np.full((16, 16), 1 / 16) + tolerances.reshape(16, 16) * (2 * np.eye(16) - 1)
    assert 0.95 * 0.05 < 1 - function.value(worst.ravel()) <= 0.05


def worst_entropy(dimension, tolerances):
    """An estimate of a flat state of half rank, whose entries all err fully towards its kernel."""
    signs = linalg.hadamard(dimension)
    state = (np.eye(dimension) - signs / np.sqrt(dimension)) / dimension
    return state.ravel() + tolerances * signs.ravel()


@pytest.mark.parametrize(("wires", "base"), [(1, None), (3, 10), (4, 2)])
def test_the_worst_errors_of_the_entries_nearly_use_up_an_entropys_epsilon(wires, base):
    function, tolerances = planned(qml.vn_entropy(range(wires), base), 0.05)
    estimate = worst_entropy(2**wires, tolerances)
    error = function.value(estimate) - np.log(2 ** (wires - 1)) / np.log(base or np.e)
    assert 0.9 * 0.05 < error <= 0.05


def test_a_mutual_information_pays_for_each_of_its_three_entropies():
    """The sum of their separate worst errors nearly uses up epsilon."""
    _, tolerances = planned(qml.mutual_info([0, 1], [2]), 0.05)
    shifts = []
    for dimension, own in zip((8, 4, 2), np.split(tolerances, [64, 80]), strict=True):
        spectrum = np.linalg.eigvalsh(worst_entropy(dimension, own).reshape(dimension, -1))
        shifts.append(stats.entropy(spectrum) - np.log(dimension / 2))
    assert 0.93 * 0.05 < sum(shifts) <= 0.05


@pytest.mark.parametrize("method", ["gradient", "sampling", "shadows"])
def test_each_value_is_within_its_epsilon(method):
    epsilon = [0.02, 0.03, 0.04, 0.05] if method == "gradient" else [0.1, 0.15]
    wanted = functions()[: len(epsilon)]
    result = ge.estimate(gates(), wanted, epsilon, device=EMULATOR, method=method, seed=1)
    assert result.values.dtype == float
    assert result.epsilon.tolist() == epsilon
    assert (np.abs(result.values - exact(wanted)) <= epsilon).all()


def test_a_batch_of_a_dict_beside_other_observables():
    angles, long_sum = np.array([0.0, 1.1]), qml.sum(*(qml.Z(w) / 7 for w in range(3, 10)))
    rho, entropy, x = qml.density_matrix("b"), qml.vn_entropy([0, 2]), qml.expval(qml.X(0))
    observables = {"rho": rho, "S": entropy, "x": x, "sum": long_sum}
    result = ge.estimate(gates(angles), observables, 0.05, device=EMULATOR, seed=1)
    assert result.values.shape == result.epsilon.shape == (2, 7)
    assert (result["S"].shape, result["S"].dtype) == ((2,), float)
    for name, value in zip(observables, [*exact([rho, entropy, x], angles), 1], strict=True):
        assert np.abs(result[name] - value).max() <= 0.05
    assert "0, S " in repr(result)


def test_the_transform_returns_what_the_qnode_would():
    @qml.qnode(qml.device(EMULATOR))
    def circuit(angle):
        gates(angle)
        return qml.expval(qml.Z(0)), *functions()

    angles = np.array([0.4, 1.1])
    found = np.array(ge.estimate_expvals(circuit, 0.05, seed=1)(angles))
    assert found.dtype == float
    assert found == pytest.approx(
        np.array(exact([qml.expval(qml.Z(0)), *functions()], angles)), abs=0.05
    )


def test_a_saved_plan_decodes_to_the_values_and_serves_no_other_function():
    plan = ge.Plan.from_json(ge.plan(functions(), 0.05).to_json())
    counts = qml.execute(ge.tapes(plan, gates(), functions()), qml.device(EMULATOR, seed=1))
    assert plan.decode(counts) == pytest.approx(exact(functions()), abs=0.05)
    assert plan.groups == ((0, 1, 2, 3),)
    for other in (qml.vn_entropy(0), qml.density_matrix(0)):
        with pytest.raises(ValueError, match="other observables"):
            ge.tapes(ge.plan(qml.purity(0), 0.1), gates(), other)


def test_the_template_and_the_costs_take_a_purity():
    purity = qml.purity(0)
    comparison = ge.compare(purity, 0.05, state_prep=gates())
    plan = comparison["gradient"]
    assert ge.resources(plan, gates(), observables=purity).toffoli_equivalent > 0
    template = ge.GradientEstimation(gates(), purity, plan)
    counts = qml.counts(wires=template.register_wires)
    tape = qml.tape.QuantumScript([template], [counts], shots=plan.shots)
    found = plan.decode(qml.execute([tape], qml.device(EMULATOR, seed=1)))
    assert found == pytest.approx([exact([purity])], abs=0.05)


def test_a_checkpoint_resumes_in_the_base_that_is_asked_for():
    def run(measurement, epsilon):
        with qml.Tracker(device := qml.device(EMULATOR)) as tracker:
            result = ge.estimate(
                gates(), measurement, epsilon, device=device, checkpoint=kept, seed=1
            )
        return result[0], tracker.totals.get("queries", 0)

    kept = {}
    bits, queries = run(qml.vn_entropy(0, log_base=2), 0.1)
    assert queries > 0
    assert run(qml.vn_entropy(0, log_base=2), 0.1) == (bits, 0)
    assert run(qml.vn_entropy(0, log_base=4), 0.05) == pytest.approx((bits / 2, 0))
    with pytest.raises(ValueError, match="checkpoint"):
        run(qml.purity(0), 0.1)


def test_an_epsilon_beyond_the_range_needs_no_circuit():
    result = ge.estimate(gates(), qml.vn_entropy([0, 2]), 2.0, device=EMULATOR)
    assert (result.queries, result[0]) == (0, pytest.approx(np.log(4)))


@pytest.mark.parametrize(
    ("measurement", "message"),
    [
        (qml.vn_entropy(0, log_base=1), "log_base"),
        (qml.vn_entropy(0, log_base=np.nan), "log_base"),
        (qml.purity(range(12)), "fewer wires"),
    ],
)
def test_bad_measurements_are_refused(measurement, message):
    with pytest.raises(ValueError, match=message):
        ge.plan(measurement, 0.1)


def test_physical_states_are_valid_and_within_their_bounds():
    info = pytest.importorskip("qiskit.quantum_info")
    wires, angles = [0, "b", 2], np.array([0.0, 1.1])
    observables = {"rho": qml.density_matrix(wires), "p": qml.probs(wires), "S": qml.purity(0)}
    result = ge.estimate(gates(angles), observables, [0.01, 0.02, 0.1], device=EMULATOR, seed=1)
    (rho, rho_bound), (p, p_bound) = result.physical("rho"), result.physical(1)
    exact_rho, exact_p, _ = exact(list(observables.values()), angles)
    assert (rho_bound, p_bound) == pytest.approx((8 * 0.01, np.sqrt(8) * 0.02))
    assert not any(info.DensityMatrix(matrix).is_valid() for matrix in result["rho"])
    assert all(info.DensityMatrix(matrix).is_valid() for matrix in rho)
    assert np.linalg.norm(rho - exact_rho, axis=(1, 2)).max() <= rho_bound
    assert (p.min(), p.sum(axis=1)) == (0, pytest.approx(1))
    assert np.linalg.norm(p - exact_p, axis=1).max() <= p_bound
    with pytest.raises(ValueError, match="neither"):
        result.physical("S")
