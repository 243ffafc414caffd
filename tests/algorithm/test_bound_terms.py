"""The failure bounds of gradient estimation, recomputed term by term from the manual.

The references here list outcomes and values one by one, where the package uses closed forms. The
plans are saved ones, so that no change to the planner can make a term too small to be noticed.
"""

import itertools
import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, sparse, stats

import pl_gradest as ge
from pl_gradest.algorithm.certificate.bound import certify
from pl_gradest.algorithm.qsp import polynomial_error
from pl_gradest.plans.plan import parts_of
from pl_gradest.plans.readout import allot_weighted

SAVED = json.loads((Path(__file__).parents[1] / "fixtures" / "plans_v2.json").read_text())
GRADIENT_JOBS = [job for job, saved in SAVED.items() if saved["costs"]["method"] == "gradient"]
SUMMED_JOBS = [job for job in GRADIENT_JOBS if SAVED[job]["costs"]["word_by_word"]]


@cache
def saved_plan(job):
    return ge.Plan.from_json(json.dumps(SAVED[job]["plan"]))


def window(register):
    """The amplitude of each value of y."""
    waves = np.cos(2 * np.pi * np.outer(register.points / register.span, range(len(register.taps))))
    amplitudes = waves @ (np.array(register.taps) * [1, *[2**0.5] * (len(register.taps) - 1)])
    return amplitudes / np.linalg.norm(amplitudes)


@cache
def hits(register, reach):
    """Under a perfect phase, each outcome's error, and its chance if that is less than ``reach``.

    The rows are true values across one outcome spacing, with both sides of every jump.
    """
    spacing = register.period / 2**register.bits
    jumps = register.readings[0] + np.add.outer([reach, -reach], [1e-8, -1e-8]).ravel()
    means = np.concatenate([np.linspace(0, spacing, 65), jumps % spacing])
    half = register.period / 2
    errors = (register.readings - means[:, None] + half) % register.period - half
    amplitudes = np.exp(-1j * errors[..., None] * register.points) @ window(register)
    return errors, np.abs(amplitudes) ** 2 / 2**register.bits * (np.abs(errors) < reach)


def window_miss(register, reach):
    return 1 - hits(register, reach)[1].sum(axis=1).min()


def gauss_rule(values, chances, nodes=150):
    """Fewer values with the same first ``2 * nodes`` moments, by Lanczos's recurrence."""
    previous, current, couplings = 0, np.sqrt(chances), [0.0]
    for _ in range(nodes - 1):  # the law is symmetric, so the diagonal is zero
        following = values * current - couplings[-1] * previous
        couplings.append(np.linalg.norm(following))
        previous, current = current, following / couplings[-1]
    points, vectors = linalg.eigh_tridiagonal(np.zeros(nodes), couplings[1:])
    return points, vectors[0] ** 2


def law_of_a(round_):
    """The values of a, the sum of the gain times one y for each probe, and their chances."""
    values, chances = np.zeros(1), np.ones(1)
    for block in round_.blocks:
        for _ in range(block.size):
            values = np.add.outer(values, block.gain * block.register.points).ravel()
            chances = np.outer(chances, window(block.register) ** 2).ravel()
            if len(values) > 5000:
                values, chances = gauss_rule(values, chances)
    return values, chances


@cache
def stencil_error(round_):
    """Delta: from the trace norm of the error's kernel, or its mean square if probes commute."""
    a, chances = law_of_a(round_)
    phases, weights = np.outer(a, round_.stencil.scales), np.array(round_.stencil.coefficients)
    mean_square = chances @ (np.sin(phases) @ weights - a) ** 2
    # The kernel E((a + a') / 2) is left @ right.T, by the formula for the sine of a sum.
    odd = np.column_stack([np.sin(phases / 2) * weights, -a / 2])
    even = np.column_stack([np.cos(phases / 2), np.ones(len(a))])
    left, right = (
        np.linalg.qr(np.sqrt(chances)[:, None] * np.hstack(pair), mode="r")
        for pair in ((odd, even), (even, odd))
    )
    by_trace = 1.45 * np.linalg.norm(left @ right.T, "nuc")
    return np.sqrt(min(by_trace, mean_square) if round_.commuting else by_trace)


def disturbances(round_):
    """The distance D from the ideal state, and the chance L^2 of a leak."""
    pairs = zip(round_.stencil.coefficients, round_.degrees, strict=True)
    leakage = sum(np.sqrt(2 * polynomial_error(tau, degree)) for tau, degree in pairs) ** 2
    return stencil_error(round_) + leakage / 2, leakage


