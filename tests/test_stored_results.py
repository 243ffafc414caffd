"""What a caller does with results, plans and resource estimates: index, store and copy them."""

import copy
import dataclasses
import json
import pickle

import numpy as np
import pennylane as qml
import pytest

import pl_gradest as ge

ANGLES = np.array([0.0, 1.0, 2.0])
WORDS = [qml.X(0), qml.Z(0)]
METHODS = ["gradient", "amplitude", "sampling", "shadows", "hybrid"]
pytestmark = pytest.mark.filterwarnings("error:On this batch")


def run(observables, angles=ANGLES):
    return ge.estimate(qml.RY(angles, 0), observables, 0.1, method="sampling", seed=1)


def test_a_position_on_a_batch_keeps_both_meanings_and_warns():
    plain, with_probs = run(WORDS), run([qml.probs([0]), qml.Z(0)])
    with pytest.warns(UserWarning, match="is member i") as caught:
        assert plain[1] == pytest.approx([np.sin(1), np.cos(1)], abs=0.1)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="is observable i"):
        assert with_probs[1] == pytest.approx(np.cos(ANGLES), abs=0.1)
    with pytest.warns(UserWarning, match="is observable i"):
        assert [part.shape for part in with_probs[:]] == [(3, 2), (3,)]
    for result in (plain, with_probs):
        assert result.observable(1) == pytest.approx(np.cos(ANGLES), abs=0.1)
        with pytest.raises(IndexError):
            result.observable(2)
        with pytest.raises(KeyError):
            result.observable("z")


def test_what_has_one_meaning_does_not_warn():
    named = run({"x": qml.X(0), 0: qml.Z(0)})
    assert np.array_equal([named["x"], named[0]], named.values.T)
    assert run(WORDS)[:, 1] == pytest.approx(np.cos(ANGLES), abs=0.1)
    assert list(run(WORDS, 1.0)) == pytest.approx([np.sin(1), np.cos(1)], abs=0.1)
    rdm = ge.rdm(qml.X(0), 2, 1, 0.1, method="sampling", seed=1)
    assert rdm[0] == pytest.approx([1, 0], abs=0.1)

    @ge.estimate_expvals(epsilon=0.1, method="sampling", seed=1)
    @qml.qnode(qml.device("lightning.qubit"))
    def circuit():
        qml.RY(ANGLES, 0)
        return qml.probs([0]), qml.expval(qml.Z(0))

    assert circuit()[1] == pytest.approx(np.cos(ANGLES), abs=0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("observables", [WORDS[:1], WORDS])
def test_shots_are_those_of_the_circuit_or_the_advice_works(method, observables):
    plan, state_prep = ge.plan(observables, 0.2, method=method), qml.H(0)
    shots = [tape.shots.total_shots for tape in ge.tapes(plan, state_prep, observables)]
    if len(shots) == 1:
        assert plan.shots == shots[0]
        return
    with pytest.raises(ValueError, match="Use ") as caught:
        _ = plan.shots
    advice = str(caught.value).partition("Use ")[2].rstrip(".")
    scope = {"ge": ge, "plan": plan, "state_prep": state_prep, "observables": observables}
    assert [eval(advice, {**scope, "i": i}) for i in range(len(shots))] == shots


def test_the_shots_of_a_median_and_of_a_plan_without_circuits():
    assert ge.plan(WORDS, 0.2, repetitions=5).shots == 5
    with pytest.raises(ValueError, match="nothing to measure"):
        _ = ge.plan(qml.I(0), 0.2).shots


@pytest.mark.parametrize("method", METHODS)
def test_a_resource_estimate_is_json(method):
    cost = ge.resources(ge.plan(WORDS, 0.2, method=method), qml.RY(0.3, 0), WORDS)
    stored = json.loads(json.dumps(dataclasses.asdict(cost)))
    assert dataclasses.astuple(ge.ResourceEstimate(**stored)) == dataclasses.astuple(cost)


def test_copies_of_a_resource_estimate_keep_its_break_even():
    words = [letter(wire) for letter in (qml.X, qml.Z) for wire in range(8)]
    rival, state_prep = ge.plan(words, 0.01, method="amplitude"), qml.QFT(range(12))
    cost, other = (
        ge.resources(plan, state_prep, iter(words), synthesis_error=1e-6)
        for plan in (ge.plan(words, 0.01), rival)
    )
    expected = (cost.overhead - other.overhead) / (other.queries - cost.queries)
    assert "1e-06 (outside delta" in repr(cost)
    for twin in (
        copy.copy,
        copy.deepcopy,
        dataclasses.replace,
        lambda c: pickle.loads(pickle.dumps(c)),
    ):
        assert twin(cost).break_even(rival) == pytest.approx(expected)
        assert repr(twin(cost)) == repr(cost)
    rebuilt = ge.ResourceEstimate(**dataclasses.asdict(cost))
    assert rebuilt.break_even(other) == pytest.approx(expected)
    with pytest.warns(UserWarning, match="rebuilt from its numbers"):
        rebuilt.break_even(rival)
