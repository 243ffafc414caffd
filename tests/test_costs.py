"""Declared counts are those of the circuits that are built."""

import math
import pickle
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from pennylane import estimator as qre
from reference import random_hermitian, two_qubits, word

import pl_gradest as ge
from pl_gradest.applications.rdm.problems import listed_problems, ways_for
from pl_gradest.applications.rdm.request import RDMRequest
from pl_gradest.costs import Pricing, Query
from pl_gradest.gates.counting import ROTATION, Counts, count
from pl_gradest.methods.amplitude import circuit as amplitude
from pl_gradest.methods.table import candidates
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import parts_of

WORDS = [word("XX"), word("ZY"), word("YI")]
LIFTED = [qml.Hermitian(random_hermitian(2, 0), [0, 1]), qml.Projector([0, 1], [0, 1])]
STATES = [qml.Projector(list(map(int, f"{n:03b}")), [0, 1, 2]) for n in range(8)]
MIXED = [word("ZI"), word("IZ"), word("ZZ"), word("XY"), LIFTED[0]]
TURNINGS = ["rotations", "additions"]


def expanded(plan, observables, turning):
    for tape in ge.tapes(plan, two_qubits, observables, turning=turning):
        is_template = isinstance(tape[0], ge.GradientEstimation)
        gates = tape[0].decomposition() if is_template else tape.operations
        yield tape.shots.total_shots, gates, len(tape.wires)


def assert_counted_as_built(plan, observables, turning):
    declared = ge.resources(plan, two_qubits, observables, turning=turning)
    circuits = [
        (n, count(gates), wires) for n, gates, wires in expanded(plan, observables, turning)
    ]
    found = sum((shots * counts for shots, counts, _ in circuits), Counts())
    rotations = found.gates[ROTATION]
    each = qre.estimate(qre.RZ(precision=1e-3 / rotations)).gate_counts["T"]

    def synthesised(counts):
        gates = counts.gates.copy()
        gates["T"] += gates.pop(ROTATION) * each
        return gates

    assert declared.rotations == rotations
    assert declared.gate_counts == synthesised(found)
    assert declared.shots == sum(shots for shots, *_ in circuits)
    single = [synthesised(counts) for _, counts, _ in circuits]
    assert declared.deepest_shot in single
    sizes = [gates["Toffoli"] + math.ceil(gates["T"] / 4) for gates in single]
    assert sizes[single.index(declared.deepest_shot)] == max(sizes)
    assert declared.logical_qubits == max(wires for *_, wires in circuits) + found.ancillas


def rounds_of(plan):
    return [circuit.round for circuit in plan.circuits]


@pytest.mark.parametrize("turning", TURNINGS)
@pytest.mark.parametrize(
    ("observables", "epsilon", "options", "has_families"),
    [
        (WORDS, [0.1, 0.3, 0.2], {}, False),
        (WORDS, 0.2, {"max_wires": 12, "repetitions": 3}, False),
        (WORDS, 0.1, {"max_register_qubits": 3}, False),
        (LIFTED, 0.2, {}, False),
        ([qml.probs([0, 1, 2])], 0.2, {}, True),
        ([*STATES[:7], word("XY")], 0.2, {}, True),
        ([qml.density_matrix([0, 1, 2])], 0.3, {}, True),
    ],
)
def test_declared_counts_equal_the_decompositions(
    observables, epsilon, options, has_families, turning
):
    plan = ge.plan(observables, epsilon, **options)
    assert any(round_.has_families for round_ in rounds_of(plan)) == has_families
    assert_counted_as_built(plan, observables, turning)


@pytest.mark.parametrize("turning", TURNINGS)
def test_the_papers_oracle_is_counted_with_a_sign_wire_and_in_pairs(turning):
    plan = ge.Plan.load(Path(__file__).parent / "fixtures" / "plan_v1_gradient.json")
    assert {round_.oracle for round_ in rounds_of(plan)} == {"signed", "paired"}
    observables = {"xx": word("XX"), ("z", 1): 2 * word("IZ") + qml.I(0), 3: 1j * word("YY")}
    assert_counted_as_built(plan, observables, turning)


def test_the_paper_preset_turns_every_bit_twice_a_call():
    plan = ge.plan(50, 0.1, preset="paper", system_wires=4)
    turned = 2 * sum(r.shots * r.oracle_calls * r.register_wires for r in rounds_of(plan))
    assert ge.resources(plan, 0, turning="rotations").rotations == pytest.approx(turned, rel=0.03)


@pytest.mark.parametrize("method", ["amplitude", "sampling", "shadows", "hybrid"])
@pytest.mark.parametrize("epsilon", [0.07, [0.9, 0.5, 0.3, 0.05, 0.11]])
def test_every_method_is_counted_as_built(method, epsilon):
    assert_counted_as_built(ge.plan(MIXED, epsilon, method=method), MIXED, "rotations")