def circuit_bound(circuit):
    """The bound on the chance that a register of one circuit, or its median, misses."""
    distance, leakage = disturbances(circuit.round)
    misses = np.array([window_miss(r, r.tolerance) for r in circuit.registers])
    if circuit.shots == 1:
        return (np.sqrt(1 - np.prod(1 - misses)) + distance) ** 2 + leakage
    each = (np.sqrt(misses) + distance) ** 2 + leakage
    return stats.binom.sf(circuit.shots // 2, circuit.shots, each).sum()


def chernoff_tail(weights, allowed, registers, reaches):
    """The bound on the chance that one sum of hits errs upwards by more than allowed."""
    rates = np.geomspace(0.1, 300, 400) / np.linalg.norm(weights * reaches)
    exponents = -rates * allowed
    for weight, register, reach in zip(weights, registers, reaches, strict=True):
        errors, chances = hits(register, reach)
        rows = [*np.linspace(0, 64, 9, dtype=int).tolist(), 65, 66, 67, 68]
        tilted = np.multiply.outer(rates * abs(weight), errors[rows].clip(-reach, reach))
        # An outcome that misses is counted elsewhere, and here as an error of zero.
        exponents += np.log1p((chances[rows] * np.expm1(tilted)).sum(axis=2).max(axis=1).clip(0))
    return min(1, np.exp(exponents.min()))


def sums_bound(plan, weights, allowed, widest=1):
    """The bound on the chance that a register misses, or a row of weights errs by too much."""
    last = {member: circuit for circuit in plan.circuits for member in circuit.members}
    rounds = np.bincount([member for circuit in plan.circuits for member in circuit.members])
    single = [c for c in plan.circuits if c.shots == 1 and last[c.members[0]] is c]
    apart = sum(circuit_bound(c) for c in plan.circuits if all(c is not s for s in single))

    registers = [last[m].registers[last[m].members.index(m)] for m in range(len(last))]
    reaches = np.array([register.tolerance for register in registers])
    independent = [member for circuit in single for member in circuit.members]
    for m in independent:
        if rounds[m] == 1:  # nothing is known beforehand but that the mean lies in [-1, 1]
            reaches[m] = min(widest * reaches[m], registers[m].period / 2 - 1)

    ideal = 1 - np.prod([1 - window_miss(registers[m], reaches[m]) for m in independent])
    for row, error in zip(weights, allowed, strict=True):
        if np.abs(row) @ reaches > error:
            left = error - np.delete(np.abs(row) * reaches, independent).sum()
            own = [registers[m] for m in independent]
            ideal += 2 * chernoff_tail(row[independent], left, own, reaches[independent])
    distances, leakages = np.reshape([disturbances(c.round) for c in single], (-1, 2)).T
    return apart + (np.sqrt(ideal) + np.linalg.norm(distances)) ** 2 + leakages.sum()


def test_the_saved_plans_have_every_feature_that_a_bound_depends_on():
    rounds = [c.round for job in GRADIENT_JOBS for c in saved_plan(job).circuits]
    blocks = [block for round_ in rounds for block in round_.blocks]
    assert any(block.gain > 1 for block in blocks)
    assert any(block.width > 1 for block in blocks)
    assert {round_.commuting for round_ in rounds} == {True, False}
    assert {round_.shots > 1 for round_ in rounds} == {True, False}


@pytest.mark.parametrize("job", GRADIENT_JOBS)
def test_each_term_of_a_circuits_bound(job):
    for circuit in saved_plan(job).circuits:
        found = certify(circuit.round)
        misses = [window_miss(b.register, b.register.tolerance) for b in circuit.round.blocks]
        assert found.window_misses == pytest.approx(misses, rel=1e-3)
        assert found.stencil_error == pytest.approx(stencil_error(circuit.round), rel=1e-6)
        assert found.failure_bound == pytest.approx(circuit_bound(circuit), rel=1e-3)


@pytest.mark.parametrize("job", sorted(set(GRADIENT_JOBS) - set(SUMMED_JOBS)))
def test_the_bounds_of_rounds_and_groups_add_up(job):
    plan = saved_plan(job)
    assert plan.failure_bound == pytest.approx(sum(map(circuit_bound, plan.circuits)), rel=1e-3)


@pytest.mark.parametrize("table", [qml.probs(range(4)), qml.density_matrix([0, 1])], ids=repr)
def test_the_planner_pays_for_every_register_of_a_family(table):
    plan = ge.plan(table, 0.2, delta=0.05)
    assert max(plan.circuits[0].widths) > 1
    assert sum(map(circuit_bound, plan.circuits)) <= 0.05


def sum_errors(job, count, widest=1):
    """A plan, ``count`` rows of weights for its means, and the package's errors for them."""
    plan = saved_plan(job)
    schedule = parts_of(plan).schedule
    weights = np.random.default_rng(0).choice([-1, -0.8, 0.8, 1], (count, schedule.size))
    return plan, weights, schedule.sum_errors(sparse.csr_array(weights), widest)


@pytest.mark.parametrize("widest", [1, 2])
@pytest.mark.parametrize("job", GRADIENT_JOBS)
def test_a_sum_that_no_hits_can_spoil_still_pays_for_misses_stencils_leaks_and_rounds(job, widest):
    plan, weights, errors = sum_errors(job, 1, widest)
    allowed = np.array([1e3])
    expected = sums_bound(plan, weights, allowed, widest)
    assert errors.failure_bound(allowed) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("job", ["shared words", "complex shared words in groups"])
def test_every_sum_pays_for_both_of_its_tails(job, count):
    plan, weights, errors = sum_errors(job, count)
    allowed = errors.bounds(0.3)
    expected = sums_bound(plan, weights, allowed)
    assert expected > 3 * sums_bound(plan, weights, 100 * allowed)  # the tails dominate
    assert expected * (1 - 1e-3) <= errors.failure_bound(allowed) <= 1.1 * expected
    assert 0.3 / 1.1 <= expected <= 0.3


@pytest.mark.parametrize("job", ["rounds", "medians", "medians in rounds", "groups"])
def test_errors_are_certified_down_to_the_bound_without_tails_and_no_further(job):
    plan, weights, errors = sum_errors(job, 1)
    least = sums_bound(plan, weights, [1e3])
    assert errors.bounds(0.99 * least) is None
    assert errors.bounds(1.01 * least) is not None


def test_a_median_counts_with_its_whole_tolerance():
    plan, weights, errors = sum_errors("medians", 1)
    worst = np.abs(weights) @ [register.tolerance for register in plan.circuits[0].registers]
    assert errors.bounds(0.5) == pytest.approx(worst)
    assert errors.failure_bound(0.99 * worst) == 1


@pytest.mark.parametrize("job", ["one word", "long sum", "words", "commuting words"])
def test_a_reading_that_counts_as_a_hit_for_a_sum_unwraps_to_the_right_value(job):
    schedule = parts_of(saved_plan(job)).schedule
    (circuit,) = schedule.circuits
    register = circuit.registers[0]
    first = sparse.csr_array(np.eye(1, schedule.size))
    (reach,) = schedule.sum_errors(first, widest=2).certain
    half = register.period / 2
    for mean, (outcome, reading) in itertools.product((-1, 1), enumerate(register.readings)):
        if abs((reading - mean + half) % register.period - half) < reach * (1 - 1e-9):
            bits = f"{outcome:0{register.bits}b}".ljust(circuit.round.register_wires, "0")
            assert abs(schedule.decode([{bits: 1}])[0] - mean) < reach


@pytest.mark.parametrize("unmeasured_scale", [1, 60])
@pytest.mark.parametrize("job", SUMMED_JOBS)
def test_a_value_shares_epsilon_between_its_two_parts_and_its_unmeasured_words(
    job, unmeasured_scale
):
    schedule, readout, wires = parts_of(saved_plan(job))
    weights = readout.weights.toarray()
    unmeasured = np.delete(np.arange(weights.shape[1]), readout.measured)
    assert len(unmeasured) == 1
    weights[:, unmeasured] *= unmeasured_scale
    plan = ge.Plan(schedule, replace(readout, weights=sparse.csr_array(weights)), wires)

    parts = [weights.real, weights.imag] if weights.imag.any() else [weights.real]
    rows = np.vstack(parts)
    allowed = readout.epsilon.max() / np.sqrt(len(parts)) - np.abs(rows[:, unmeasured]).sum(axis=1)
    expected = sums_bound(plan, rows[:, readout.measured], allowed)
    assert expected * (1 - 1e-3) <= plan.failure_bound <= 1.1 * expected


@given(st.integers(0, 1000))
def test_complex_values_stay_within_epsilon_at_every_corner_of_the_tolerances(seed):
    rng = np.random.default_rng(seed)
    weights = rng.normal(size=(2, 4)) * rng.choice([1, 1j, 0.6 + 0.8j], (2, 4))
    epsilon = rng.uniform(0.01, 0.1, 2)
    corners = np.array(list(itertools.product((-1, 1), repeat=4)))
    errors = corners * allot_weighted(sparse.csr_array(weights), epsilon) @ weights.T
    assert (np.abs(errors) <= epsilon * (1 + 1e-12)).all()
