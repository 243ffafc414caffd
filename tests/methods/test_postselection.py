"""Post-selected states, against PennyLane's own post-selection on default.qubit."""

import pickle
import warnings
from itertools import combinations, product

import numpy as np
import pennylane as qml
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.linalg import expm

import pl_gradest as ge
from pl_gradest.execution.preparations import Preparations
from pl_gradest.gates.postselection import FLAG
from pl_gradest.methods import tails
from pl_gradest.methods.postselection import discarding, weighting
from pl_gradest.methods.sampling.settings import OutcomeClass, Setting
from pl_gradest.methods.table import candidates
from pl_gradest.observables.reading import read_observables
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import parts_of
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.schedule import METHODS

EMULATED = {"device": "gradest.emulator", "seed": 1}
WORDS = [qml.X(0), qml.Z(0) @ qml.Y(1), qml.Z(1)]


def filtered():
    """Succeeds with the chance 0.59. Wire 2 is measured twice, once for each value."""
    qml.Rot(0.3, 1.1, 0.5, 0)
    qml.CRX(1.3, [0, 1])
    qml.CRY(2.0, [0, 2])
    qml.measure(2, postselect=0)
    qml.RY(2.1, 2)
    qml.CRY(-0.9, [1, 2])
    qml.measure(2, postselect=1)
    qml.CRZ(0.8, [2, 1])


def halved():
    """Succeeds with the chance 5/8, and leaves X at 0.8 and Z at 0.6."""
    qml.H(0)
    qml.CRY(2 * np.pi / 3, [0, 1])
    qml.measure(1, postselect=0)


def exact(state_prep, *measurements):
    @qml.qnode(qml.device("default.qubit"))
    def circuit():
        state_prep()
        return [qml.apply(measurement) for measurement in measurements]

    return np.hstack([np.ravel(value) for value in circuit()])


def means(state_prep, observables):
    return exact(state_prep, *map(qml.expval, observables))


def chance(state_prep):
    """The squared norm after the projections, by matrices."""
    operations = qml.tape.make_qscript(state_prep)().operations
    wires = qml.tape.QuantumScript(operations).wires
    state = np.eye(2 ** len(wires))[0]
    for op in operations:
        measures = isinstance(op, qml.ops.MidMeasure)
        state = (
            qml.matrix(qml.Projector([op.postselect], op.wires) if measures else op, wires) @ state
        )
        if measures and op.reset and op.postselect:
            state = qml.matrix(qml.X(op.wires), wires) @ state
    return np.vdot(state, state).real


STEPS = st.tuples(st.integers(0, 1), st.integers(0, 1), st.booleans(), st.floats(0.5, 2.5))


@given(st.lists(STEPS, min_size=1, max_size=5))
def test_the_flag_marks_the_post_selected_state(steps):
    def circuit():
        for wire, value, reset, angle in steps:
            qml.RY(angle, wire)
            qml.CRX(angle, [wire, 1 - wire])
            qml.measure(wire, reset=reset, postselect=value)

    assume(chance(circuit) > 1e-6)
    read = Preparations.read(circuit)
    assert len(read.wires) <= 2 + len(steps).bit_length()
    others = [wire for wire in read.wires if wire not in (0, 1)]
    device = qml.device("default.qubit", wires=[0, 1, *others, FLAG])
    (state,) = qml.execute([qml.tape.QuantumScript(read.each[0], [qml.state()])], device)
    passed = state.reshape(4, -1, 2)[..., 0]
    expected = chance(circuit) * exact(circuit, qml.density_matrix([0, 1]))
    np.testing.assert_allclose((passed @ passed.conj().T).ravel(), expected, atol=1e-9)


