import math

import pennylane as qml
import pytest
from pennylane import estimator as qre
from reference import random_hermitian, two_qubits, word

import pl_gradest as ge
from pl_gradest.costs.counting import ROTATION, Counts, count

WORDS = [word("XX"), word("ZY"), word("YI")]
LIFTED = [qml.Hermitian(random_hermitian(2, 0), [0, 1]), qml.Projector([0, 1], [0, 1])]


def expanded(plan, observables):
    tapes = ge.tapes(plan, two_qubits, observables)
    return [(tape.shots.total_shots, tape[0].decomposition()) for tape in tapes]


@pytest.mark.parametrize(
    ("observables", "epsilon", "options"),
    [
        (WORDS, [0.1, 0.3, 0.2], {}),
        (WORDS, 0.2, {"max_wires": 12, "repetitions": 3}),
        (WORDS, 0.05, {"max_register_qubits": 3}),
        (LIFTED, 0.2, {}),
    ],
)
def test_declared_counts_equal_the_decompositions(observables, epsilon, options):
    plan = ge.plan(observables, epsilon, **options)
    declared = ge.resources(plan, two_qubits, observables)
    found = sum((shots * count(gates) for shots, gates in expanded(plan, observables)), Counts())
    gates = found.gates.copy()
    rotations = gates.pop(ROTATION)
    gates["T"] += rotations * qre.estimate(qre.RZ(precision=1e-3 / rotations)).gate_counts["T"]
    assert declared.rotations == rotations
    assert declared.gate_counts == dict(gates)


def test_pennylanes_own_count_of_the_expanded_circuit_agrees():
    plan = ge.plan(WORDS, 0.3)
    ((shots, gates),) = expanded(plan, WORDS)
    found = qre.estimate(lambda: [qml.apply(gate) for gate in gates])()
    declared = ge.resources(plan, two_qubits, WORDS)
    assert declared.toffoli == shots * found.gate_counts["Toffoli"]
    assert declared.gate_counts["CNOT"] == shots * found.gate_counts["CNOT"]
    assert declared.logical_qubits == found.total_wires


def test_words_need_not_be_given_for_the_non_clifford_counts():
    plan = ge.plan(WORDS, 0.1)
    given, assumed = ge.resources(plan, two_qubits, WORDS), ge.resources(plan, two_qubits)
    assert (given.t, given.toffoli) == (assumed.t, assumed.toffoli)


def test_a_cost_stands_in_for_u_at_any_size(monkeypatch):
    monkeypatch.setattr(ge.GradientEstimation, "_gates", None)
    plan = ge.plan(10**8, 1e-3, system_wires=152)
    free, costly = ge.resources(plan, 0), ge.resources(plan, {"Toffoli": 1000})
    assert costly.toffoli - free.toffoli == 1000 * plan.queries
    assert ge.resources(plan, 1000 * qre.Toffoli()).toffoli == costly.toffoli
    assert plan.num_wires < costly.logical_qubits < plan.num_wires + 160
    assert "Toffoli" in repr(costly)


def test_at_the_break_even_cost_both_methods_take_equally_many_gates():
    plan, rival = (ge.plan(500, 0.01, method=m, system_wires=9) for m in ("gradient", "amplitude"))
    cost = ge.resources(plan, 0).break_even(rival)
    ours = ge.resources(plan, cost)
    assert ours.t + 4 * ours.toffoli == pytest.approx(rival.queries * cost, rel=1e-4)
    assert ours.break_even(plan) == math.inf


@pytest.mark.parametrize(
    ("plan", "cost", "match"),
    [
        (ge.plan(3, 0.1), 100, "system_wires"),
        (ge.plan(WORDS, 0.1), {"CCZ": 1}, "may count"),
        (ge.plan(WORDS, 0.1), -1, "negative"),
        (ge.plan(WORDS, 0.1, method="sampling"), 1, "method='gradient'"),
    ],
)
def test_bad_arguments_are_named(plan, cost, match):
    with pytest.raises(ValueError, match=match):
        ge.resources(plan, cost)
