"""The joint bound on a complex value's two parts, against geometry and exact distributions."""

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

import pl_gradest as ge
from pl_gradest.applications.rdm.problems import listed_problems, ways_for
from pl_gradest.applications.rdm.request import RDMRequest
from pl_gradest.execution.checkpoints.version_1 import as_in_version_1
from pl_gradest.interface import read_problems
from pl_gradest.methods.table import candidates
from pl_gradest.plans.options import Options
from pl_gradest.plans.pairs import find_pairs
from pl_gradest.plans.plan import parts_of
from pl_gradest.plans.readout import make_readout

TURNS = np.exp(2j * np.pi * np.arange(720) / 720)
LADDER = qml.X(0) + 1j * qml.Y(0)
JOINT_METHODS = ["sampling", "shadows", "amplitude"]


def complex_sum():
    letters = np.random.default_rng(0).choice(list("XYZ"), (26, 7))
    words = [qml.pauli.string_to_pauli_word("".join(word)) for word in letters]
    return qml.dot([1, 1j] * 13, words)


@pytest.mark.parametrize("jointly", [False, True])
def test_the_errors_allowed_to_a_complex_sum_just_fit_in_its_disc(jointly):
    problem = read_problems([complex_sum()], 0.05, None)[1]
    readout = (problem.jointly if jointly else problem).readout
    sums, allowed = readout.sums()
    weights = readout.weights.toarray()[0, readout.measured]
    # For each direction, errors of the means that move the value by 1 along it.
    errors = np.linalg.pinv([weights.real, weights.imag]) @ [TURNS.real, TURNS.imag]
    reaches = 1 / (np.abs(sums @ errors) / allowed[:, None]).max(axis=0)
    assert reaches.max() == pytest.approx(0.05, rel=1e-9)
    assert reaches.min() == pytest.approx(0.05 * (0.9659 if jointly else 0.7071), rel=1e-4)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(2, 6), st.booleans())
def test_errors_inside_the_ellipses_keep_every_value_within_epsilon(seed, rows, size, on_axes):
    random = np.random.default_rng(seed)
    turns = random.integers(4, size=(rows, size)) if on_axes else random.uniform(0, 4, (rows, size))
    weights = 1j**turns * random.choice([1, 1, 0.6, 1e-5], (rows, size))
    readout, tolerances = make_readout(np.zeros(rows), sparse.csr_array(weights), np.array(0.03))
    errors = np.ones(size)
    errors[readout.measured] = tolerances
    along = (TURNS[:, None, None] * weights).real
    assert (np.abs(along) @ errors).max() <= 0.03 * (1 + 1e-9)
    worst = np.zeros((len(TURNS), rows))
    for members, axes in find_pairs(readout, tolerances, [list(range(len(tolerances)))]):
        own = readout.measured[list(members)]
        worst += np.linalg.norm(along[:, :, own] * axes, axis=2)
        errors[own] = 0
    assert (worst + np.abs(along) @ errors).max() <= 0.03 * (1 + 1e-9)


@pytest.mark.parametrize("slope", [1.0, 0.6])
def test_sampling_against_exact_binomials(slope):
    """In the state |0>, both parts have their largest variance."""
    plan = ge.plan([qml.X(0) + 1j * slope * qml.Y(0)], 0.06, method="sampling")
    schedule = parts_of(plan).schedule
    shots = {members[0]: setting.shots for setting, members in schedule.copies()}
    errors, chances = [], []
    for member, weight in enumerate(np.abs(parts_of(plan).readout.weights.data)):
        counts = np.arange(shots[member] + 1)
        errors.append(weight * (2 * counts / shots[member] - 1))
        chances.append(stats.binom.pmf(counts, shots[member], 0.5))
    exact = chances[0] @ (np.hypot(errors[0][:, None], errors[1]) > 0.06) @ chances[1]
    assert schedule.pairs
    assert plan.failure_bound / 5 < exact <= plan.failure_bound <= 0.05


def test_shadows_against_the_exact_random_walk():
    """In the state |0>, a snapshot steps by 3 along either axis, or stays."""
    plan = ge.plan([LADDER], 0.06, method="shadows")
    waves = np.cos(2 * np.pi * np.fft.fftfreq(1024))
    chances = np.fft.ifft2(((1 + waves[:, None] + waves) / 3) ** plan.queries).real
    errors = 3 * np.fft.fftfreq(1024, 1 / 1024) / plan.queries
    exact = chances[np.hypot(errors[:, None], errors) > 0.06].sum()
    assert parts_of(plan).schedule.snapshot_sets[0].pairs
    assert plan.failure_bound / 6 < exact <= plan.failure_bound <= 0.05
    # The bound adds up the chances of six projections, so it covers their exact sum too.
    along = (np.cos(a) * errors[:, None] + np.sin(a) * errors for a in np.pi * np.arange(6) / 6)
    each = [chances[np.abs(own) > 0.06 * np.cos(np.pi / 12)].sum() for own in along]
    assert sum(each) <= plan.failure_bound