def every_kind():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
    words = [qml.pauli.string_to_pauli_word("".join(w)) for w in product("XYZ", repeat=3)]
    operators = [
        qml.X(2),
        qml.Z(2) @ qml.Y(0),
        qml.Hermitian((matrix + matrix.conj().T) / 8, [0, 1]),
        qml.Hermitian(np.diag([0.1, -0.7, 0.9, 0.3]), [0, 1]),
        qml.Hermitian(np.diag([1.0, -1, -1, -1, -1, -1, 1, -1]), [0, 1, 2]),
        qml.Hermitian(np.diag([1.0, -1, 1, -1, 1, -1, 1, 1]), [0, 1, 2]),
        qml.Projector([0.6, 0, 0, 0.8j], [0, 1]),
        qml.Projector([0, 1], [0, 2]),
        qml.dot(rng.normal(size=27) / 20, words),
    ]
    return operators, [qml.probs([0, 1]), qml.density_matrix([0, 1]), qml.purity(0)]


@pytest.mark.parametrize("method", ["gradient", "sampling", "shadows"])
def test_every_kind_of_observable(method):
    operators, arrays = every_kind()
    epsilon = 0.1
    observables = [*operators, *arrays]
    result = ge.estimate(filtered, observables, epsilon, method=method, min_success=0.5, **EMULATED)
    expected = exact(filtered, *map(qml.expval, operators), *arrays)
    np.testing.assert_allclose(result.values, expected, atol=epsilon)
    assert result.success_probability == pytest.approx(chance(filtered), abs=epsilon / 4)
    assert (result.epsilon == epsilon).all()
    assert result.plan.failure_bound <= 0.05
    assert {n for group in result.plan.groups for n in group} == set(range(len(observables)))


def test_the_circuit_of_each_involution_has_the_weighted_mean():
    operators, arrays = every_kind()
    read = Preparations.read(filtered)
    wide_sum = qml.X(0) + qml.prod(*map(qml.Z, range(1, 7)))
    observables = read_observables([*operators, *arrays, wide_sum])
    problem = Problem.expectations(observables, 0.1, read.wires)[0]
    on_failure = weighting._on_failure(problem.program)
    assert set(on_failure) == {-1, 0, 1}
    program = weighting._weighted_program(problem.program, on_failure)
    wires = [*problem.labels, FLAG, *range(10, 30)]
    found = []
    for member in range(len(program.probes)):
        part = program.select([member])
        ((rotation, wire),) = part.links(wires)
        gates = [*part.preparation(read.each[0], wires), *rotation]
        found.append(qml.tape.QuantumScript(gates, [qml.expval(qml.Z(wire))]))
    p, *weighted = qml.execute(found, qml.device("default.qubit"))
    plain = [v.relabel(problem.labels).terms().operation() for v in problem.program.probes]
    assert p == pytest.approx(chance(filtered))
    expected = p * means(filtered, plain) + (1 - p) * np.array(on_failure)
    np.testing.assert_allclose(weighted, expected, atol=1e-9)
    system = wires[: program.num_system]
    tape = qml.tape.QuantumScript(program.preparation(read.each[0], wires), [qml.state()])
    (state,) = qml.execute([tape], qml.device("default.qubit", wires=system))
    images = (v.terms().dot(state, range(len(system))) for v in program.probes[1:])
    np.testing.assert_allclose([np.vdot(state, image) for image in images], expected, atol=1e-9)


def test_a_plan_for_a_family_refuses_events_that_overlap():
    events = [qml.Projector([0, 0], [0, 1]), qml.Projector([1, 0], [0, 1])]
    plan = ge.plan(events, 0.2, min_success=0.6, system_wires=3)
    with pytest.raises(ValueError, match="observables"):
        ge.tapes(plan, halved, [events[0], qml.Projector([0, 0], [0, 2])])


def chain_words():
    return [
        qml.pauli.PauliWord(dict(zip(sites, letters, strict=True)))
        for sites in combinations(range(6), 2)
        for letters in product("XYZ", repeat=2)
    ]


def long_sum():
    words = [p(0) @ q(site) for site in range(1, 9) for p, q in product([qml.X, qml.Z], repeat=2)]
    return qml.dot(np.random.default_rng(0).uniform(0.05, 0.15, len(words)), words)


