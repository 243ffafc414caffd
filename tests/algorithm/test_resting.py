"""The certificate for probes that rest, term by term, against sums and simulations of its own."""

import math
from dataclasses import replace

import numpy as np
import pytest
from fermions import (
    determinants,
    fixed_number_state,
    generators,
    moves_alone,
    rdm_problem,
    resting_schedule,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, sparse, stats

import pl_gradest as ge
from pl_gradest.algorithm.certificate import resting
from pl_gradest.algorithm.certificate.bound import Certificate, certify
from pl_gradest.algorithm.certificate.rounds import Block, Register, Stencil
from pl_gradest.algorithm.certificate.windows import amplitudes
from pl_gradest.algorithm.search.arrangements import with_pools
from pl_gradest.algorithm.search.medians import MachineDrafter
from pl_gradest.algorithm.search.tuned import Drafter, draft_rounds
from pl_gradest.methods.gradient import planning
from pl_gradest.plans.machine import Machine
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.tolerances import Pool, ToleranceClass

REGISTER = Register(5, 1.0, (0.8, 0.6), 0.2)


def log_bound(pool, drawn, m, chi):
    block = Block(REGISTER, drawn, pool=pool)
    return float(resting.log_growth(block, np.array(m - 1.0), np.array((m - chi) / 2)))


def double_moves(modes, electrons):
    """The pool of real double moves, with each move's matrix of hops between determinants."""
    problem, states = rdm_problem(modes, 2, 0.01, electrons), determinants(modes, electrons)
    pool, members = problem.pools[-1]
    return pool, np.abs(generators(problem.select(members.tolist()))[:, states][:, :, states])


def transfers(hops, m, chi):
    """For each probe, the weights of the paths through it."""
    acts = hops.sum(axis=2)[:, :, None] * np.eye(hops.shape[1])
    return np.eye(hops.shape[1]) + ((m + chi) / 2 - 1) * acts + (m - chi) / 2 * hops


def sums_over_paths(steps):
    """For each g: the sum over paths from the worst start, averaged over all draws of g probes."""
    count = len(steps)
    sets, sums = np.arange(1 << count), np.zeros((1 << count, steps.shape[1]))
    sizes, sums[0] = np.bitwise_count(sets), 1
    for size in range(1, count + 1):
        for first, step in enumerate(steps):
            own = sets[(sizes == size) & (sets >> first & 1 == 1)]
            sums[own] += sums[own ^ 1 << first] @ step.T / size
    return [sums[sizes == size].mean(axis=0).max() for size in range(count + 1)]


@pytest.mark.parametrize(("m", "chi"), [(1.02, 1.0), (1.02, -0.9), (5 / 3, 0.95), (1.3, 0.2)])
def test_the_growth_bound_lies_just_above_the_exact_sum_over_paths(m, chi):
    pool, hops = double_moves(5, 2)
    assert (pool.size, pool.acting) == (15, 3)
    exact = np.log(sums_over_paths(transfers(hops, m, chi)))
    bounds = np.array([log_bound(pool, drawn, m, chi) for drawn in range(1, 16)])
    assert (exact[1:] <= bounds + 1e-12).all()
    assert bounds[0] == pytest.approx(exact[1])
    assert bounds[-1] < 2.1 * exact[-1]


def test_a_probes_weights_are_those_of_its_matrix_at_a_complex_time():
    problem, states = moves_alone(rdm_problem(4, 2, 0.01, 2)), determinants(4, 2)
    matrices = generators(problem)[[0, -1, 3, -2]][:, states][:, :, states]
    y, chances = REGISTER.points, amplitudes(REGISTER.bits, REGISTER.taps) ** 2
    t, kappa = 0.11, 0.07
    state = fixed_number_state(4, 2, real=False)[states]
    rho, weights = np.outer(state, state.conj()), np.abs(state) ** 2
    steps = transfers(np.abs(matrices), chances @ np.cosh(kappa * y), chances @ np.cos(t * y))
    for matrix, step in zip(matrices, steps, strict=True):
        values, vectors = np.linalg.eigh(matrix)
        phases = np.exp(-0.5j * (t + 1j * kappa) * np.outer(y, values))
        probes = vectors * phases[:, None] @ vectors.conj().T
        rho = np.einsum("y,yab,bc,ydc->ad", chances, probes, rho, probes.conj())
        weights = step @ weights
    assert rho.diagonal() == pytest.approx(weights)


def test_the_plans_orders_keep_the_bound_that_the_lexical_order_breaks():
    problem, states = rdm_problem(8, 2, 0.01, 2), determinants(8, 2)
    (pool, hops), members = double_moves(8, 2), problem.pools[-1][1].tolist()
    steps = dict(zip(members, transfers(hops, 5 / 3, 0.95), strict=True))

    def growth(order):
        weights = np.ones(len(states))
        for member in reversed([member for member in order if member in steps]):
            weights = steps[member] @ weights
        return weights

    planned = [growth(resting_schedule(problem, seed=n).circuits[0].members) for n in range(30)]
    bound = log_bound(pool, pool.size, 5 / 3, 0.95)
    assert bound == pytest.approx(10.0)
    assert np.log(np.mean(planned, axis=0).max()) < bound < np.log(growth(members).max())


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.floats(1e-4, 2), st.floats(-1, 1), st.floats(0.01, 1), st.floats(0.01, 1))
def test_the_rate_covers_the_weight_of_a_probe_that_has_not_hopped(excess, chi, fraction, share):
    hop, stay, p = (1 + excess - chi) / 2, (1 + excess + chi) / 2, share * fraction
    theta = float(resting.growth_rate(np.array(excess), np.array(hop), fraction))
    if theta < 100:
        assert 1 + (theta - hop) * math.expm1(theta * p) / theta >= 1 + p * (stay - 1) - 1e-12


