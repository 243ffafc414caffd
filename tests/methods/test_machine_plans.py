"""max_depth, query_error and max_qubits at every entry point, and the shots that leak."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pl_gradest as ge
from pl_gradest.methods.gradient import GradientSchedule
from pl_gradest.plans.machine import Machine
from pl_gradest.plans.plan import parts_of

WORDS = [qml.X(0), qml.Z(0)]
EMULATED = {"device": "gradest.emulator", "seed": 1}


@pytest.mark.parametrize(
    ("count", "rate", "gradient", "amplitude", "sampling"),
    [
        (64, 1e-3, None, 2.5e7, 1.13e7),
        (64, 1e-4, 660_608, 331_200, 7.5e6),
        (64, 1e-5, 39_426, 160_320, 7.3e6),
        (1024, 1e-5, 1_645_736, 3_589_120, 1.7e8),
        (1024, 1e-6, 142_602, 2_565_120, 1.7e8),
    ],
)
def test_queries_under_noise(count, rate, gradient, amplitude, sampling):
    for method, most in {
        "gradient": gradient,
        "amplitude": amplitude,
        "sampling": sampling,
    }.items():
        if most:
            plan = ge.plan(count, 0.01, method=method, query_error=rate)
            assert plan.queries <= 1.05 * most
            assert plan.failure_bound <= 0.05


def test_fifty_queries_deep_take_a_quarter_of_sampling():
    plan = ge.plan(64, 0.01, method="auto", max_depth=50)
    assert plan.depth <= 50
    assert plan.failure_bound <= 0.05
    assert plan.queries <= ge.plan(64, 0.01, method="sampling").queries / 4


@pytest.mark.parametrize("method", ["gradient", "amplitude", "sampling", "shadows", "hybrid"])
def test_each_method_runs_within_the_limits_and_is_saved(method):
    limits = {"max_depth": 45, "query_error": 1e-3}
    result = ge.estimate(qml.RY(0.5, 0), WORDS, 0.25, method=method, **limits, **EMULATED)
    assert result.values == pytest.approx([np.sin(0.5), np.cos(0.5)], abs=0.25)
    plan = ge.Plan.from_json(result.plan.to_json())
    assert parts_of(plan).schedule == parts_of(result.plan).schedule
    assert plan.depth <= 45
    assert plan.failure_bound <= 0.05
    assert "max_depth=45, query_error=0.001" in repr(plan)
    tapes = ge.tapes(plan, qml.RY(0.5, 0), WORDS)
    if method == "amplitude":
        calls = [sum(op.data == (0.5,) or op.data == (-0.5,) for op in t.operations) for t in tapes]
        assert np.dot(calls, [t.shots.total_shots for t in tapes]) == result.queries


@pytest.mark.parametrize("method", ["gradient", "amplitude"])
def test_a_depth_that_the_plan_meets_anyway_changes_nothing(method):
    free = ge.plan(8, 0.1, method=method)
    assert ge.plan(8, 0.1, method=method, max_depth=free.depth).queries == free.queries


def test_the_applications_take_the_limits():
    limits = {"max_depth": 100, "query_error": 1e-5}
    results = [
        ge.means(qml.H(0), [[0, 1], [1, -1]], 0.15, **limits, **EMULATED),
        ge.correlations(qml.I(0), qml.Z(0), *[qml.X(0)] * 2, [0.3], 0.3, **limits, **EMULATED),
        ge.rdm(qml.X(0), 2, 1, 0.15, real=True, **limits, **EMULATED),
    ]
    plans = [*(result.plan for result in results), ge.plan_rdm(2, 1, 0.15, real=True, **limits)]
    for plan in [*plans, *ge.compare(WORDS, 0.25, **limits).plans.values()]:
        assert parts_of(plan).schedule.machine == Machine(**limits)
        assert plan.depth <= 100
        assert plan.failure_bound <= 0.05
    electrons, bound = results[2].contract(np.eye(2), delta=0.05)
    assert abs(electrons - 1) <= bound


@pytest.mark.parametrize("transform", [ge.estimate_expvals, ge.gradient])
def test_the_transforms_take_the_limits(transform, monkeypatch):
    gates = [qml.RY(0.5, 0), qml.RX(0.2, 0)]
    tape = qml.tape.QuantumScript(gates, [qml.expval(qml.X(0) + qml.Z(0))], trainable_params=[0, 1])
    depths, build = [], GradientSchedule.tapes

    def recorded(*arguments):
        tapes = list(build(*arguments))
        depths.append(max(each[0].queries for each in tapes))
        return tapes

    monkeypatch.setattr(GradientSchedule, "tapes", recorded)
    transform(tape, epsilon=0.3, device="gradest.emulator")
    transform(tape, epsilon=0.3, device="gradest.emulator", max_depth=depths[0] - 2)
    assert depths[-1] <= depths[0] - 2


@pytest.mark.parametrize(
    ("method", "limits"),
    [
        ("gradient", {"max_depth": 40}),
        ("amplitude", {"query_error": 0.01, "max_depth": 30}),
        ("sampling", {"query_error": 0.01}),
        ("shadows", {"query_error": 0.01}),
    ],
)
def test_a_refusal_names_what_can_be_met(method, limits):
    with pytest.raises(ValueError, match="One exists for epsilon=") as refusal:
        ge.plan(qml.Z(0), 0.02, method=method, **limits)
    named = dict(re.findall(r"for (\w+)=([\d.e-]*\d)", str(refusal.value)))
    assert ge.plan(qml.Z(0), float(named.pop("epsilon")), method=method, **limits).queries
    assert named.keys() == limits.keys() - {"max_depth"}
    for rate in named.values():
        assert ge.plan(qml.Z(0), 0.02, method=method, **limits | {"query_error": float(rate)})


@qml.qnode(qml.device("default.qubit"))
def rotated(x):
    qml.RY(5 * x, 0)
    return qml.expval(qml.Z(0))


@qml.qnode(qml.device("default.qubit"))
def variance():
    qml.RY(1.0, 0)
    return qml.var(qml.Z(0))


@pytest.mark.parametrize(
    "call",
    [
        lambda e, **o: ge.gradient(rotated, e, **o, **EMULATED)(qml.numpy.array(0.3)),
        lambda e, **o: ge.plan(ge.jobs.gradient(rotated, 0.3), e, **o),
        lambda e, **o: ge.estimate_expvals(variance, e, **o, **EMULATED)(),
    ],
    ids=["gradient", "its job", "a variance"],
)
def test_a_refusal_quotes_the_callers_epsilon_and_not_one_derived_from_it(call):
    with pytest.raises(ValueError, match="One exists for epsilon=") as refusal:
        call(0.1, max_depth=40)
    advised, factor = re.search(r"epsilon=(\S+) \((\S+) times", str(refusal.value)).groups()
    assert float(advised) == pytest.approx(0.1 * float(factor))
    call(float(advised), max_depth=40)


@pytest.mark.parametrize(
    "options",
    [
        {"max_depth": 0},
        {"max_depth": 2.5},
        {"query_error": -0.1},
        {"query_error": 1},
        {"query_error": float("nan")},
        {"query_error": "0.1"},
        {"query_error": 1e-9, "preset": "paper"},
    ],
)
def test_bad_limits_are_refused(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        ge.plan(2, 0.1, **options)


def test_max_qubits_counts_every_ancilla():
    job = {"epsilon": 0.1, "system_wires": 20, "state_prep": {"Toffoli": 10**4}}
    assert ge.compare(16, max_wires=80, **job).resources["gradient"].logical_qubits > 80
    comparison = ge.compare(16, max_qubits=80, **job)
    assert 60 < comparison.resources["gradient"].logical_qubits <= 80
    tight = ge.compare(16, 0.1, system_wires=20, max_qubits=25)
    assert all(cost.logical_qubits <= 25 for cost in tight.resources.values())
    assert "sampling" in tight.plans
    assert "max_qubits is 25" in tight.unavailable["gradient"]


@pytest.fixture(scope="module")
def median_plan():
    return ge.plan(1, 0.3, repetitions=5)


def shots_of(plan, outcomes, leaks):
    bits = plan.circuits[0].registers[0].bits
    rows = zip(outcomes, leaks, strict=True)
    return np.array([[*map(int, f"{outcome:0{bits}b}"), 0, leak] for outcome, leak in rows])


@given(st.lists(st.tuples(st.integers(0, 15), st.booleans()), min_size=2, max_size=2))
@pytest.mark.filterwarnings("ignore::pl_gradest.NoiseWarning")
def test_a_majority_of_good_shots_decides_whatever_is_left_out(median_plan, bad):
    outcomes, leaks = zip((7, 0), (8, 0), (8, 0), *bad, strict=True)
    readings = median_plan.circuits[0].registers[0].readings
    (value,) = median_plan.decode(shots_of(median_plan, outcomes, leaks))
    assert readings[7] - 1e-12 <= value <= readings[8] + 1e-12


@pytest.mark.filterwarnings("ignore::pl_gradest.NoiseWarning")
def test_new_plans_leave_out_leaks_and_saved_old_ones_do_not(median_plan):
    readings = median_plan.circuits[0].registers[0].readings
    samples = shots_of(median_plan, [6, 7, 9, 9, 9], [0, 0, 1, 1, 1])
    assert median_plan.decode(samples) == pytest.approx(readings[6:8].mean())
    schedule = parts_of(median_plan).schedule
    saved = schedule.saved_form().write(schedule)
    del saved["drops_leaks"], saved["machine"]
    old = replace(median_plan, _schedule=schedule.saved_form().read(saved))
    assert old.decode(samples) == pytest.approx(readings[9])


def test_without_a_clean_shot_all_are_used_with_a_warning(median_plan):
    samples = shots_of(median_plan, [3, 5, 5, 5, 3], [1] * 5)
    samples[:, 0] = 1  # so that the reversed order is no cleaner
    with pytest.warns(ge.NoiseWarning, match="No shot was clean in 1 of"):
        assert median_plan.decode(samples) == median_plan.decode(samples[:, :-2])


def test_only_noise_beyond_the_plan_warns_and_the_result_counts_the_dropped():
    def run(flip):
        device = qml.noise.insert(qml.device("default.mixed", seed=0), qml.BitFlip, flip, "end")
        options = {"query_error": 0.01, "repetitions": 201, "device": device}
        return ge.estimate(qml.H(0), qml.X(0), 0.5, **options)

    with warnings.catch_warnings(action="error", category=ge.NoiseWarning):
        result = run(0.03)
    assert result.dropped_shots == round(201 * result.leak_rate) > 10
    assert "dropped shots" in repr(result)
    with pytest.warns(ge.NoiseWarning, match="query_error"):
        run(0.25)