def test_the_cost_of_135_words():
    assert 17_252 / 0.8 < ge.plan(chain_words(), 0.01, min_success=0.8).queries <= 29_000


@pytest.mark.parametrize("method", ["sampling", "shadows"])
def test_discarding_pays_one_over_the_chance(method):
    words = chain_words()[:18]
    plain, paid = (ge.plan(words, 0.01, method=method, min_success=p) for p in (None, 0.25))
    assert 4 < paid.queries / plain.queries < 4.15
    assert paid.num_wires == plain.num_wires + 1


def test_a_family_stays_one():
    plain, paid = (ge.plan(qml.probs(range(6)), 0.01, min_success=p) for p in (None, 0.8))
    assert paid.queries < 4.5 * plain.queries


@pytest.mark.parametrize(
    ("observables", "method"),
    [
        (WORDS, "gradient"),
        ([qml.probs([0, 1])], "gradient"),
        ([qml.X(0) + 1j * qml.Y(0)], "amplitude"),
        ([long_sum()], "gradient"),
    ],
)
def test_the_worst_errors_that_the_inner_plan_allows_stay_within_epsilon(
    observables, method, monkeypatch
):
    """Every term of the bound, with the chance at its least and each mean at its furthest."""
    problem = Problem.expectations(read_observables(observables), 0.1)[-1]
    problem, asked = problem.jointly or problem, []

    monkeypatch.setattr(METHODS[method], "plan", lambda problem, _: asked.append(problem))
    wrapper = weighting.Weighting.plan(problem, Options(method=method, min_success=0.3))
    (inner,), readout = asked, problem.readout
    t0, gap = inner.tolerances[0], 1 + np.abs(wrapper.on_failure or 0)
    if problem.has_sums:
        worst = inner.readout.sums()[1] + t0 * abs(readout.weights).sum()
    elif problem.pairs:
        worst = inner.pairs[0].tolerances[0] + t0 * np.sqrt(2)
    else:
        worst = abs(readout.weights) @ (inner.tolerances[1:] + gap * t0)
    assert np.max(worst) / (0.3 - t0) == pytest.approx(0.1)


@pytest.mark.parametrize("method", ["gradient", "sampling", "shadows"])
def test_at_the_edge_where_the_chance_equals_the_claim(method):
    observables, runs, delta = [qml.X(0), qml.Z(0)], 60, 0.2
    options = {"method": method, "min_success": 5 / 8}
    plan = ge.plan(observables, 0.1, delta, **options)
    tapes, device = ge.tapes(plan, halved, observables), qml.device("gradest.emulator", seed=2)
    faults = 0
    for _ in range(runs):
        with warnings.catch_warnings(record=True, action="always") as caught:
            values = plan.decode(qml.execute(tapes, device))
        faults += bool(caught) or np.abs(values - [0.8, 0.6]).max() > 0.1
    assert faults <= stats.binom.isf(1e-3, runs, plan.failure_bound)


@pytest.mark.parametrize("method", METHODS)
def test_a_false_claim_warns_and_widens_epsilon(method):
    with pytest.warns(UserWarning, match=r"chance of 0\.[56].*min_success=0\.95.*within 1\.[4-6]"):
        result = ge.estimate(filtered, WORDS[:2], 0.1, method=method, min_success=0.95, **EMULATED)
    np.testing.assert_allclose(result.epsilon, 0.1 * 0.95 / chance(filtered), rtol=0.1)
    assert (np.abs(result.values - means(filtered, WORDS[:2])) <= result.epsilon).all()


@pytest.mark.parametrize("method", ["gradient", "sampling", "shadows"])
def test_a_state_that_never_succeeds_promises_nothing(method, tmp_path):
    never = [qml.H(0), qml.measure(1, postselect=1)]
    with pytest.warns(UserWarning, match="contradicts"):
        result = ge.estimate(never, qml.Z(0), 0.1, method=method, min_success=0.5, **EMULATED)
    assert np.isfinite(result.values).all()
    assert result.epsilon[0] > 1.99
    assert "chance of success" in repr(result)
    result.save(tmp_path / "result.json")
    assert ge.Result.load(tmp_path / "result.json").epsilon[0] == result.epsilon[0]


