"""Families: their costs, the lemma, and the certificate against exact joint distributions."""

import itertools
from functools import reduce

import numpy as np
import pennylane as qml
import pytest
from exact_outcomes import chances, evolved, failure, on_lightning, outcomes_of, symmetric_phase
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import EMULATOR, matrix_of, random_state, word

import pl_gradest as ge
from pl_gradest.algorithm.certificate.bound import certify
from pl_gradest.algorithm.search.arrangements import with_families
from pl_gradest.gates import prepare
from pl_gradest.methods.gradient.planning import schedule_probes
from pl_gradest.observables.families import Family, find_families
from pl_gradest.observables.kinds.projector import ProjectorInvolution
from pl_gradest.observables.kinds.sector import SectorInvolution
from pl_gradest.observables.splitting import split_diagonal
from pl_gradest.plans.options import Options
from pl_gradest.plans.program import Program


@pytest.mark.parametrize(
    ("measurement", "target"),
    [
        (qml.probs(range(4)), 1_150),
        (qml.probs(range(8)), 1_442),
        (qml.probs(range(12)), 1_640),
        (qml.density_matrix(range(4)), 6_462),
        (qml.density_matrix(range(6)), 13_148),
    ],
)
def test_a_table_costs_as_much_as_a_few_observables(measurement, target):
    plan = ge.plan(measurement, 0.01)
    assert plan.queries <= 1.03 * target
    assert plan.queries <= plan.oracle_calls < 1.1 * plan.queries
    assert plan.failure_bound <= 0.05


def projectors(count, wires=4):
    states = itertools.islice(itertools.product((0, 1), repeat=wires), count)
    return [qml.Projector(bits, range(wires)) for bits in states]


def test_a_family_is_used_only_where_it_is_cheaper():
    assert ge.plan(projectors(16), 0.01).queries == ge.plan(qml.probs(range(4)), 0.01).queries
    for count in (1, 2, 3, 5, 9):
        assert ge.plan(projectors(count), 0.01).queries <= ge.plan(count, 0.02).queries
    assert ge.plan(projectors(1), 0.01).circuits[0].widths == [1]
    one_tight = ge.plan(projectors(16), [0.001] + [0.02] * 15)
    assert sorted(one_tight.circuits[0].widths) == [1, 15]


def test_projectors_on_different_wires_join_if_they_exclude_one_another():
    first_one = [qml.Projector([0] * n + [1], range(n + 1)) for n in range(1, 9)]
    assert ge.plan(first_one, 0.01).circuits[0].widths == [8]
    overlapping = [qml.Projector([1, 1], [n, n + 1]) for n in range(8)]
    assert ge.plan(overlapping, 0.01).circuits[0].widths == [1] * 8
    with pytest.raises(ValueError, match="other observables"):
        ge.tapes(ge.plan(first_one, 0.01), qml.H(0), overlapping)


@pytest.mark.parametrize("max_wires", [10, 25, 60, 100])
def test_max_wires_cuts_a_family_into_groups(max_wires):
    plan = ge.plan(qml.probs(range(4)), 0.02, max_wires=max_wires)
    assert plan.num_wires <= max_wires
    assert plan.failure_bound <= 0.05
    assert plan.queries <= ge.plan(16, 0.04, max_wires=max_wires, system_wires=5).queries
    assert set(itertools.chain(*(c.members for c in plan.circuits))) == set(range(16))
    assert set(plan.groups) == {(0,)}


@given(st.lists(st.lists(st.booleans(), min_size=8, max_size=8), min_size=2, max_size=5))
def test_the_events_of_a_family_are_disjoint_and_give_its_means(rows):
    splits = [split_diagonal(np.array(row, float), (2, 0, 1), "row") for row in rows]
    involutions = [v for split in splits for v in split.weights]
    for places, gain in find_families(involutions):
        family, total = Family.of([involutions[n] for n in places]), 0
        for involution, member in zip(family.involutions, family.members, strict=True):
            inside = np.array(
                [sum(n & mask == value for mask, value in member.cubes) for n in range(8)]
            )
            expected = involution.terms().to_mat(wire_order=range(3)).diagonal()
            assert np.allclose(member.offset + member.slope * inside, expected)
            total += inside
        assert (total.max(), gain, family.is_complete) == (1, 2, bool(total.min()))


