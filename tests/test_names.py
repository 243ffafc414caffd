"""The entry points call a thing by one name, and plans and jobs say what they were made for."""

import copy
import inspect
import pickle
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from frozen import FROZEN_RUNS, unpickled
from version_3_jobs import RUNS

import pl_gradest as ge
from pl_gradest.aliases import ShapeOptions

WORDS = [qml.X(0), qml.Z(0) @ qml.Z(1), qml.Y(1)]


@pytest.mark.parametrize("name", ["observables", "epsilon", "delta", *ShapeOptions.__annotations__])
def test_plan_compare_and_estimate_share_each_option_and_its_default(name):
    functions = ge.plan, ge.compare, ge.estimate
    assert len({inspect.signature(f).parameters[name].default for f in functions}) == 1


def test_the_first_argument_keeps_its_old_keyword():
    expected = ge.plan(WORDS, 0.2).to_json()
    assert ge.plan(observables=WORDS, epsilon=0.2).to_json() == expected
    assert ge.plan(observables_or_count=WORDS, epsilon=0.2).to_json() == expected
    with pytest.raises(TypeError, match="multiple values"):
        ge.plan(observables=WORDS, observables_or_count=2, epsilon=0.2)


@pytest.mark.parametrize("method", ["shadows", "amplitude"])
def test_one_seed_gives_one_plan_at_every_entry_point(method):
    expected = ge.plan(WORDS, 0.4, method=method, seed=5).to_json()
    assert ge.compare(WORDS, 0.4, seed=5)[method].to_json() == expected
    assert ge.plan(WORDS, 0.4, method=method, seed=6).to_json() != expected
    ran = ge.estimate(qml.H(0), WORDS, 0.4, method=method, seed=5).plan
    assert ran.to_json().partition('"delta"')[2] == expected.partition('"delta"')[2]


@pytest.mark.parametrize(
    "option", [{"repetitions": 3}, {"max_register_qubits": 3}, {"preset": "paper"}]
)
def test_compare_shapes_gradient_estimation_and_still_prices_the_others(option):
    shaped, plain = ge.compare(WORDS, 0.1, **option), ge.compare(WORDS, 0.1)
    assert shaped["gradient"].queries == ge.plan(WORDS, 0.1, **option).queries
    assert shaped["gradient"].queries != plain["gradient"].queries
    for method in ("amplitude", "sampling", "shadows"):
        assert shaped[method].queries == plain[method].queries


def assert_made_for(plan, epsilon, delta):
    for each in (plan, ge.Plan.from_json(plan.to_json()), pickle.loads(pickle.dumps(plan))):
        assert np.shape(each.epsilon) == np.shape(epsilon)
        assert (each.epsilon, each.delta) == (pytest.approx(epsilon), delta)
        assert each.failure_bound <= delta


@pytest.mark.parametrize(
    "observables",
    [
        3,
        WORDS,
        [qml.purity(0), qml.probs([0])],
        ge.jobs.rdm(3, 1),
        ge.jobs.gradient(
            qml.tape.QuantumScript([qml.RY(0.3, 0)], [qml.expval(qml.Z(0)), qml.expval(qml.X(0))])
        ),
    ],
    ids=["count", "words", "purity", "rdm", "jacobian"],
)
def test_a_plan_tells_its_epsilon_and_delta(observables):
    assert_made_for(ge.plan(observables, 0.3, 0.1), 0.3, 0.1)
    for plan in ge.compare(observables, 0.3, 0.1).plans.values():
        assert_made_for(plan, 0.3, 0.1)


def test_several_epsilons_come_one_for_each_decoded_value():
    plan = ge.plan({"p": qml.probs([0]), "x": qml.X(0)}, {"x": 0.4, "p": 0.2})
    plan.epsilon[:] = 1
    assert_made_for(plan, [0.2, 0.2, 0.4], 0.05)
    assert_made_for(ge.plan(2, [0.2, 0.4]), [0.2, 0.4], 0.05)


@pytest.mark.parametrize(
    ("job", "epsilon", "delta"),
    [("gradient, rounds", 0.05, 0.2), ("batch", 0.3, 0.025), ("rdm, shadows", 0.3, 0.05)],
)
def test_the_plan_of_a_run_tells_them_even_when_it_is_resumed(job, epsilon, delta):
    for options in ({"seed": 1}, {"checkpoint": copy.deepcopy(FROZEN_RUNS[job]["checkpoint"])}):
        assert_made_for(RUNS[job](**options).plan, epsilon, delta)


def test_an_old_plan_tells_only_what_it_knows():
    count = ge.Plan.load(Path(__file__).parent / "fixtures" / "plan_v1_count.json")
    assert (count.epsilon, count.delta) == (None, None)
    words = unpickled("plans/words")
    assert (words.epsilon, words.delta) == (0.4, None)


def test_plan_rdm_is_the_plan_of_the_job():
    options = {"method": "shadows", "seed": 3}
    plan = ge.plan_rdm(2, 1, 0.3, 0.1, real=True, **options)
    assert plan.to_json() == ge.plan(ge.jobs.rdm(2, 1, real=True), 0.3, 0.1, **options).to_json()


def test_a_job_prints_as_its_call_on_one_short_line():
    assert repr(ge.jobs.rdm(4, k=1, mapping="parity")) == "jobs.rdm(4, k=1, mapping='parity')"
    jobs = {
        "means": ge.jobs.means(np.ones((300, 2))),
        "correlations": ge.jobs.correlations(qml.Z(0), WORDS * 50, qml.X(0), range(150)),
        "gradient": ge.jobs.gradient(qml.tape.QuantumScript([qml.RY(0.3, 0)])),
    }
    for name, job in jobs.items():
        assert isinstance(job, ge.Job)
        assert str(job).startswith(f"jobs.{name}(")
        assert len(str(job)) < 120
        assert "\n" not in str(job)