@given(st.integers(2, 200), st.floats(0, 1), st.floats(0.3, 4))
def test_fewer_shots_miss_the_widened_tolerance_no_more_often(needed, share, sigmas):
    found, tolerance = max(int(share * needed), 1), min(sigmas / needed**0.5, 1)
    lot = Setting((), (OutcomeClass(tolerance, True, 1),), needed)
    widened = tolerance * discarding._widening(lot, needed, found, 0.0)
    ones, chances = np.arange(found + 1)[:, None], np.linspace(0, 1, 501)
    misses = np.abs(2 * ones / found - 2 * chances) > widened
    worst = (stats.binom.pmf(ones, found, chances) * misses).sum(axis=0).max()
    assert worst <= tails.binomial_miss(needed, tolerance) + 1e-12


def test_the_widening_follows_a_tail_that_grows_faster_than_a_variance_says(monkeypatch):
    monkeypatch.setattr(discarding, "failure_bound", lambda kinds, n, _: 1 / kinds[0][0] / n**2)
    lot = Setting((), (OutcomeClass(0.1, True, 1),), 100)
    assert 4 <= discarding._widening(lot, 100, 50, 0.0) < 4.1


@pytest.mark.parametrize("options", [{}, {"query_error": 1e-3}, {"max_wires": 4}])
def test_the_hybrid_method_costs_no_more_than_either_part(options):
    words, options = [qml.Z(0), qml.Z(1), qml.Z(0) @ qml.Z(1)], {"min_success": 0.2, **options}
    hybrid, sampling = (ge.plan(words, 0.2, method=m, **options) for m in ("hybrid", "sampling"))
    assert (hybrid.method, hybrid.queries) == ("hybrid", sampling.queries)
    loaded = ge.Plan.from_json(hybrid.to_json())
    assert loaded.failure_bound == sampling.failure_bound
    counts = qml.execute(ge.tapes(loaded, halved, words), qml.device("gradest.emulator", seed=1))
    np.testing.assert_allclose(loaded.decode(counts), [0.6, 1, 0.6], atol=0.2)
    assert ge.resources(loaded, halved, words).queries == sampling.queries


@pytest.mark.parametrize("query_error", [0, 0.01])
def test_the_failure_bound_of_discarding_has_both_its_terms(query_error):
    plan = ge.plan(qml.Z(0), 0.1, method="sampling", min_success=0.5, query_error=query_error)
    (needed,), least = parts_of(plan).schedule.needed, 0.5 * (1 - query_error)
    miss = tails.binomial_miss(needed, 0.1, query_error / (query_error + least))
    assert plan.failure_bound == pytest.approx(
        miss + stats.binom.cdf(needed - 1, plan.shots, least)
    )


@pytest.mark.parametrize(
    ("device", "method", "epsilon"),
    [
        ("lightning.qubit", "gradient", 0.2),
        ("lightning.qubit", "amplitude", 0.2),
        ("qiskit.aer", "gradient", 0.5),
        ("qiskit.aer", "sampling", 0.05),
    ],
)
def test_gate_by_gate(device, method, epsilon):
    if device == "qiskit.aer":
        pytest.importorskip("pennylane_qiskit")
        device = qml.device(device, wires=12)
    options = {"device": device, "method": method, "seed": 1, "max_wires": 14}
    result = ge.estimate(halved, qml.Z(0), epsilon, 0.2, min_success=0.6, **options)
    assert result[0] == pytest.approx(0.6, abs=epsilon)
    assert result.success_probability == pytest.approx(5 / 8, abs=epsilon / 3)