def sectors(letters, parities, values):
    return [SectorInvolution((0, 1), letters, parities, value) for value in values]


def basis(*states):
    return [ProjectorInvolution((0, 1), bits) for bits in states]


def generators_of(members):
    """Matrices on two wires and an ancilla, with the first register's share of the filler."""
    blocks = [v.terms().to_mat(wire_order=[0, 1]) for v in members]
    if isinstance(members[0], ProjectorInvolution):
        if len(members) == 1:
            return [np.kron(blocks[0], matrix_of(qml.Z(0), [0]))], [0]
        blocks, gain, offset = [block - np.eye(4) for block in blocks], 2, 1
    else:
        gain, offset = 1, 0
    unselected = np.eye(4) - sum(block @ block for block in blocks) / gain**2
    matrices = [np.kron(block, np.eye(2)) for block in blocks]
    matrices[0] = matrices[0] + gain * np.kron(unselected, matrix_of(qml.X(0), [0]))
    return matrices, [offset] * len(members)


@given(st.integers(0, 10**6))
def test_the_lemma_counts_one_y_for_each_family(seed):
    rng, register = np.random.default_rng(seed), ge.plan(1, 0.5).circuits[0].registers[0]
    generators = [
        *generators_of(sectors("XX", ((0, 1),), [0, 1]))[0],
        *(g / 2 for g in generators_of(basis((0, 1), (1, 1)))[0]),
    ]
    times, weights = rng.normal(size=3), rng.normal(size=3) + 1j * rng.normal(size=3)
    state = sum(
        u * evolved(random_state(3, seed), generators, [t * register.points] * 4)
        for u, t in zip(weights, times, strict=True)
    )
    a = np.add.outer(register.points, register.points)
    scalar = abs(np.exp(-1j * a[..., None] * times) @ weights) ** 2
    mean = np.sum(reduce(np.multiply.outer, [chances(register)] * 4) * np.vecdot(state, state).real)
    assert mean == pytest.approx(chances(register) @ scalar @ chances(register))


CASES = {
    "complete": (sectors("XY", ((0, 1),), [0, 1]), None),
    "with a filler": (basis((0, 0), (1, 0), (1, 1)), None),
    "two that do not commute": (
        sectors("XX", ((0, 1),), [0, 1]) + sectors("IY", ((0,),), [1]),
        None,
    ),
    "cut into groups": (sectors("XX", ((0, 1),), [0, 1]) + sectors("YI", ((1,),), [0, 1]), 14),
}


@pytest.mark.parametrize("case", CASES)
def test_families_gate_by_gate_match_matrices_and_stay_under_the_bound(case):
    (involutions, max_wires), psi = CASES[case], random_state(2, 4)
    program, state_prep = Program(2, tuple(involutions)), prepare([qml.StatePrep(psi, [0, 1])])
    families = find_families(involutions)
    arrangements = with_families(np.full(len(involutions), 0.6), families)[-1:]
    schedule = schedule_probes(arrangements, Options(max_wires=max_wires), 3, False)
    assert all(circuit.round.has_families for circuit in schedule.circuits)
    assert (len(schedule.circuits) > 1) == (max_wires is not None)
    means = np.array(
        [np.vdot(psi, v.terms().to_mat(wire_order=[0, 1]) @ psi).real for v in involutions]
    )
    failures = 0
    for circuit in schedule.circuits:
        members, generators, offsets = iter(circuit.members), [], []
        for width in circuit.widths:
            more = generators_of([involutions[next(members)] for _ in range(width)])
            generators, offsets = generators + more[0], offsets + more[1]
        registers = circuit.registers
        phase = symmetric_phase(np.kron(psi, [1, 0]), generators, circuit)
        phase += reduce(
            np.add.outer, [c * r.points for c, r in zip(offsets, registers, strict=True)]
        )
        joint = on_lightning(
            ge.GradientEstimation._of_program(state_prep, program, circuit, range(30))
        )
        distance = np.abs(joint - outcomes_of(phase, registers)).sum() / 2
        assert distance <= certify(circuit.round).leak_amplitude ** 2
        failures += failure(joint, registers, means[list(circuit.members)])
    assert 0 < failures <= schedule.failure_bound


