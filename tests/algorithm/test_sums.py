"""Errors in quadrature: the Chernoff bound against exact distributions, and its plans."""

import numpy as np
import pennylane as qml
import pytest
from exact_outcomes import on_lightning, outcomes_of
from hypothesis import given
from hypothesis import strategies as st
from reference import EMULATOR, exact, word
from scipy import optimize, sparse

import pl_gradest as ge
from pl_gradest.algorithm.certificate.windows import log_moment
from pl_gradest.interface import read_problems
from pl_gradest.methods.table import candidates
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import parts_of
from pl_gradest.plans.readout import least_reciprocal_sum


def errors_and_chances(register, mean):
    return register.readings - mean, outcomes_of(mean * register.points, [register])


@given(st.sampled_from([(2, 0.3), (3, 0.1), (200, 0.1)]), st.floats(-30, 30))
def test_the_moment_bound_is_the_worst_over_all_true_values(job, tilt):
    register, moments = ge.plan(*job).circuits[0].registers[0], []
    for mean in np.linspace(0, register.period / 2**register.bits, 97):
        errors, chances = errors_and_chances(register, mean)
        scaled = errors[np.abs(errors) < register.tolerance] / register.tolerance
        hits = chances[np.abs(errors) < register.tolerance]
        moments.append(np.log(1 + hits @ np.expm1(tilt * scaled)))
    bound = log_moment(register.bits, register.taps, register.bins, np.array(tilt))
    assert max(moments) - 1e-9 <= bound <= 1.05 * max(moments) + 0.01


@pytest.mark.parametrize("mean", [1.0, 0.0, 0.37])
def test_the_bound_on_a_sum_of_many_registers_against_its_exact_tail(mean):
    count, schedule = 300, parts_of(ge.plan(300, 0.1)).schedule
    register = schedule.circuits[0].registers[0]
    errors = schedule.sum_errors(sparse.csr_array(np.ones((1, count))))
    (bound,) = errors.bounds(0.08)
    assert bound < 1.5 * np.sqrt(count) * 0.1

    each, chances = errors_and_chances(register, mean)
    hits, law = np.abs(each) < 0.1, np.ones(1)
    for _ in range(count):
        law = np.convolve(law, chances[hits])
    sums = count * each[hits][0] + np.arange(len(law)) * (each[1] - each[0])
    ideal = 1 - law[np.abs(sums) <= bound].sum()
    room = (np.sqrt(0.08 - errors.leakage) - errors.distance) ** 2
    assert room / 30 < ideal <= room


def test_a_sum_over_several_circuits_gate_by_gate():
    words, weights = [word("ZI"), word("IZ"), word("XX"), word("YY")], np.array([1, -1, 0.8, 0.7])
    plan, state_prep = ge.plan(words, 0.3, 0.01, max_wires=14), qml.RY(0.4, 0)
    assert len(plan.groups) > 1
    (bound,) = parts_of(plan).schedule.sum_bounds(sparse.csr_array(weights[None]), 0.3)
    assert bound < 0.9 * 0.3 * np.abs(weights).sum()
    means, errors, chances = exact(state_prep, words, [0, 1]), np.zeros(1), np.ones(1)
    for index, circuit in enumerate(plan.circuits):
        joint = on_lightning(ge.GradientEstimation(state_prep, words, plan, circuit=index))
        chances = np.multiply.outer(chances, joint)
        for member, register in zip(circuit.members, circuit.registers, strict=True):
            errors = np.add.outer(errors, weights[member] * (register.readings - means[member]))
    assert 0 < chances[np.abs(errors) > bound].sum() <= 0.3


def test_medians_and_a_delta_below_the_plans_gain_nothing():
    ones = sparse.csr_array(np.ones((1, 50)))
    medians = parts_of(ge.plan(50, 0.1, repetitions=3)).schedule
    assert medians.sum_bounds(ones, 0.1) == pytest.approx(5)
    assert parts_of(ge.plan(50, 0.1)).schedule.sum_bounds(ones, 0.001) is None


@given(st.integers(0, 1000))
def test_dual_ascent_finds_the_optimum(seed):
    constraints = np.random.default_rng(seed).random((3, 6)) ** 3
    found = least_reciprocal_sum(sparse.csr_array(constraints), np.full(6, 2.0))
    best = optimize.minimize(
        lambda u: np.sum(1 / u),
        np.full(6, 0.1),
        bounds=[(1e-3, 2)] * 6,
        constraints=optimize.LinearConstraint(constraints, ub=1),
    )
    assert (constraints @ found <= 1 + 1e-12).all()
    assert np.sum(1 / found) <= 1.01 * best.fun


def long_sums(count, letters="IXYZ", complex_weights=False):
    rng = np.random.default_rng(1)
    words = [word("Z" + "".join(rng.choice(list(letters), 6))) for _ in range(40)]
    weights = rng.normal(size=(count, 40)) + (
        1j * rng.normal(size=(count, 40)) if complex_weights else 0
    )
    return [qml.dot(row / 10, words) for row in weights]


def test_many_sums_of_the_same_words_are_cheaper_word_by_word():
    sums = long_sums(30)
    apart, whole = (c.plan for c in candidates(read_problems(sums, 0.05, None), Options()))
    assert (apart.word_by_word, whole.word_by_word) == (True, False)
    assert apart.queries == ge.plan(sums, 0.05).queries < 0.6 * whole.queries
    assert 0.03 < apart.failure_bound <= 0.05
    assert "word by word" in repr(apart)
    assert not ge.plan(sums[0], 0.05).word_by_word
    assert not ge.plan(sums, 0.05, repetitions=3).word_by_word


@pytest.mark.parametrize(("letters", "complex_weights"), [("IZ", False), ("IXYZ", True)])
def test_word_by_word_keeps_epsilon_over_many_shots_from_a_saved_plan(letters, complex_weights):
    """With Z alone every word sits at +1 or -1, where clipping would bias the sums."""
    observables = [*long_sums(12, letters, complex_weights), qml.Z(1)]
    observables[0] = 0.1 * qml.sum(*observables[0].terms()[1])
    plan = ge.Plan.from_json(ge.plan(observables, 0.1).to_json())
    assert plan.word_by_word
    (tape,) = ge.tapes(plan, qml.I(0), observables)
    (counts,) = qml.execute([tape.copy(shots=200)], qml.device(EMULATOR, seed=0))
    values = np.array(
        [plan.decode({key: 1}) for key, times in counts.items() for _ in range(times)]
    )
    errors = values - exact(qml.I(0), observables, range(7))
    assert np.mean((np.abs(errors) > 0.1).any(axis=1)) <= 0.05
    assert np.abs(errors[:, :-1].mean(axis=0)).max() < 0.012
    assert np.abs(errors[:, :-1]).std(axis=0).max() > 0.008
    assert values[:, -1].real.max() <= 1