def test_the_transform_and_a_batch():
    def circuit(angle):
        qml.RY(angle, "a")
        qml.CRY(1.5, ["a", "b"])
        qml.measure("b", postselect=0)
        qml.CRX(1.0, ["a", "b"])
        return qml.var(qml.X("a")), qml.probs(["a", "b"])

    angles, device = np.array([0.7, 2.0]), qml.device("gradest.emulator")
    found = ge.estimate_expvals(qml.QNode(circuit, device), 0.02, min_success=0.6, seed=1)(angles)
    for member, angle in enumerate(angles):
        expected = qml.QNode(circuit, qml.device("default.qubit"))(angle)
        for values, value in zip(found, expected, strict=True):
            np.testing.assert_allclose(values[member], value, atol=0.02)


@pytest.mark.parametrize("method", ["gradient", "sampling"])
def test_correlations_and_means(method):
    options = {"method": method, "min_success": 0.5, **EMULATED}
    hamiltonian, times = qml.X(0) @ qml.X(1) + 0.6 * qml.Z(0), [0.4, 1.3]
    result = ge.correlations(filtered, hamiltonian, qml.Z(0), qml.X(1), times, 0.03, **options)
    rho = exact(filtered, qml.density_matrix([0, 1])).reshape(4, 4)
    h, a, b = (qml.matrix(op, [0, 1]) for op in (hamiltonian, qml.Z(0), qml.X(1)))
    expected = [np.trace(rho @ expm(1j * h * t) @ a @ expm(-1j * h * t) @ b) for t in times]
    np.testing.assert_allclose(result.values, expected, atol=0.03)
    table = np.array([[3, 0, 1, -1], [1, 0, 0, 0], [0, 0, 0, 1]])
    result = ge.means(filtered, table, 0.03, **options)
    np.testing.assert_allclose(result.values, table @ rho.diagonal().real, atol=0.03)


def two_electrons():
    """The failed branch has three electrons, another spin, and complex amplitudes."""
    qml.BasisState(np.array([1, 1, 0, 0]), range(4))
    qml.DoubleExcitation(1.4, range(4))
    qml.CRY(1.6, [0, 4])
    qml.CNOT([4, 2])
    qml.CRX(1.0, [4, 3])
    qml.measure(4, postselect=0)


@pytest.mark.parametrize("claims", [{}, {"real": True, "spins": [1, -1, 1, -1], "electrons": 2}])
def test_an_rdm_and_its_contraction(claims):
    result = ge.rdm(two_electrons, 4, 2, 0.01, min_success=0.65, **claims, **EMULATED)
    rho = exact(two_electrons, qml.density_matrix(range(4))).reshape(16, 16)
    a = np.array([qml.matrix(qml.jordan_wigner(qml.FermiA(p)), range(4)) for p in range(4)])
    expected = np.einsum("ij,pkj,qlk,rlm,smi->pqrs", rho, a, a, a, a, optimize=True)
    np.testing.assert_allclose(result.values, expected, atol=0.01)
    priced = ge.plan(ge.jobs.rdm(4, 2, **claims), 0.01, min_success=0.65, system_wires=5)
    assert (priced.queries, priced.num_wires) == (result.queries, result.plan.num_wires)
    tensor = np.random.default_rng(0).normal(size=(4,) * 4)
    (_, linear), (value, tight) = (result.contract(tensor, delta=delta) for delta in (None, 0.05))
    assert abs(value - np.sum(tensor * expected)) < tight < linear