def test_both_parts_of_a_hybrid_are_counted():
    observables, epsilon = [word("ZI"), word("IZ"), word("ZZ"), word("XY")], [0.5] * 3 + [0.03]
    observables += [word("XX"), word("YY"), word("XI"), word("IX")]
    plan = ge.plan(observables, epsilon + [0.5] * 4, method="hybrid", max_wires=11)
    schedule = parts_of(plan).schedule
    assert schedule.sampling.size and schedule.gradient.size
    assert_counted_as_built(plan, observables, "additions")


def test_a_window_too_wide_to_build_is_not_undercounted(monkeypatch):
    (walk,) = parts_of(ge.plan(1, 0.004, method="amplitude")).schedule.walks
    built = amplitude._window_counts(walk).gates
    monkeypatch.setattr(amplitude, "_BUILT_BITS", 0)
    assert (
        built[ROTATION] <= amplitude._window_counts(walk).gates[ROTATION] <= 2.1 * built[ROTATION]
    )


@pytest.mark.parametrize("turning", TURNINGS)
def test_pennylanes_own_count_of_the_expanded_circuit_agrees(turning):
    plan = ge.plan(WORDS, 0.3)
    ((shots, gates, _),) = expanded(plan, WORDS, turning)
    found = qre.estimate(lambda: [qml.apply(gate) for gate in gates])()
    declared = ge.resources(plan, two_qubits, WORDS, turning=turning)
    assert declared.toffoli == shots * found.gate_counts["Toffoli"]
    assert declared.gate_counts["CNOT"] == shots * found.gate_counts["CNOT"]
    assert declared.logical_qubits == found.total_wires


@pytest.mark.parametrize(
    ("gate", "t_gates", "rotations"),
    [
        (qml.RY(-math.pi / 2, 0), 0, 0),
        (qml.RZ(1023 * math.pi / 4, 0), 1, 0),
        (qml.RZ(math.pi / 4 + 1e-9, 0), 0, 1),
        (qml.ControlledPhaseShift(math.pi / 2, [0, 1]), 3, 0),
        (qml.ControlledPhaseShift(math.pi / 4, [0, 1]), 0, 3),
        (qml.Rot(0.1, 0.2, 0.0, 0), 0, 2),
        (qml.Rot(0.1, 0.2, 0.3, 0), 0, 3),
    ],
)
def test_only_arbitrary_angles_are_synthesised(gate, t_gates, rotations):
    gates = count([gate]).gates
    assert (gates["T"], gates[ROTATION]) == (t_gates, rotations)


@pytest.mark.parametrize(
    ("observables", "method"),
    [
        *((WORDS, method) for method in ("gradient", "amplitude", "sampling", "shadows", "hybrid")),
        ([qml.probs([0, 1, 2])], "gradient"),
    ],
)
def test_words_and_tables_need_not_be_given_for_the_non_clifford_counts(observables, method):
    plan = ge.plan(observables, 0.1, method=method)
    given, assumed = ge.resources(plan, two_qubits, observables), ge.resources(plan, two_qubits)
    assert (given.t, given.shots) == (assumed.t, assumed.shots)
    assert given.deepest_shot["T"] == assumed.deepest_shot["T"]
    assert "not given" in repr(assumed)
    assert "not given" not in repr(given)
    # Without the observables, a family is taken to use the ancilla that its members would.
    assert (
        given.toffoli <= assumed.toffoli <= given.toffoli + plan.queries * (len(observables) == 1)
    )


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("method", ["gradient", "amplitude"])
def test_a_counted_rdm_costs_nearly_what_its_circuits_do(k, method):
    plan = ge.plan_rdm(4, k, 0.02, method=method)
    request = RDMRequest.read(4, k, 0.02, "jordan_wigner", False, None)
    problems = listed_problems(request, ways_for(method, math.inf), range(4), range(4))
    listed = candidates(problems, Options(method=method))[0]
    assert listed.plan.queries == plan.queries
    counted = ge.resources(plan, 0)
    built = Pricing(Query(Counts())).cheapest(listed.plan, listed.problem.program)
    # A counted plan does not say which lone means are in a sector.
    assert 0.93 * built.overhead <= counted.overhead <= built.overhead
    assert counted.logical_qubits == built.logical_qubits


def test_a_cost_stands_in_for_u_at_any_size(monkeypatch):
    monkeypatch.setattr(ge.GradientEstimation, "_gates", None)
    for method in ("sampling", "hybrid", "amplitude", "gradient"):
        plan = ge.plan(10**8, 1e-3, system_wires=152, method=method)
        free, costly = ge.resources(plan, 0), ge.resources(plan, {"Toffoli": 1000})
        assert costly.toffoli - free.toffoli == 1000 * plan.queries
        assert ge.resources(plan, 1000 * qre.Toffoli()).toffoli == costly.toffoli
    # A catalyst, its carries, and the ancillas of a reflection about the system and the test wire.
    bits = parts_of(plan).schedule.groups[0].rounds[0].blocks[0].register.bits
    assert costly.logical_qubits == plan.num_wires + 2 * bits + 151