@pytest.mark.parametrize(("slope", "delta"), [(1.0, 0.05), (0.6, 1e-4)])
def test_amplitude_estimation_against_its_windows_spectra(slope, delta):
    """Where a mean is zero, its error is the sine of the phase error."""
    plan = ge.plan([qml.X(0) + 1j * slope * qml.Y(0)], 0.05, delta, method="amplitude")
    schedule, readout, _ = parts_of(plan)
    errors, chances = [], []
    for walk, member, _ in schedule.copies():
        errors.append(abs(readout.weights[0, member]) * np.sin(2 * np.pi * np.fft.fftfreq(2**16)))
        chances.append(np.abs(np.fft.fft(walk.window, 2**16)) ** 2 / 2**16)
    order = np.argsort(errors[1] ** 2)
    within = np.append(0, np.cumsum(chances[1][order]))
    exact = (
        1 - chances[0] @ within[np.searchsorted(errors[1][order] ** 2, 0.05**2 - errors[0] ** 2)]
    )
    assert all(walk.radius for walk in schedule.walks)
    assert plan.failure_bound / 3 < exact <= plan.failure_bound <= delta
    # The bound counts a miss of either window in full, and then the corners of their rectangle.
    inside = [
        np.abs(e) < 0.05 * w.tolerance / w.radius
        for e, w in zip(errors, schedule.walks, strict=True)
    ]
    kept = [(e[own], p[own]) for e, p, own in zip(errors, chances, inside, strict=True)]
    corners = kept[0][1] @ (np.hypot(kept[0][0][:, None], kept[1][0]) > 0.05) @ kept[1][1]
    misses = sum(1 - p.sum() for _, p in kept)
    assert corners < plan.failure_bound - misses < 1.25 * corners


@pytest.mark.parametrize("method", JOINT_METHODS)
def test_a_saved_joint_plan_is_cheaper_and_its_circuits_give_the_matrix(method):
    table, epsilon = qml.density_matrix([0, 1]), 0.06
    problems = read_problems(table, epsilon, None)
    plan = candidates(problems, Options(1e-3, method=method, seed=1))[0].plan
    apart = candidates([*map(as_in_version_1, problems)], Options(1e-3, method=method))[0].plan
    again = ge.Plan.from_json(plan.to_json())
    assert plan.queries < 0.9 * apart.queries
    assert 5e-4 < again.failure_bound == plan.failure_bound <= 1e-3
    assert not plan.word_by_word
    if method != "amplitude":  # its long circuits are run on one ladder operator below
        gates = [qml.RX(0.7, 0), qml.RY(1.1, 1), qml.CNOT([0, 1])]
        state = qml.matrix(qml.tape.QuantumScript(gates), wire_order=[0, 1])[:, 0]
        tapes = ge.tapes(again, gates, table)
        values = again.decode(qml.execute(tapes, qml.device("default.qubit", seed=1)))
        assert np.abs(values - np.outer(state, state.conj()).ravel()).max() < epsilon


def test_amplitude_estimation_keeps_paired_and_single_means_apart():
    observables = [qml.X(0) + 0.5j * qml.Y(0), qml.Z(0)]
    result = ge.estimate(
        qml.Rot(0.0, 0.9, 2.2, 0), observables, 0.15, 1e-3, method="amplitude", seed=2
    )
    assert [walk.radius is None for walk in parts_of(result.plan).schedule.walks] == [
        True,
        False,
        False,
    ]
    exact = [np.sin(0.9) * (np.cos(2.2) + 0.5j * np.sin(2.2)), np.cos(0.9)]
    assert np.abs(result.values - exact).max() < 0.15


def test_parts_that_can_err_together_gain_nothing():
    """In a Bell state, Z0 and Z1 have the same outcomes, so the error lies along a diagonal."""
    both = [qml.Z(0) + 1j * qml.Z(1)]
    assert ge.plan(both, 0.01, method="sampling").queries > 2 * (1.96 / 0.01) ** 2


def test_gradient_estimation_bounds_a_long_complex_sum_jointly():
    apart = read_problems([complex_sum()], 0.05, None)[1:]
    plan, square = (way.plan for way in candidates(apart, Options()))
    assert plan.word_by_word
    assert plan.queries < 0.9 * square.queries
    assert 0.02 < ge.Plan.from_json(plan.to_json()).failure_bound == plan.failure_bound <= 0.05


def test_a_counted_rdm_costs_what_its_run_does():
    request = RDMRequest.read(4, 2, 0.02, "jordan_wigner", False, None)
    problems = listed_problems(request, ways_for("amplitude", 99), range(4), [])
    joint, apart = candidates(problems, Options(method="amplitude"))
    assert ge.plan_rdm(4, 2, 0.02, method="amplitude").queries == joint.plan.queries
    assert joint.plan.queries < 0.9 * apart.plan.queries


def test_a_contraction_allows_one_part_the_whole_of_epsilon():
    result = ge.rdm(qml.X(0), 3, 1, 0.02, method="sampling", seed=1)
    assert parts_of(result.plan).schedule.pairs
    hopping = np.array([[0, 0.5, 0], [0.5, 0, 0], [0, 0, 0]])
    assert result.contract(hopping)[1] == pytest.approx(0.02)
