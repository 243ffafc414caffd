"""The price of a job is what its run takes."""

import pickle

import numpy as np
import pennylane as qml
import pytest

import pl_gradest as ge
from pl_gradest.gates.counting import Circuits, Counts, count
from pl_gradest.interface import read_planner
from pl_gradest.plans.options import Options

EMULATOR = {"device": "gradest.emulator", "seed": 1}
STATE_PREP = [qml.RY(0.4, 0), qml.CNOT([0, 1]), qml.RX(0.3, 3)]
HAMILTONIAN = qml.X(0) @ qml.X(1) + 0.5 * qml.Z(0) @ qml.Z(1)
APPLICATIONS = {
    "correlations": ((HAMILTONIAN, [[qml.Z(0)], [qml.X(1)]], qml.Z(1), [0.3, 1.0]), {}),
    "means": (([[0, 0, 1, 1], [-1, 0.5, 0, 1]],), {"wires": [1, 0]}),
    "rdm": ((3, 1), {"real": True}),
}


@pytest.mark.parametrize("method", ["gradient", "sampling", "amplitude"])
@pytest.mark.parametrize("name", APPLICATIONS)
def test_a_comparison_gives_the_figures_of_the_run(name, method):
    args, kwargs = APPLICATIONS[name]
    job = getattr(ge.jobs, name)(*args, **kwargs)
    ran = getattr(ge, name)(STATE_PREP, *args, 0.3, method=method, **kwargs, **EMULATOR)
    comparison = ge.compare(job, 0.3, state_prep=STATE_PREP)
    assert comparison[method].queries == ran.queries == ge.plan(job, 0.3, method=method).queries
    assert comparison.evolution_times.get(method, 0) == pytest.approx(ran.evolution_time)
    assert ("evolution time" in repr(comparison)) == (name == "correlations")
    if name != "rdm":
        assert comparison[method].num_wires == ran.plan.num_wires


def ansatz(weights, scale=1.0):
    qml.RY(scale * weights[0], 0)
    qml.CNOT([0, 1])
    qml.RX(weights[0], 1)
    qml.RY(weights[1], 1)


@pytest.mark.parametrize(
    "measure",
    [
        lambda: qml.expval(qml.Z(1)),
        lambda: (qml.expval(qml.Z(1)), qml.expval(2 * qml.X(0))),
        lambda: qml.probs([0, 1]),
    ],
)
def test_a_jacobian_is_priced_with_its_chain_rule(measure):
    device = qml.device("gradest.emulator", seed=1)

    @qml.qnode(device)
    def circuit(weights, scale):
        ansatz(weights, scale)
        return measure()

    weights = qml.numpy.array([0.3, 0.7])
    with qml.Tracker(device) as tracker:
        ge.gradient(circuit, epsilon=0.1)(weights, scale=3.0)
    plan = ge.plan(ge.jobs.gradient(circuit, weights, scale=3.0), 0.1)
    assert plan.queries == tracker.totals["queries"]
    assert plan.failure_bound <= 0.05
    assert plan.queries > ge.plan(ge.jobs.gradient(circuit, weights, scale=1.0), 0.1).queries


def test_a_tape_is_priced_and_only_gradient_estimation_can_differentiate_it():
    tape = ansatz_tape(qml.expval(qml.Z(1)))
    with qml.Tracker(device := qml.device("gradest.emulator", seed=1)) as tracker:
        ge.gradient(tape, 0.1, device=device)[1]([])
    comparison = ge.compare(ge.jobs.gradient(tape), 0.1)
    assert list(comparison.plans) == ["gradient"]
    assert comparison["gradient"].queries == tracker.totals["queries"]
    with pytest.raises(ValueError, match="Only method='gradient'"):
        ge.plan(ge.jobs.gradient(tape), 0.1, method="auto")
    with pytest.raises(TypeError, match="a tape, or a QNode"):
        ge.jobs.gradient(tape, np.ones(2))


def test_an_rdm_too_large_to_list_is_priced_by_the_methods_that_count():
    comparison = ge.compare(ge.jobs.rdm(152, 2), 0.01)
    assert comparison["gradient"].queries == ge.plan_rdm(152, 2, 0.01).queries
    assert list(comparison.plans) == ["gradient", "amplitude"]
    assert "a run may have" in comparison.unavailable["sampling"]


def test_a_method_that_is_slow_to_plan_is_priced_only_on_request(monkeypatch):
    job = ge.jobs.rdm(3, 1)  # 15 words
    whole = ge.compare(job, 0.3, state_prep=STATE_PREP)
    monkeypatch.setattr("pl_gradest.comparison._MOST_WORDS", 14)
    quick = ge.compare(job, 0.3, state_prep=STATE_PREP)
    assert set(quick.plans) == set(quick.resources) == {"gradient", "amplitude"}
    assert "methods=['sampling']" in quick.unavailable["sampling"]
    named = ge.compare(job, 0.3, methods=["sampling"])
    assert named["sampling"].queries == quick["sampling"].queries == whole["sampling"].queries
    assert quick.resources["hybrid"].queries == whole["hybrid"].queries
    assert repr(pickle.loads(pickle.dumps(quick))) == repr(quick)
    with pytest.raises(KeyError):
        quick["unknown"]


def test_a_large_rdm_is_compared_without_listing_it(monkeypatch):
    monkeypatch.delattr("pl_gradest.applications.rdm.problems.list_elements")
    comparison = ge.compare(ge.jobs.rdm(60, 2, real=True, spins=[0.5, -0.5] * 30), 0.01)
    assert all("Not priced" in comparison.unavailable[m] for m in ("sampling", "shadows", "hybrid"))


def test_a_job_is_not_counted_as_if_it_had_no_evolution():
    job = ge.jobs.correlations(*APPLICATIONS["correlations"][0])
    comparison = ge.compare(job, 0.3, state_prep=STATE_PREP)
    with pytest.raises(TypeError, match="For a job"):
        ge.resources(comparison["gradient"], STATE_PREP, job)
    with pytest.raises(TypeError, match="For a job"):
        comparison.resources["gradient"].break_even(comparison["sampling"])


def ansatz_tape(*measurements):
    gates = qml.tape.make_qscript(ansatz)([0.3, 0.7]).operations
    return qml.tape.QuantumScript(gates, measurements, trainable_params=[0, 1, 2])


@pytest.mark.parametrize(
    ("job", "method"),
    [
        *(
            (ge.jobs.correlations(*APPLICATIONS["correlations"][0]), method)
            for method in ("gradient", "amplitude", "sampling")
        ),
        (
            ge.jobs.gradient(ansatz_tape(qml.expval(qml.X(0) @ qml.Z(1) + 0.3 * qml.Y(1)))),
            "gradient",
        ),
    ],
)
def test_the_gates_of_a_job_are_counted_as_they_are_built(job, method):
    problem, schedule = read_planner(job, 0.4, None)(Options(method=method))[0]
    program, built = problem.program, Counts()
    for tape in schedule.tapes((), program, range(program.num_wires + schedule.extra_wires)):
        gates = tape[0].decomposition() if method == "gradient" else tape.operations
        built += tape.shots.total_shots * count(gates)
    declared = Circuits.total(schedule.gate_counts(program, program.num_system, "rotations"))
    assert declared.counts.gates == built.gates


def test_the_gates_of_several_outputs_are_not_counted_without_their_circuit():
    with pytest.raises(ValueError, match="one output at a time"):
        ge.compare(ge.jobs.gradient(ansatz_tape(qml.probs([0, 1]))), 0.3, state_prep=[])