def test_probes_rest_on_the_failed_branch():
    def one_electron():
        """The failed branch is half filled, where far more probes would act."""
        qml.X(0)
        for mode in range(7):
            qml.SingleExcitation(2.0, [mode + 1, mode])
        qml.RY(1.2, 8)
        for mode in (1, 3, 5):
            qml.CNOT([8, mode])
        qml.measure(8, postselect=0)

    options = {"real": True, "electrons": 1, "min_success": 0.65}
    result = ge.rdm(one_electron, 8, 1, 0.01, **options, **EMULATED)
    (circuit,) = result.plan.circuits
    assert any(block.pool for block in circuit.round.blocks)
    a = [qml.jordan_wigner(qml.FermiA(p), ps=True).to_mat(range(8), format="csr") for p in range(8)]
    rho = exact(one_electron, qml.density_matrix(range(8))).reshape(256, 256)
    expected = [(p.conj().T @ q @ rho).trace() for p, q in product(a, a)]
    np.testing.assert_allclose(result.values.ravel(), expected, atol=0.01)
    # The gate counts follow from the pool, so it must know that the flag selects too.
    job = ge.jobs.rdm(8, 1, real=True, electrons=1)
    for plan in (result.plan, ge.plan(job, 0.01, min_success=0.65)):
        assert {b.pool.parities for b in plan.circuits[0].round.blocks if b.pool} == {2}
    with pytest.raises(ValueError, match="electrons"):
        ge.rdm(one_electron, 8, 1, 0.01, **{**options, "electrons": 4}, **EMULATED)


@pytest.mark.parametrize("method", ["gradient", "sampling"])
def test_a_long_sum_is_read_word_by_word(method):
    total = long_sum()
    posed = Problem.expectations(read_observables(total), 0.03)[-1]
    plan = candidates([posed], Options(method=method, min_success=0.6))[0].plan
    assert plan.word_by_word
    assert 0.04 < plan.failure_bound <= 0.05
    counts = qml.execute(ge.tapes(plan, halved, total), qml.device("gradest.emulator", seed=1))
    assert plan.decode(counts) == pytest.approx(means(halved, [total]), abs=0.03)


def test_sampling_keeps_the_planned_shots_and_tests_the_claim_on_all():
    plan = ge.plan(40, 0.05, method="sampling", min_success=0.5)
    (needed,), shots = parts_of(plan).schedule.needed, plan.queries // 40
    # The flag is the first bit. There are enough successes, but fewer than the claim makes likely.
    counts = {"00": needed, "01": 9, "10": shots - needed - 9}
    with pytest.warns(UserWarning, match="still within epsilon"):
        values = plan.decode([counts] * 40)
    assert set(((1 - values) * needed / 2).round(6)) <= set(range(10))


def test_a_sum_feels_the_error_of_the_chance_in_full():
    schedule = parts_of(ge.plan(400, 0.01, min_success=0.5)).schedule
    weights = sparse.csr_array(np.ones((1, 400)))
    (bound,) = schedule.sum_bounds(weights, 0.05)
    own = schedule.inner.sum_bounds(sparse.csr_array([[0] + [1.0] * 400]), 0.05)[0]
    assert bound > (own + 400 * schedule.chance_tolerance / 2) / 0.5
    assert schedule.sum_bounds(weights, 1e-9) is None
    assert schedule.failure_with_sums(weights, np.array([1.5 * own / 0.5])) > 0.5


def test_a_false_claim_widens_a_contraction():
    with pytest.warns(UserWarning, match="contradicts"):
        result = ge.rdm(two_electrons, 4, 1, 0.01, min_success=1, **EMULATED)
    assert result.epsilon[0, 0] == pytest.approx(0.01 / chance(two_electrons), rel=0.02)
    assert result.contract(np.eye(4))[1] == pytest.approx(4 * result.epsilon[0, 0])


def test_claims_are_checked_on_the_post_selected_state():
    def rarely_complex():
        qml.RY(2.9, 2)
        qml.X(0)
        qml.ctrl(qml.IsingXY(1.5, [0, 1]), 2, control_values=0)
        qml.measure(2, postselect=0)

    with pytest.raises(ValueError, match=r"real=True does not hold.* 0\.5 "):
        ge.rdm(rarely_complex, 2, 1, 0.1, real=True, min_success=0.01, **EMULATED)


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_plan_builds_counts_and_decodes(method, tmp_path):
    observables = [qml.X(0), qml.Projector([0, 0], [0, 1]), qml.Projector([1, 0], [0, 1])]
    plan = ge.plan(observables, 0.2, method=method, min_success=0.6, system_wires=2)
    loaded = ge.Plan.from_json(plan.to_json())
    assert (loaded.min_success, repr(loaded)) == (0.6, repr(pickle.loads(pickle.dumps(plan))))
    tapes = ge.tapes(loaded, halved, observables)
    assert max(len(tape.wires) for tape in tapes) <= plan.num_wires
    counts = qml.execute(tapes, qml.device("gradest.emulator", seed=1))
    np.testing.assert_array_equal(values := loaded.decode(counts), plan.decode(counts))
    np.testing.assert_allclose(values, [0.8, 0.8, 0.2], atol=0.2)
    for given_observables in (observables, None):
        assert ge.resources(loaded, halved, given_observables).logical_qubits >= plan.num_wires