def test_a_part_of_a_pool_pays_for_the_chance_that_too_few_come_before_its_time():
    pool, drawn = Pool(4000, 1000), 3000
    enough = stats.binom.sf(drawn - 1, pool.size, drawn / pool.size)
    before = 0.01 * pool.acting * drawn / pool.size
    assert before - math.log(enough) <= log_bound(pool, drawn, 1.01, 1.0) < before + 0.7


def test_a_median_among_changing_groups_always_holds_its_own_probe():
    # If its own probe acts and is alone in its circuit, the norm grows by m.
    assert log_bound(Pool(100, 1, renewed=True), 1, 1.5, 1.0) >= math.log(1.5)


def phase_errors(problem, schedule, state, draws):
    """The stencil's phase less the linear one, for random y and a random order of each pool."""
    (circuit,), rng = schedule.circuits, np.random.default_rng(0)
    matrices, stencil = generators(problem)[list(circuit.members)], circuit.round.stencil
    inside = np.flatnonzero(state)
    matrices, state = matrices[:, inside][:, :, inside], state[inside]
    y = np.array(
        [rng.choice(r.points, draws, p=amplitudes(r.bits, r.taps) ** 2) for r in circuit.registers]
    )
    firsts = np.array([block.first for block in circuit.probes])
    orders = np.argsort(firsts[:, None] + rng.random(y.shape), axis=0)
    times = np.concatenate([stencil.scales, -stencil.scales]) / 2
    kets = np.broadcast_to(state[:, None], (draws, len(state), len(times)))
    for probes in orders:
        angles, own = y[probes, range(draws), None, None] * times, matrices[probes]
        moved = own @ kets
        kets = kets + (np.cos(angles) - 1) * (own @ moved) - 1j * np.sin(angles) * moved
    forth, back = np.split(kets, 2, axis=2)
    signal = -np.einsum("dst,dst->dt", back.conj(), forth).imag
    return signal @ stencil.coefficients - (matrices @ state @ state.conj()).real @ y


def with_stencil(schedule, stencil):
    (group,) = schedule.groups
    round_ = replace(group.rounds[0], stencil=stencil, degrees=(999,) * len(stencil.multiples))
    return replace(schedule, groups=(replace(group, rounds=(round_,)),))


def triangle(half_width, smoothing, count):
    multiples, frequency = np.arange(1, 2 * count, 2), math.pi / (2 * half_width)
    coefficients = resting.triangle_wave(frequency, smoothing, multiples.astype(float))
    return Stencil(frequency, tuple(multiples.tolist()), tuple(coefficients.tolist()), smoothing)


@pytest.fixture(scope="module")
def five_modes():
    problem = rdm_problem(5, 2, 0.1, 2)
    return problem, resting_schedule(problem), fixed_number_state(5, 2)


@pytest.mark.parametrize(
    ("reach", "harmonics", "slack"),
    [(2.0, 12, 600), (8.0, 2, 100), (8.0, 6, 100)],
    ids=["a short wave", "two harmonics", "six harmonics"],
)
def test_the_phase_error_of_a_simulation_is_within_the_bound(five_modes, reach, harmonics, slack):
    problem, schedule, state = five_modes
    blocks = schedule.circuits[0].round.blocks
    sigma = resting.deviation(blocks)
    stencil = triangle(reach * sigma, 0.4 * sigma, harmonics)
    error = np.abs(phase_errors(problem, with_stencil(schedule, stencil), state, 200)).mean()
    assert error <= resting.mean_error(blocks, stencil) <= slack * error


def test_the_planned_stencil_keeps_the_distance_that_its_certificate_states(five_modes):
    problem, schedule, state = five_modes
    errors, round_ = phase_errors(problem, schedule, state, 300), schedule.circuits[0].round
    error = resting.mean_error(round_.blocks, round_.stencil)
    assert np.abs(errors).mean() <= error
    assert certify(round_).stencil_error == pytest.approx(math.sqrt(1.45 * error))


