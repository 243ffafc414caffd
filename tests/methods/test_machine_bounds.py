"""Failure bounds under faults, against exact distributions whose spoiled shots do their worst."""

import itertools
from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
from exact_outcomes import one_word_outcomes
from hypothesis import given
from hypothesis import strategies as st
from reference import word
from scipy import sparse, stats

import pl_gradest as ge
from pl_gradest.algorithm.certificate.bound import Certificate
from pl_gradest.methods.amplitude.schedule import AmplitudeSchedule
from pl_gradest.methods.amplitude.walks import Walk
from pl_gradest.methods.amplitude.windows import slepian
from pl_gradest.plans.machine import IDEAL, Machine, least_odd
from pl_gradest.plans.plan import parts_of


def with_schedule(plan, **changes):
    schedule, readout, wires = parts_of(plan)
    return ge.Plan(replace(schedule, **changes), readout, wires)


def majority(shots, chance):
    return stats.binom.sf(shots // 2, shots, chance)


def median_failure(shots, high, low, spoiled):
    """Spoiled shots all land on the side that is worse."""
    sides = (1 - spoiled) * np.array([high, low])
    return np.max(majority(shots, sides + spoiled) + majority(shots, sides[::-1]))


def probabilities(tape, device="default.qubit", noise=0.0):
    """The tape's exact distribution, and how many gates were each followed by that noise."""
    wires, names = tape.measurements[0].wires, {"CNOT", "RX", "RY", "RZ", "Hadamard", "GlobalPhase"}
    tape = qml.tape.QuantumScript(tape.operations, [qml.probs(wires=wires)])
    if not noise:
        return qml.execute([tape], qml.device(device))[0], 0
    (tape,), _ = qml.transforms.decompose(
        tape, gate_set=names, stopping_condition=lambda op: len(op.wires) <= 3 and op.has_matrix
    )
    gates, channels = [], 0
    for gate in tape.operations:
        gates += [gate, *[qml.DepolarizingChannel(noise, gate.wires[-1])] * (len(gate.wires) > 1)]
        channels += len(gate.wires) > 1
    return qml.execute([tape.copy(operations=gates)], qml.device(device))[0], channels


@pytest.mark.parametrize(("rate", "shots"), [(3e-4, 1), (4e-3, None)])
def test_a_register_with_the_worst_spoiled_shots(rate, shots):
    plan = ge.plan(1, 0.3, query_error=rate, repetitions=shots)
    (circuit,) = plan.circuits
    (register,) = circuit.registers
    spoiled, failures = 1 - (1 - rate) ** (plan.depth + register.bits), []
    for mean in np.linspace(-0.7, 0.7, 141):
        chances, errors = one_word_outcomes(circuit, mean), register.readings - mean
        sides = chances[errors >= 0.3].sum(), chances[errors <= -0.3].sum()
        failures.append(median_failure(circuit.shots, *sides, spoiled))
    assert max(failures) <= plan.failure_bound <= 0.05
    noiseless = with_schedule(plan, machine=IDEAL).failure_bound
    if shots:
        assert plan.failure_bound == pytest.approx(spoiled + (1 - spoiled) * noiseless, rel=1e-9)
    else:
        assert noiseless < max(failures)


@pytest.mark.parametrize(("miss", "registers", "spoiled"), [(0.02, 2, 0.2), (0.15, 2, 0.01)])
def test_medians_of_several_registers_against_every_pattern_of_misses(miss, registers, spoiled):
    patterns = np.array(list(itertools.product((0, 1), repeat=registers)))
    chances = (1 - spoiled) * np.where(patterns, miss, 1 - miss).prod(axis=1)
    chances[-1] += spoiled
    runs = np.array(list(itertools.product(range(len(patterns)), repeat=5)))
    exact = chances[runs].prod(axis=1) @ (patterns[runs].sum(axis=1) >= 3).any(axis=1)
    bound = Certificate((miss,), 0.0, 0.0, (registers,), 5, spoiled).failure_bound
    assert exact <= bound <= 1.05 * exact


def test_many_registers_that_miss_together_are_counted_once():
    bound = Certificate((0.0,), 0.3, 0.0, (1000,), 9, 0.1).failure_bound
    assert bound == pytest.approx(majority(9, 0.1 + 0.9 * 0.3**2))


def test_sums_in_quadrature_pay_for_a_spoiled_shot():
    plan = ge.plan(4, 0.1, query_error=5e-5, repetitions=1)
    schedule, weights = parts_of(plan).schedule, sparse.csr_array(np.ones((1, 4)))
    spoiled = 1 - (1 - 5e-5) ** plan.depth
    ideal = replace(schedule, machine=IDEAL)
    failures = [each.failure_with_sums(weights, np.array([0.35])) for each in (ideal, schedule)]
    assert failures[0] + spoiled <= failures[1] <= failures[0] + 1.1 * spoiled
    # A spoiled shot may return anything, so nothing is certified for a delta below its chance.
    schedule = replace(schedule, machine=Machine(None, 1e-3))
    assert schedule.sum_bounds(weights, 0.2) is None
    assert ideal.sum_bounds(weights, 0.2) is not None


def test_a_circuit_gradient_pays_for_the_queries_that_do_not_cancel():
    tape = qml.tape.QuantumScript([qml.RY(0.4, 0)], [qml.expval(qml.Z(0))])
    options = {"query_error": 2e-4, "repetitions": 1}
    plan = ge.plan(ge.jobs.gradient(tape), 0.2, **options)
    ((circuit,), _), (layout,) = ge.gradient(tape, 0.2, **options), plan.circuits
    queries = circuit[0].queries
    assert plan.queries == plan.depth == queries > layout.round.queries
    spoiled = 1 - (1 - 2e-4) ** (queries + layout.registers[0].bits)
    noiseless = with_schedule(plan, machine=IDEAL).failure_bound
    assert plan.failure_bound == pytest.approx(spoiled + (1 - spoiled) * noiseless, rel=1e-9)


def walk_chances(walk, mean):
    """The phase and the chance of each outcome, in shape (outcomes, shifts)."""
    points = walk.shifts << walk.bits
    waves = np.exp(1j * np.outer([1, -1], np.arccos(mean) * np.arange(1 << walk.bits)))
    chances = (np.abs(np.fft.fft(walk.window * waves, points)) ** 2).mean(axis=0) / points
    return (2 * np.pi * np.arange(points) / points).reshape(-1, walk.shifts), chances.reshape(
        -1, walk.shifts
    )


def walk_sides(walk, mean, chances=None):
    """The chance that one shot is too high and too low, once it is spread over its cell."""
    phases, ideal = walk_chances(walk, mean)
    cell, distances = phases[0, 1], np.abs((phases + np.pi) % (2 * np.pi) - np.pi)

    def within(angle):
        ends = (np.clip(distances + side * cell / 2, -angle, angle) for side in (1, -1))
        return np.sum((ideal if chances is None else chances) * np.subtract(*ends)) / cell

    high, low = (mean + side * walk.tolerance for side in (1, -1))
    return within(np.arccos(min(high, 1))), 1 - within(np.arccos(low)) if low > -1 else 0.0


def worst_failure(walk, rate):
    spoiled = 1 - (1 - rate) ** (walk.levels - 1 + walk.bits)
    sides = [walk_sides(walk, mean) for mean in np.cos(np.linspace(0, np.pi, 301))]
    return max(median_failure(walk.shots, *each, spoiled) for each in sides), np.max(sides)


@pytest.mark.parametrize(("depth", "rate"), [(50, 0.0), (None, 1e-3), (None, 1e-4), (19, 0.0)])
def test_a_median_of_walks_with_the_worst_spoiled_shots(depth, rate):
    plan = ge.plan(1, 0.01, 0.002, method="amplitude", max_depth=depth, query_error=rate)
    (walk,) = parts_of(plan).schedule.walks
    exact, _ = worst_failure(walk, rate)
    assert plan.failure_bound / 10 < exact <= plan.failure_bound <= 0.002
    assert not rate or with_schedule(plan, machine=IDEAL).failure_bound < exact


def test_both_sides_of_a_median_count():
    walk = Walk(50, 0.01, 1, shots=301, shifts=200)
    exact, side = worst_failure(walk, 0.0)
    assert 1.5 * majority(301, side) < exact <= walk.failure_bound(IDEAL)


@pytest.mark.parametrize(("levels", "tolerance", "shifts"), [(10, 0.01, 400), (64, 0.08, 4)])
def test_the_fold_and_the_grid_each_add_to_a_tail(levels, tolerance, shifts):
    walk = Walk(levels, tolerance, 1, shifts=shifts)
    _, side = worst_failure(walk, 0.0)
    assert 1.01 * slepian(levels, tolerance)[0] / 2 < side <= walk.failure_bound(IDEAL) / 2


def test_one_shot_of_a_walk_pays_for_being_spoiled():
    plan = ge.plan(2, 0.1, method="amplitude", query_error=5e-5)
    spoiled = 1 - (1 - 5e-5) ** (plan.depth + plan.num_wires)
    noiseless = with_schedule(plan, machine=IDEAL).failure_bound
    assert plan.queries == 2 * plan.depth
    assert noiseless + 2 * spoiled == pytest.approx(plan.failure_bound, rel=1e-9)
    assert plan.failure_bound <= 0.05


def test_the_decoder_resolves_less_than_the_spacing_of_outcomes():
    walk, mean = Walk(16, 0.02, 1, shots=20_001, shifts=4), 0.05  # outcomes lie 0.098 apart
    plan = ge.Plan(AmplitudeSchedule((walk,), None, seed=1), None, 1)
    tapes = ge.tapes(plan, qml.RY(np.arccos(mean), 0), qml.Z(0))
    exact = np.transpose([probabilities(tape)[0] for tape in tapes]) / walk.shifts
    assert exact == pytest.approx(walk_chances(walk, mean)[1], abs=1e-9)
    counts = qml.execute(tapes, qml.device("default.qubit", seed=1))
    assert plan.decode(counts) == pytest.approx(mean, abs=0.015)


@pytest.mark.parametrize("rate", [0.005, 0.04])
def test_sampling_a_word_is_exact_under_faults(rate):
    plan = ge.plan(1, 0.1, method="sampling", query_error=rate)
    shots, ones = plan.queries, np.arange(plan.queries + 1)
    means = np.clip(2 * ones / shots - 1 - 0.1, -1, 1)[:, None]
    misses = np.abs(2 * ones / shots - 1 - means) >= 0.1 - 1e-12
    chances = [(1 - rate) * (1 + means) / 2 + rate * outcome for outcome in (0, 1)]
    exact = max((stats.binom.pmf(ones, shots, c) * misses).sum(axis=1).max() for c in chances)
    assert exact == pytest.approx(plan.failure_bound, rel=1e-6)
    assert exact <= 0.05


def worst_normal_miss(plan, state_prep, observables, rate):
    """The chance of a miss from the exact mean and variance, when faults push one value one way."""
    (schedule, readout, _), tapes = parts_of(plan), ge.tapes(plan, state_prep, observables)
    shots = [tape.shots.total_shots for tape in tapes]
    ideal, widths = (
        [probabilities(t)[0] for t in tapes],
        [len(t.measurements[0].wires) for t in tapes],
    )

    def values(circuit=0, outcome=0):
        keys = (f"{outcome * (n == circuit):0{w}b}" for n, w in enumerate(widths))
        means = schedule.decode([{key: n} for key, n in zip(keys, shots, strict=True)])
        return readout.weights[:, readout.measured] @ means

    effects = [np.array([values(c, o) for o in range(len(p))]) for c, p in enumerate(ideal)]
    worst = 0.0
    for row, direction in itertools.product(range(readout.offsets.size), 1j ** (np.arange(8) / 2)):
        bias = variance = 0.0
        for effect, chances, count in zip(effects, ideal, shots, strict=True):
            each = (effect[:, row] * direction).real
            noisy = (1 - rate) * chances + rate * np.eye(len(each))[each.argmax()]
            bias += (noisy - chances) @ each
            variance += noisy @ (each - noisy @ each) ** 2 / count
        worst = max(worst, stats.norm.sf(readout.epsilon, bias, np.sqrt(variance) + 1e-12))
    return worst


TABLES = [qml.Hermitian(np.diag([1, middle, 0.9, -1]), [0, 1]) for middle in (0.2, -0.5)]
LONG_SUM = qml.sum(*(qml.Z(wire) for wire in range(7))) / 7

# No two of these words commute, so each needs a setting, and the biases of all settings add up.
CLASHING = [word("Z" * n + letter + "I" * (6 - n)) for n in range(7) for letter in "XY"]
MANY_SETTINGS = qml.sum(*CLASHING, qml.Z(0)) / 15


@pytest.mark.parametrize(
    ("method", "observables", "rate"),
    [
        ("sampling", TABLES, 0.024),
        ("sampling", qml.probs([0, 1]), 0.048),
        ("sampling", [qml.X(0) + 1j * qml.Y(0)], 0.017),
        ("sampling", [LONG_SUM], 0.024),
        ("sampling", [MANY_SETTINGS], 0.024),
        ("shadows", [qml.Z(0)], 0.024),
        ("shadows", [qml.X(0) + 1j * qml.Y(0)], 0.017),
        ("shadows", [qml.Z(0) / 2 + qml.Z(1) / 2], 0.024),
    ],
)
def test_averages_leave_room_for_the_worst_bias(method, observables, rate):
    state_prep = [qml.RY(2.2, 0), *(qml.CNOT([0, wire]) for wire in range(1, 7))]
    plan = ge.plan(observables, 0.05, 0.01, method=method, query_error=rate)
    assert worst_normal_miss(plan, state_prep, observables, rate) <= plan.failure_bound <= 0.01
    noiseless = ge.plan(observables, 0.05, 0.01, method=method)
    assert worst_normal_miss(noiseless, state_prep, observables, rate) > 0.01


def test_gradient_estimation_under_depolarising_noise():
    plan, noise = ge.plan(qml.Z(0), 0.4, query_error=8e-3), 1.2e-3
    (tape,), (circuit,) = ge.tapes(plan, qml.RY(0.7, 0), qml.Z(0)), plan.circuits
    chances, channels = probabilities(tape, "default.mixed", noise)
    (register,) = circuit.registers
    assert 0.5 < channels * noise / (8e-3 * (plan.depth + register.bits)) <= 1
    chances = chances.reshape(1 << register.bits, -1)
    good = chances[np.abs(register.readings - np.cos(0.7)) < 0.4, 0].sum()
    assert chances[:, 1:].sum() > 0.05
    assert majority(circuit.shots, 1 - good) <= plan.failure_bound <= 0.05


def test_amplitude_estimation_under_depolarising_noise():
    plan, noise = ge.plan(qml.Z(0), 0.3, method="amplitude", max_depth=7, query_error=0.02), 0.008
    (walk,) = parts_of(plan).schedule.walks
    # With this many shots, every shift has a circuit.
    every = with_schedule(plan, walks=(replace(walk, shots=10_001),))
    runs = [
        probabilities(t, "default.mixed", noise) for t in ge.tapes(every, qml.RY(1, 0), qml.Z(0))
    ]
    assert 0.5 < runs[0][1] * noise / (0.02 * (plan.depth + walk.bits)) <= 1
    sides = walk_sides(walk, np.cos(1), np.transpose([chances for chances, _ in runs]) / len(runs))
    assert sum(walk_sides(walk, np.cos(1))) < sum(sides)
    assert median_failure(walk.shots, *sides, 0.0) <= plan.failure_bound <= 0.05


@given(st.integers(1, 300), st.integers(1, 300))
def test_the_least_odd_number_of_shots(needed, most):
    expected = next((n for n in range(1, most + 1, 2) if n >= needed), None)
    assert least_odd(lambda shots: shots >= needed, most) == expected