def test_a_result_is_saved_and_a_run_resumes(tmp_path):
    kept, options = {}, {"min_success": 0.5, "device": "gradest.emulator"}
    first = ge.estimate(filtered, WORDS, 0.05, checkpoint=kept, seed=1, **options)
    first.save(tmp_path / "result.json")
    again = ge.estimate(filtered, WORDS, 0.05, checkpoint=kept, **options)
    for other in (
        again,
        ge.Result.load(tmp_path / "result.json"),
        pickle.loads(pickle.dumps(first)),
    ):
        assert repr(other) == repr(first)
        assert other.success_probability == first.success_probability
    with pytest.raises(ValueError, match="checkpoint"):
        ge.estimate(filtered, WORDS, 0.05, checkpoint=kept, **{**options, "min_success": 0.4})


def test_a_state_that_cannot_fail_pays_nothing():
    plain, claimed = (
        ge.estimate(qml.H(0), WORDS, 0.1, min_success=p, **EMULATED) for p in (None, 0.1)
    )
    assert (claimed.queries, claimed.success_probability) == (plain.queries, None)


def test_what_needs_the_claim_names_it():
    def differentiated():
        halved()
        return qml.expval(qml.Z(0))

    plain, paid = (ge.plan(qml.Z(0), 0.1, min_success=p) for p in (None, 0.5))
    gradient = ge.jobs.gradient(qml.tape.QuantumScript([qml.RY(0.1, 0)], [qml.expval(qml.Z(0))]))
    for call in (
        lambda: ge.estimate(halved, qml.Z(0), 0.1),
        lambda: ge.rdm(halved, 2, 1, 0.1),
        lambda: ge.tapes(plain, halved, qml.Z(0)),
        lambda: ge.resources(plain, halved),
        lambda: ge.compare(qml.Z(0), 0.1, state_prep=halved),
        lambda: ge.GradientEstimation(halved, qml.Z(0), plain),
        lambda: ge.GradientEstimation(qml.H(0), qml.Z(0), paid),
        lambda: ge.GradientEstimation.from_phase_oracle(lambda *_: None, paid),
        lambda: ge.HadamardTest(halved, [qml.Z(0)], [0.1], "test"),
        lambda: ge.gradient(qml.tape.make_qscript(differentiated)(), 0.1),
        lambda: ge.plan(gradient, 0.1, min_success=0.5),
        *(lambda p=p: ge.plan(3, 0.1, min_success=p) for p in (0, 1.1, float("nan"))),
    ):
        with pytest.raises(ValueError, match="min_success"):
            call()


@pytest.mark.parametrize(
    "rest",
    [
        lambda: qml.measure(0),
        lambda: qml.measure(0, reset=True),
        lambda: qml.cond(qml.measure(0, postselect=1), qml.X)(1),
    ],
)
def test_other_measurements_are_refused(rest):
    with pytest.raises(ValueError, match="measures or resets"):
        ge.estimate(lambda: (halved(), rest()), qml.Z(0), 0.1, min_success=0.5)


def test_a_mixed_state_is_pointed_to_its_purification():
    with pytest.raises(ValueError, match="thermal state"):
        ge.estimate(qml.QubitDensityMatrix(np.eye(2) / 2, 0), qml.Z(0), 0.1)