def test_a_changed_coefficient_adds_its_change_and_other_stencils_get_no_bound(five_modes):
    round_ = five_modes[1].circuits[0].round
    blocks, stencil = round_.blocks, round_.stencil
    changed = replace(
        stencil, coefficients=(stencil.coefficients[0] + 1, *stencil.coefficients[1:])
    )
    assert resting.mean_error(blocks, changed) >= resting.mean_error(blocks, stencil) + 1 - 1e-9
    assert resting.mean_error(blocks, replace(stencil, smoothing=0.0)) == math.inf
    assert certify(replace(round_, oracle="paired")).failure_bound == 1


def test_the_table_bounds_the_integral_closely_from_above():
    blocks = (Block(REGISTER, 400, pool=Pool(400, 80)), Block(REGISTER, 2))
    y, chances = REGISTER.points, amplitudes(REGISTER.bits, REGISTER.taps) ** 2
    table, w = resting.growth(blocks), 0.4 * resting.deviation(blocks)

    def integrand(t, kappa):
        m, chi = chances @ np.cosh(kappa * y), chances @ np.cos(t * y)
        growth = log_bound(blocks[0].pool, 400, m, chi) + 2 * math.log(m)
        return 2 / math.pi * math.exp(growth + w**2 * (kappa**2 - t**2) / 2) / (t**2 + kappa**2)

    for kappa, log in list(zip(table.kappas, table.log_integrals(w), strict=True))[:24:8]:
        exact = integrate.quad(integrand, 0, 12 / w, args=(kappa,), points=[kappa], limit=200)[0]
        assert exact <= math.exp(log) <= 1.6 * exact


def test_shots_that_share_one_order_certify_no_median(five_modes):
    round_ = five_modes[1].circuits[0].round
    assert certify(round_).failure_bound <= 0.05
    assert certify(replace(round_, shots=9)).failure_bound == 1


def test_faults_count_for_each_register_where_shots_regroup():
    blocks = (Block(REGISTER, 10, pool=Pool(30, 5, renewed=True)),)
    bounds = replace(Certificate.of(blocks, 0.01, 0.0, 9), window_misses=(1e-4,), spoiled=0.1)
    bad = 1 - 0.9 * (1 - bounds.miss_bounds[0])
    assert bounds.failure_bound == pytest.approx(10 * stats.binom.sf(4, 9, bad))


@pytest.mark.parametrize(("epsilon", "delta"), [(7e-4, 5e-9), (1e-5, 1e-6), (0.01, 1.1e-7)])
def test_where_double_precision_rules_out_a_stencil_another_plan_is_found(epsilon, delta):
    assert ge.plan(ge.jobs.rdm(152, 2, real=True), epsilon, delta).failure_bound <= delta


def test_a_sum_counts_every_circuit_that_the_shuffle_could_have_put_it_in():
    problem = moves_alone(rdm_problem(6, 2, 0.05, 2))
    schedule = resting_schedule(problem, max_wires=200)
    one_mean = sparse.csr_array(np.eye(1, schedule.size))
    lasts = [(group.copies, certify(group.rounds[-1])) for group in schedule.groups]
    assert len(schedule.member_groups()) > 2 and all(last.shots == 1 for _, last in lasts)
    whole = math.sqrt(sum(copies * last.distance**2 for copies, last in lasts))
    assert schedule.sum_errors(one_mean, every=False).distance == pytest.approx(whole)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    tolerance=st.sampled_from([0.3, 0.02, 0.001]),
    size=st.sampled_from([(12, 12, 4), (100, 100, 20), (200, 10**5, 10**3), (10**6, 10**6, 10**5)]),
    budget=st.sampled_from([0.2, 1e-3, 1e-6]),
)
def test_drafts_meet_their_budget_at_about_their_rough_cost(tolerance, size, budget):
    kind = ToleranceClass(tolerance, size[0], pool=Pool(*size[1:]))
    draft = draft_rounds((kind,), (18,), budget, Drafter(1, False))[-1]
    round_ = draft.finish(True)
    assert certify(round_).failure_bound <= budget
    assert draft.rough_queries == pytest.approx(round_.queries, rel=0.1)


def test_parts_of_two_pools_that_share_a_tolerance_may_both_act_in_full():
    pools = tuple((Pool(size=8, acting=2), np.arange(8) + first) for first in (0, 8))
    tolerances = np.tile([0.01, 0.1], 8)
    problem = replace(Problem.of_tolerances(tolerances, 0), pools=pools)
    arranged = with_pools(planning._listed_in_pools(problem, tolerances))
    assert [kind.pool for kind in arranged.classes] == [Pool(size=8, acting=4)] * 2


def test_a_machines_groups_pool_their_probes_for_a_median():
    machine, kind = Machine(query_error=1e-5), ToleranceClass(0.1, 20, pool=Pool(500, 10))
    (draft,) = draft_rounds((kind,), (18,), 0.01, MachineDrafter(5, False, machine, True), 4)
    round_ = draft.finish(True)
    assert round_.blocks[0].pool == Pool(80, 10, renewed=True)
    bounds = replace(certify(round_), spoiled=draft.spoiled(round_.queries))
    assert bounds.regroups and bounds.failure_bound <= 0.01
