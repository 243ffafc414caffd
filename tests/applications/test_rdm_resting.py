"""An RDM's resting probes: how many act, their order, their gates, and their estimates."""

from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
from fermions import (
    determinants,
    fixed_number_state,
    generators,
    moves_alone,
    rdm_problem,
    resting_schedule,
    resting_tapes,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import EMULATOR

import pl_gradest as ge
from pl_gradest import limits
from pl_gradest.algorithm.certificate.bound import certify
from pl_gradest.emulator import axes
from pl_gradest.emulator.device import _Preparer
from pl_gradest.emulator.workers import Threads
from pl_gradest.gates.counting import count
from pl_gradest.methods.gradient.schedule import with_turning
from pl_gradest.plans.plan import Plan


def spins_of(modes):
    return [0.5, -0.5] * (modes // 2)


def exact_means(problem, state):
    return (generators(problem) @ state @ state.conj()).real


@st.composite
def knowledge(draw):
    modes = draw(st.integers(2, 6))
    values = draw(st.sampled_from([[0.5, -0.5], [-1, 0, 1], [0, 1, 5]]))
    spins = draw(st.none() | st.lists(st.sampled_from(values), min_size=modes, max_size=modes))
    sizes = [spins.count(value) for value in dict.fromkeys(spins or [])]
    by_spin = st.tuples(*(st.integers(0, size) for size in sizes)) if spins else st.none()
    return modes, draw(st.integers(1, 3)), draw(st.none() | st.integers(0, modes) | by_spin), spins


@settings(max_examples=40, deadline=None, derandomize=True)
@given(knowledge(), st.booleans())
def test_no_determinant_within_reach_has_more_probes_act_than_its_pool_says(known, real):
    modes, k, electrons, spins = known
    problem = rdm_problem(modes, k, 0.01, electrons, spins, real)
    if not problem.pools:
        return
    hops, reached = np.abs(generators(problem)) > 1e-9, np.full(1 << modes, electrons is None)
    reached[[] if electrons is None else determinants(modes, electrons, spins)] = True
    for _ in range(modes):
        reached |= hops.any(axis=0)[reached].any(axis=0)
    assert hops.sum(axis=2).max() == 1
    for pool, members in problem.pools:
        most = hops[members][:, reached].sum(axis=(0, 2)).max()
        assert pool.size == len(members) and most <= pool.acting
        if len(set(spins or [])) <= 2 and most:
            assert most == pool.acting


@pytest.mark.parametrize(
    ("modes", "electrons", "epsilon", "machine", "prototype"),
    [
        (12, (2, 2), 0.01, {}, 13_150),
        (48, (5, 5), 0.001, {}, 1.18e6),
        (116, (5, 5), 0.001, {}, 3.35e6),
        (152, None, 0.001, {}, 1.80e7),
        (152, (56, 56), 0.001, {}, 1.39e7),
        (152, (56, 56), 0.001, {"max_wires": 2970, "system_wires": 682}, 8.1e9),
    ],
)
def test_the_queries_of_real_two_rdms(modes, electrons, epsilon, machine, prototype):
    job = ge.jobs.rdm(modes, 2, real=True, spins=spins_of(modes), electrons=electrons)
    plan = ge.plan(job, epsilon, **machine)
    assert 0.85 * prototype < plan.queries < 1.03 * prototype and plan.failure_bound <= 0.05


def test_the_cost_grows_as_electrons_times_modes():
    def queries(modes, electrons):
        return ge.plan(ge.jobs.rdm(modes, 2, real=True, electrons=electrons), 0.001).queries

    assert queries(1800, 30) / queries(900, 30) == pytest.approx(2, rel=0.1)
    assert queries(900, 60) / queries(900, 30) == pytest.approx(2, rel=0.1)


@pytest.fixture(scope="module")
def three_moves():
    problem = moves_alone(rdm_problem(3, 1, 0.25, 1))
    schedule = resting_schedule(problem, delta=0.3)
    (tape,) = resting_tapes(problem, schedule, fixed_number_state(3, 1))
    return problem, schedule, tape


def test_the_gates_give_the_emulators_distribution_and_the_exact_means(three_moves):
    problem, schedule, tape = three_moves
    (op,), (circuit,) = tape.operations, schedule.circuits
    probs = qml.tape.QuantumScript([op], [qml.probs(op.register_wires)])
    emulated, gates = (
        qml.execute([probs], qml.device(d))[0] for d in (EMULATOR, "lightning.qubit")
    )
    assert np.abs(gates - emulated).sum() / 2 < 2 * certify(circuit.round).leak_amplitude ** 2
    chances = gates.reshape([1 << register.bits for register in circuit.registers])
    means = exact_means(problem, fixed_number_state(3, 1))[list(circuit.members)]
    hits = [
        abs(r.readings - m) < r.tolerance for r, m in zip(circuit.registers, means, strict=True)
    ]
    assert chances[np.ix_(*hits)].sum() >= 1 - schedule.failure_bound


@pytest.mark.parametrize("turning", ["rotations", "additions"])
def test_the_gates_are_counted_as_built(three_moves, turning):
    problem, schedule, _ = three_moves
    (tape,) = schedule.tapes((), problem.program, range(99))
    built = count(with_turning(tape, turning)[0].decomposition())
    (declared,) = schedule.gate_counts(problem.program, 3, turning)
    assert declared.counts.gates == built.gates


@pytest.mark.parametrize("turning", ["rotations", "additions"])
def test_a_double_moves_gates_act_on_its_two_occupations_alone(turning):
    from pl_gradest.algorithm.circuit.oracle import Oracle, circuit_program
    from pl_gradest.algorithm.circuit.registers import COUPLERS

    whole = rdm_problem(4, 2, 0.3, 2, real=False)
    pool, members = whole.pools[-1]
    problem = replace(whole.select(members[1:2].tolist()), pools=((pool, np.arange(1)),))
    (circuit,) = resting_schedule(problem, delta=0.3).circuits
    (register,), state = circuit.registers, fixed_number_state(4, 2, real=False)
    index, scale = list(range(6, 6 + register.bits)), 0.37
    coupler = COUPLERS[turning](circuit.round, range(index[-1] + 1, index[-1] + 1 + 2 * len(index)))
    oracle = Oracle(circuit_program(problem.program, circuit), circuit, range(6), [index])
    gates = [qml.StatePrep(state, range(4)), *map(qml.H, index), *coupler.retune(None, scale)]
    tape = qml.tape.QuantumScript([*gates, *oracle.gates(scale, coupler)], [qml.probs([*index, 4])])
    zero, one = qml.execute([tape], qml.device("lightning.qubit"))[0].reshape(-1, 2).T
    expected = exact_means(problem, state) * np.sin(scale * register.points)
    assert (one - zero) * len(one) == pytest.approx(expected, abs=1e-9)


def test_a_tensor_network_gives_the_sweeps_distribution(three_moves, monkeypatch):
    pytest.importorskip("cotengra")
    (op,) = three_moves[2].operations

    def marginals():
        return _Preparer().registers(op, Threads(1)).marginals(3, np.random.default_rng(0))

    swept = marginals()
    monkeypatch.setattr(limits, "MAX_EMULATED_WIRES", 2)
    assert np.array(marginals()) == pytest.approx(np.array(swept), abs=1e-9)


def test_a_probes_load_is_its_share_among_those_that_act():
    # Four words and six moves, of which three act: a word is one of seven, and not of ten.
    problem = rdm_problem(4, 1, 0.05, 1)
    (op,) = resting_tapes(problem, resting_schedule(problem), fixed_number_state(4, 1))[
        0
    ].operations
    circuit, phase = op._settings
    heavy = axes.probes_with_cross_terms(phase.program, circuit, work=10**9)
    assert len(circuit.probes) == 10 and len(heavy) == 4
    assert not any(circuit.probes[place].pool for place in heavy)


@pytest.mark.parametrize(("max_wires", "is_heavy"), [(None, False), (160, False), (55, True)])
def test_the_rule_for_cross_terms_adds_few_misses(max_wires, is_heavy, monkeypatch):
    problem, state = moves_alone(rdm_problem(6, 2, 0.05, 2)), fixed_number_state(6, 2)
    schedule = resting_schedule(problem, max_wires=max_wires)
    (op,) = resting_tapes(problem, schedule, state)[-2 if max_wires else 0].operations
    circuit, means = op._settings[0], exact_means(problem, state)

    def misses(quick_work):
        monkeypatch.setattr(axes, "QUICK_WORK", quick_work)
        registers = _Preparer().registers(op, Threads(1))
        marginals = registers.marginals(100, np.random.default_rng(0))
        rows = zip(circuit.registers, means[list(circuit.members)], marginals, strict=True)
        chance = sum(p[abs(r.readings - mean) > r.tolerance].sum() for r, mean, p in rows)
        return chance, bool(registers.axes.cross_terms)

    (by_rule, has_terms), (exact, _) = misses(0), misses(np.inf)
    assert has_terms == is_heavy == (len(circuit.probes) <= 8)
    assert abs(by_rule - exact) < certify(circuit.round).failure_bound / 10


def test_few_runs_miss_on_states_of_a_fixed_number():
    problem, delta, runs = rdm_problem(6, 2, 0.05, (1, 1), spins_of(6)), 0.2, 60
    matrices, misses = generators(problem), 0
    for seed in range(runs):
        state = fixed_number_state(6, (1, 1), spins_of(6), seed=seed)
        schedule = resting_schedule(problem, delta=delta, seed=seed)
        counts = qml.execute(
            resting_tapes(problem, schedule, state), qml.device(EMULATOR, seed=seed)
        )
        errors = schedule.decode(counts) - (matrices @ state @ state.conj()).real
        misses += (np.abs(errors) > problem.tolerances).any()
    assert misses <= delta * runs


@pytest.mark.parametrize(
    "options",
    [
        {"repetitions": 3},
        {"query_error": 2e-4},
        {"max_register_qubits": 4, "max_wires": 70, "repetitions": 3},
    ],
    ids=str,
)
def test_each_shot_of_a_median_has_an_order_of_its_own(options):
    problem, state = moves_alone(rdm_problem(6, 2, 0.05, 2)), fixed_number_state(6, 2)
    schedule = resting_schedule(problem, **options)
    circuits, rounds = schedule.circuits, [r for g in schedule.groups for r in g.rounds]
    assert max(round_.shots for round_ in rounds) > 1 and schedule.failure_bound <= 0.05
    assert len(circuits) == schedule.num_circuits and {c.shots for c in circuits} == {1}
    long = [(c.round, c.members) for c in circuits if len(c.members) > 8]
    assert len(set(long)) == len(long) > 1
    for group, members in schedule._members():
        reads = np.bincount(np.hstack([circuit.members for circuit in circuits]))[members]
        assert reads.max() == sum(round_.shots for round_ in group.rounds)
    tapes = resting_tapes(problem, schedule, state)
    assert sum(tape[0].queries * tape.shots.total_shots for tape in tapes) == schedule.queries
    counts = qml.execute(tapes, qml.device(EMULATOR, seed=0))
    errors = schedule.decode(counts) - exact_means(problem, state)
    assert (np.abs(errors) <= problem.tolerances).all()
    saved = Plan.from_json(Plan(schedule, None, 7).to_json())
    assert saved.circuits == circuits


def test_a_median_outvotes_one_spoiled_circuit():
    problem, state = moves_alone(rdm_problem(5, 2, 0.05, 2)), fixed_number_state(5, 2)
    schedule = resting_schedule(problem, repetitions=5)
    counts = qml.execute(resting_tapes(problem, schedule, state), qml.device(EMULATOR, seed=0))
    spoiled = [*counts[:-1], {"0" * len(next(iter(counts[-1]))): 1}]
    errors = schedule.decode(spoiled) - exact_means(problem, state)
    assert (np.abs(errors) <= problem.tolerances).all()


def run(seed=0, modes=6, **options):
    state_prep = qml.StatePrep(fixed_number_state(6, (1, 1), spins_of(6)), range(6))
    return ge.rdm(state_prep, modes, 2, 0.02, real=True, device=EMULATOR, seed=seed, **options)


def test_a_seed_repeats_the_order_and_the_price_is_the_runs():
    first, again, other = (run(seed, electrons=2) for seed in (1, 1, 2))
    assert first.plan.circuits[0].round.rests
    assert first.plan.circuits == again.plan.circuits != other.plan.circuits
    assert np.array_equal(first.values, again.values)
    price = ge.plan(ge.jobs.rdm(6, 2, real=True, electrons=2), 0.02)
    assert price.queries == first.queries == ge.plan_rdm(6, 2, 0.02, real=True, electrons=2).queries
    assert price.num_wires == first.plan.num_wires == 6 + first.plan.circuits[0].round.extra_wires
    number, bound = first.contract(np.eye(6), delta=0.05)
    assert abs(number - 2) <= bound


def test_a_checkpoint_serves_only_the_electrons_that_it_was_planned_for():
    checkpoint = {}
    first = run(electrons=2, checkpoint=checkpoint)
    assert np.array_equal(run(electrons=2, checkpoint=checkpoint).values, first.values)
    with pytest.raises(ValueError, match="belongs to other circuits"):
        run(checkpoint=checkpoint)


def test_an_rdm_too_wide_for_a_state_vector_still_runs_as_a_network():
    pytest.importorskip("cotengra")
    sites, size = 5, 6
    fill = [qml.X(size * site) for site in range(sites)]
    hop = [qml.SingleExcitation(1.0, [size * site + 1, size * site]) for site in range(sites)]
    known = {"spins": np.arange(sites * size) // size, "electrons": (1,) * sites, "real": True}
    result = ge.rdm([*fill, *hop], sites * size, 1, 0.05, device=EMULATOR, seed=0, **known)
    orbital = np.pad([np.cos(0.5), np.sin(0.5)], (0, size - 2))
    assert np.abs(result.values - np.kron(np.eye(sites), np.outer(orbital, orbital))).max() < 0.05


def test_a_median_deals_the_moves_anew_and_leaves_the_diagonal_in_place():
    plan = ge.plan(ge.jobs.rdm(8, 1, electrons=1), 0.05, repetitions=3, seed=1)
    orders = np.array([circuit.members for circuit in plan.circuits])
    rests = np.array([bool(block.pool) for block in plan.circuits[0].probes])
    assert (np.sort(orders) == np.arange(64)).all()
    assert (orders[:, ~rests] == orders[0, ~rests]).all() and np.count_nonzero(~rests) == 8
    assert len(np.unique(orders, axis=0)) == 3
