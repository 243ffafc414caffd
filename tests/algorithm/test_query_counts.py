import numpy as np
import pennylane as qml
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from reference import all_words

import pl_gradest as ge
from pl_gradest.algorithm.search.tuned import Drafter, draft_rounds
from pl_gradest.plans.tolerances import ToleranceClass

CEILINGS = [
    (2, 0.1, 198),
    (3, 0.1, 256),
    (64, 0.1, 1_230),
    (4, 0.01, 2_662),
    (8, 0.01, 4_506),
    (16, 0.01, 6_020),
    (64, 0.01, 12_748),
    (256, 0.01, 29_770),
    (1024, 0.01, 15 * 32 * 100),
    (10**6, 0.001, 19_868_136),
]


@pytest.mark.parametrize(("count", "epsilon", "ceiling"), CEILINGS)
def test_queries_are_under_the_ceiling(count, epsilon, ceiling):
    plan = ge.plan(count, epsilon)
    assert plan.queries <= ceiling
    assert plan.failure_bound <= 0.05


@pytest.mark.parametrize(("count", "epsilon"), [(4, 0.01), (5, 0.01), (5, 0.1)])
def test_gradient_estimation_passes_amplitude_estimation_early(count, epsilon):
    assert ge.plan(count, epsilon).queries < ge.plan(count, epsilon, method="amplitude").queries


@pytest.mark.parametrize(("count", "epsilon", "expected"), [(2, 0.1, 1.3e7), (64, 0.01, 2.5e9)])
def test_paper_preset_costs_what_the_proof_does(count, epsilon, expected):
    plan = ge.plan(count, epsilon, preset="paper")
    assert expected / 3 < plan.queries < expected * 3
    assert plan.failure_bound <= 0.05


def test_cost_follows_the_root_of_the_count_over_epsilon():
    base = ge.plan(1000, 0.01).queries
    assert 10 < ge.plan(100_000, 0.01).queries / base < 14
    assert 9 < ge.plan(1000, 0.001).queries / base < 12


def test_cost_follows_the_sum_of_squared_norms():
    words = all_words(3)
    mixed = ge.plan([10 * words[0], *words[1:]], 0.01).queries
    assert mixed < 0.3 * ge.plan([10 * word for word in words], 0.01).queries
    assert mixed == ge.plan(words, [0.001] + [0.01] * 62).queries


@settings(max_examples=12)
@given(
    st.lists(st.floats(0.002, 0.9), min_size=1, max_size=6),
    st.floats(1e-8, 0.9),
    st.none() | st.integers(6, 30),
    st.sampled_from([None, 1, 3, 7]),
)
def test_every_plan_keeps_delta_and_its_wires(epsilons, delta, max_wires, repetitions):
    assume(repetitions is None or delta > 1e-4)
    plan = ge.plan(len(epsilons), epsilons, delta, max_wires=max_wires, repetitions=repetitions)
    assert plan.failure_bound <= delta
    assert plan.num_wires <= (max_wires or np.inf)
    assert sorted(m for group in plan.groups for m in group) == list(range(len(epsilons)))
    assert repetitions is None or {circuit.shots for circuit in plan.circuits} == {repetitions}


def test_more_wires_cost_fewer_queries():
    costs = [ge.plan(32, 0.02, max_wires=wires).queries for wires in (12, 30, 70, 140, None)]
    assert costs == sorted(costs, reverse=True)
    assert costs[0] > 2 * costs[-1]


def test_narrow_registers_cost_at_most_twice_the_wide_plan():
    narrow, wide = ge.plan(64, 0.001, max_register_qubits=4), ge.plan(64, 0.001)
    assert max(r.bits for circuit in narrow.circuits for r in circuit.registers) <= 4
    assert narrow.queries <= 2 * wide.queries
    assert narrow.failure_bound <= 0.05
    assert ge.plan(64, 0.001, max_wires=narrow.num_wires).queries <= narrow.queries


def test_repetitions_give_shallower_circuits():
    assert ge.plan(16, 0.01, repetitions=9).depth < 0.7 * ge.plan(16, 0.01).depth


def test_planning_builds_no_gates(monkeypatch):
    words = all_words(2)
    monkeypatch.setattr(qml.operation.Operator, "__init__", None)
    assert ge.plan(words, 0.01).queries == ge.plan(15, 0.01).queries


def test_a_huge_count_gives_costs_but_no_circuits():
    plan = ge.plan(1e8, 1e-3)
    assert f"{plan.queries:,}" in repr(plan)
    with pytest.raises(ValueError, match="costs only"):
        _ = plan.circuits


@pytest.mark.parametrize(
    ("arguments", "match"),
    [
        *(({"epsilon": bad}, "epsilon") for bad in (0, -1, np.nan, np.inf, 1e-14, "0.1", [0.1])),
        *(({"delta": bad}, "delta") for bad in (0, 1, -0.1, np.nan, None)),
        *(({"observables_or_count": bad}, "observables") for bad in (0, 2.5, True, [], 10**14)),
        ({"preset": "best"}, "preset"),
        ({"method": "magic"}, "method"),
        ({"max_wires": 4}, "Too few wires.*max_wires"),
        ({"repetitions": 2}, "repetitions"),
        ({"max_register_qubits": 2}, "max_register_qubits"),
        ({"method": "sampling", "repetitions": 3}, "repetitions"),
        ({"method": "shadows"}, "not a count"),
    ],
)
def test_bad_arguments_are_named(arguments, match):
    with pytest.raises((TypeError, ValueError), match=match):
        ge.plan(**{"observables_or_count": 3, "epsilon": 0.1, **arguments})


@pytest.mark.parametrize(("count", "epsilon"), [(4, 0.01), (64, 0.1), (1024, 0.01), (10**6, 0.001)])
def test_the_rough_cost_that_ranks_candidates_is_close_to_the_finished_one(count, epsilon):
    (draft,) = draft_rounds((ToleranceClass(epsilon, count),), (18,), 0.05, Drafter(1, False))
    assert draft.rough_queries == pytest.approx(draft.finish(True).queries, rel=0.1)