def on_default_qubit(state_prep, measurements):
    tape = qml.tape.QuantumScript([state_prep], measurements)
    return qml.execute([tape], qml.device("default.qubit"))[0]


STATE = qml.StatePrep(random_state(3, 5), ["b", 7, "a"])


@settings(max_examples=8)
@given(st.permutations(["b", 7, "a", "idle"]), st.integers(1, 3), st.integers(1, 3))
def test_tables_agree_with_default_qubit_on_wires_in_any_order(wires, first, second):
    measurements = [
        qml.probs(wires[:first]),
        qml.expval(qml.X(7)),
        qml.density_matrix(wires[-second:]),
    ]
    result = ge.estimate(STATE, measurements, 0.02, 1e-3, device=EMULATOR, seed=0)
    expected = on_default_qubit(STATE, measurements)
    for place, value in enumerate(expected):
        assert result[place].shape == np.shape(value)
        assert np.iscomplexobj(result[place]) == (place == 2)
        assert np.abs(result[place] - value).max() < 0.02
    assert np.abs(result.values - np.concatenate([np.ravel(v) for v in expected])).max() < 0.02


def test_named_tables_with_their_own_epsilons_a_batch_and_a_saved_plan():
    tables = {"p": qml.probs([1, 0]), "turned": qml.probs(op=word("XY")), "z": qml.Z(0)}
    epsilon, state_prep = {"p": 0.01, "turned": 0.05, "z": 0.1}, qml.IsingXX([0.3, 1.4], [0, 1])
    result = ge.estimate(state_prep, tables, epsilon, device=EMULATOR, seed=1)
    expected = on_default_qubit(state_prep, [tables["p"], tables["turned"], qml.expval(qml.Z(0))])
    for name, value in zip(tables, expected, strict=True):
        assert result[name].shape == value.shape
        assert np.abs(result[name] - value).max() < epsilon[name]
    assert result.epsilon[0].tolist() == [0.01] * 4 + [0.05] * 4 + [0.1]
    assert "p[3]" in repr(result)
    assert ge.Plan.from_json(result.plan.to_json()).to_json() == result.plan.to_json()


def test_a_density_matrix_misses_less_often_than_delta():
    measurement = qml.density_matrix([7, "a", "b"])
    plan = ge.plan(measurement, 0.05, 0.2)
    (tape,) = ge.tapes(plan, STATE, measurement)
    (counts,) = qml.execute([tape.copy(shots=300)], qml.device(EMULATOR, seed=0))
    expected = on_default_qubit(STATE, [measurement]).ravel()
    worst = np.array([np.abs(plan.decode({key: 1}) - expected).max() for key in counts])
    assert (worst > 0.05) @ list(counts.values()) / 300 <= 0.2
    assert np.median(worst) > 0.025


def test_a_histogram_is_a_family():
    p = np.random.default_rng(0).dirichlet(np.ones(64))
    bins = np.digitize(np.arange(64), [3, 10, 11, 20, 29, 33, 41, 50, 55, 60])
    rows = (bins == np.arange(11)[:, None])[::-1]
    result = ge.means(qml.StatePrep(np.sqrt(p), range(6)), rows, 0.01, device=EMULATOR, seed=0)
    assert result.plan.circuits[0].widths == [11]
    assert np.abs(result.values - rows @ p).max() < 0.01


@pytest.mark.parametrize(
    ("measurement", "match"),
    [
        (qml.probs(), "names no wires"),
        (qml.probs(range(40)), "fewer wires"),
        (qml.state(), "expval"),
    ],
)
def test_tables_that_cannot_be_read_are_refused(measurement, match):
    with pytest.raises(ValueError, match=match):
        ge.plan(measurement, 0.1)