@pytest.mark.parametrize("method", ["gradient", "amplitude", "sampling", "shadows", "hybrid"])
def test_a_plan_with_nothing_to_measure_costs_nothing(method):
    assert not ge.resources(ge.plan([qml.I(0)], 0.1, method=method), 5).gate_counts


@pytest.mark.parametrize("method", ["gradient", "amplitude", "sampling", "shadows", "hybrid"])
def test_the_deepest_shot_holds_the_queries_of_the_longest_circuit(method):
    plan = ge.plan(MIXED, [0.3, 0.2, 0.1, 0.02, 0.1], method=method, max_wires=14)
    free, costly = (ge.resources(plan, {"Toffoli": n}, MIXED) for n in (0, 10**9))
    assert costly.deepest_shot["Toffoli"] // 10**9 == plan.depth
    assert f"{free.shots:,} (the deepest" in repr(free)


def test_shadows_need_no_ancilla():
    plan = ge.plan(LIFTED, 0.1, method="shadows")
    assert ge.resources(plan, 0).logical_qubits == ge.resources(plan, 0, LIFTED).logical_qubits == 2


def test_the_cheaper_way_is_taken_and_named():
    plan = ge.plan(256, 0.01, system_wires=20)
    chosen, plain = ge.resources(plan, 0), ge.resources(plan, 0, turning="rotations")
    assert chosen.turning == "additions"
    assert "by additions" in repr(chosen)
    assert chosen.overhead == chosen.t + 4 * chosen.toffoli <= 7.9e8
    assert chosen.overhead < plain.overhead / 4
    assert chosen.logical_qubits > plain.logical_qubits
    assert ge.resources(ge.plan(WORDS, 0.1, method="amplitude"), 0).turning == "rotations"


@pytest.mark.parametrize("method", ["amplitude", "sampling"])
def test_at_the_break_even_cost_both_methods_take_equally_many_gates(method):
    plan, rival = (ge.plan(500, 0.01, method=m, system_wires=9) for m in ("gradient", method))
    cost = ge.resources(plan, 0).break_even(rival)
    below, above = (
        ge.resources(plan, u).toffoli_equivalent - ge.resources(rival, u).toffoli_equivalent
        for u in (math.floor(cost), math.ceil(cost))
    )
    assert below > 0 > above
    assert ge.resources(plan, 0).break_even(ge.resources(rival, 0)) == cost
    assert ge.resources(plan, 0).break_even(ge.plan(500, 0.01, method=method)) == cost
    assert ge.resources(plan, 0).break_even(plan) == math.inf
    assert ge.resources(rival, 0).break_even(plan) == math.inf


def test_break_even_charges_the_rival_for_the_same_observables():
    observables = [qml.Hermitian(random_hermitian(2, seed), [0, 1]) for seed in range(12)]
    plan, rival = (ge.plan(observables, 0.02, method=m) for m in ("gradient", "amplitude"))
    ours = pickle.loads(pickle.dumps(ge.resources(plan, 0, iter(observables))))
    assert ours.break_even(rival) == ours.break_even(ge.resources(rival, 0, observables))
    assert ours.break_even(rival) < ours.break_even(ge.resources(rival, 0))
    unrelated = ge.plan(40, 0.02, method="amplitude", system_wires=2)
    assert ours.break_even(unrelated) == ours.break_even(ge.resources(unrelated, 0))


def test_a_plan_that_wins_with_a_free_u_breaks_even_at_zero():
    plan, rival = (ge.plan(1, eps, method="amplitude", system_wires=2) for eps in (0.1, 0.01))
    assert ge.resources(plan, 0).break_even(rival) == 0


@pytest.mark.parametrize(
    ("plan", "cost", "options", "match"),
    [
        (ge.plan(3, 0.1), 100, {}, "system_wires"),
        (ge.plan(WORDS, 0.1), {"CCZ": 1}, {}, "may count"),
        (ge.plan(WORDS, 0.1), -1, {}, "negative"),
        (ge.plan(WORDS, 0.1), {"T": -0.5}, {}, "negative"),
        (ge.plan(WORDS, 0.1), qml.RY(np.array([0.1, 0.2]), 0), {}, "batch"),
        (ge.plan(WORDS, 0.1), 1, {"synthesis_error": 0}, "synthesis_error"),
        (ge.plan(WORDS, 0.1), 1, {"observables": WORDS[:2]}, "other observables"),
        (ge.plan(WORDS, 0.1), 1, {"turning": "adders"}, "turning must be"),
        (ge.plan(WORDS, 0.1, method="sampling"), 1, {"turning": "additions"}, "no registers"),
    ],
)
def test_bad_arguments_are_named(plan, cost, options, match):
    with pytest.raises(ValueError, match=match):
        ge.resources(plan, cost, **options)
