"""Tables and sums under the rival methods: the values, the failure rates and the costs."""

import itertools
from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
from pennylane.pauli import PauliSentence, PauliWord
from reference import EMULATOR, MARKER, all_words, count_marked, random_hermitian, word
from scipy import stats

import pl_gradest as ge
from pl_gradest import limits
from pl_gradest.plans.plan import parts_of

LABELS = ["b", 3, "a", 0, 7, 1, "z"]


def scrambled(wires=LABELS):
    qml.RY(MARKER, wires[0])
    for layer in (1, 2):
        for place, wire in enumerate(wires):
            qml.RX(0.5 * layer + 0.3 * place, wire)
            qml.RZ(0.9 * layer - 0.4 * place, wire)
        for pair in itertools.pairwise(wires):
            qml.CNOT(pair)


def reference(state_prep, observables):
    """From default.qubit, all in a row."""
    ops = qml.tape.make_qscript(state_prep)().operations
    wanted = [qml.expval(o) if isinstance(o, qml.operation.Operator) else o for o in observables]
    tapes = [qml.tape.QuantumScript(ops, [measurement]) for measurement in wanted]
    return np.concatenate(list(map(np.ravel, qml.execute(tapes, qml.device("default.qubit")))))


def distributions(tapes):
    exactly = [t.copy(measurements=[qml.probs(t.measurements[0].wires)], shots=None) for t in tapes]
    return qml.execute(exactly, qml.device("lightning.qubit"))


def draw(shots, chances, rng):
    """Counts as a device would give them, without running the gates again."""
    drawn = [rng.multinomial(n, p / p.sum()) for n, p in zip(shots, chances, strict=True)]
    return [
        {f"{k:0{len(n).bit_length() - 1}b}": int(n[k]) for k in np.flatnonzero(n)} for n in drawn
    ]


def run(plan, tapes):
    shots = [tape.shots.total_shots for tape in tapes]
    return plan.decode(draw(shots, distributions(tapes), np.random.default_rng(0)))


def chain(letters, weight, wires=LABELS):
    pairs = itertools.pairwise(wires)
    return PauliSentence({PauliWord(dict(zip(p, letters, strict=True))): weight for p in pairs})


HEISENBERG = (chain("XX", 0.1) + chain("YY", 0.1) + chain("ZZ", -0.2)).operation()
DENSE = random_hermitian(2, 1)
TABLE = qml.Hermitian(np.diag([0.3, -1, 0.5, 1]), [3, "b"])
SMALL_SUMS = [
    0.5 * a * qml.X("b") @ qml.Y(3) + 0.5 * b * qml.Z(3) + 0.2 * qml.Y("b")
    for a, b in np.random.default_rng(0).normal(size=(12, 2))
]
JOBS = {
    "probs": [qml.probs(wires=["a", "b", 3])],
    "probs of an operator": [qml.probs(op=qml.X("a") @ qml.Y(3))],
    "density matrix": [qml.density_matrix(wires=["a", 3, "b"])],
    "all beside each other": [
        qml.probs(wires=[3, "b"]),
        qml.density_matrix(wires=["a", 0]),
        TABLE,
        qml.Z(3) @ qml.X("a"),
        qml.Projector([1, 0], ["b", "a"]),
    ],
    "dense": [
        *(qml.Hermitian(m, ["b", 3]) for m in (DENSE, DENSE @ DENSE, random_hermitian(2, 2))),
        qml.Hermitian(DENSE, [0, "a"]),
        qml.Y("a"),
    ],
    "small sums": SMALL_SUMS,
    "long sums": [HEISENBERG, chain("XX", 0.15).operation(), qml.Z("b"), TABLE, *SMALL_SUMS],
}


# Shadows of seven wires are 2,187 circuits, and have a test of their own.
@pytest.mark.parametrize(
    ("job", "method"),
    [p for p in itertools.product(JOBS, ["sampling", "shadows"]) if p != ("long sums", "shadows")],
)
def test_a_saved_plan_gives_the_values_of_default_qubit(job, method):
    plan = ge.Plan.from_json(ge.plan(JOBS[job], 0.002, method=method).to_json())
    plan, _ = with_other_bases(plan, 0)
    tapes = ge.tapes(plan, scrambled, JOBS[job])
    assert np.abs(run(plan, tapes) - reference(scrambled, JOBS[job])).max() < 0.002
    assert sum(map(count_marked, tapes)) == plan.queries
    assert 0.04 < plan.failure_bound <= 0.05


def test_shadows_add_the_words_of_a_long_sum_in_quadrature():
    result = ge.estimate(scrambled, HEISENBERG, 0.3, method="shadows", seed=0)
    assert abs(result.values - reference(scrambled, [HEISENBERG])) < 0.3
    # The words themselves, neighbours with the same letter, and bonds that do not touch.
    moment = 9 * 6 * 0.06 + 3 * 10 * 0.06 + 20 * 0.4**2
    assert 1 < ge.plan(HEISENBERG, 0.01, method="shadows").queries / (moment * 196**2) < 1.2
    assert 0.04 < result.plan.failure_bound <= 0.05


@pytest.mark.parametrize("method", ["amplitude", "hybrid", "auto"])
def test_the_other_methods_take_tables_too(method):
    def state_prep():
        scrambled(LABELS[:3])

    observables = [qml.density_matrix(wires=["a", "b"]), qml.probs(wires=[3, "a"]), TABLE]
    result = ge.estimate(state_prep, observables, 0.12, method=method, device=EMULATOR, seed=0)
    assert np.abs(result.values - reference(state_prep, observables)).max() < 0.12


def test_sectors_share_a_basis_where_their_words_are_too_many(monkeypatch):
    monkeypatch.setattr(limits, "MAX_EXPANDED_TERMS", 10)
    observables = JOBS["density matrix"]
    with pytest.warns(UserWarning, match="far more shots"):
        costs = ge.compare(observables, 0.002)
    plan = ge.Plan.from_json(costs["sampling"].to_json())
    tapes = ge.tapes(plan, scrambled, observables)
    assert len(tapes) == 2 * 7 + 1
    assert np.abs(run(plan, tapes) - reference(scrambled, observables)).max() < 0.002
    assert "Pauli terms" in costs.unavailable["shadows"]


def cat(wires):
    qml.H(0)
    for wire in range(1, wires):
        qml.CNOT([0, wire])


def mixed(wires):
    for wire in range(wires):
        qml.H(wire)
        qml.CNOT([wire, wire + wires])


FIELD = sum(qml.Z(w) / 7 for w in range(7))
TWO_WORDS = 0.7 * word("YXXXXXX") + 0.3 * word("ZZZZZZZ")


def with_other_bases(plan, seed):
    """The failure bound of shadows includes the draw of their bases."""
    schedule, *rest = parts_of(plan)
    if plan.method != "shadows":
        return plan, [setting.shots for setting in schedule.settings]
    survey = replace(schedule.snapshot_sets[0], seed=seed)
    return ge.Plan(replace(schedule, snapshot_sets=(survey,)), *rest), survey.bases[1]


@pytest.mark.parametrize(
    ("method", "observables", "state_prep", "least"),
    [
        ("sampling", [qml.probs(range(3))], lambda: cat(3), 0.3),
        ("sampling", [qml.density_matrix(range(2))], lambda: mixed(2), 0.05),
        ("sampling", [FIELD], lambda: cat(7), 0.5),
        ("sampling", [TWO_WORDS], lambda: cat(7), 0.5),
        ("shadows", [qml.Projector([0, 0], [0, 1])], lambda: [qml.I(0), qml.I(1)], 0.05),
        ("shadows", [word("XX") + word("YZ") + word("ZY")], lambda: mixed(2), 0.3),
    ],
)
def test_noisy_states_miss_nearly_as_often_as_the_bound_and_no_more(
    method, observables, state_prep, least
):
    plan, rng, runs = ge.plan(observables, 0.03, 0.2, method=method), np.random.default_rng(0), 400
    tapes, expected = ge.tapes(plan, state_prep, observables), reference(state_prep, observables)
    chances, misses = distributions(tapes), 0
    for seed in range(runs):
        fresh, shots = with_other_bases(plan, seed)
        misses += np.abs(fresh.decode(draw(shots, chances, rng)) - expected).max() > 0.03
    assert least * 0.2 * runs < misses < stats.binom.isf(0.01, runs, plan.failure_bound)


def test_a_distribution_takes_one_circuit_whatever_its_size():
    projectors = [qml.Projector(bits, range(8)) for bits in itertools.product((0, 1), repeat=8)]
    words = [qml.Z(0), qml.Z(1) @ qml.Z(7), qml.X(8)]
    plans = [
        ge.plan(observables, epsilon, method="sampling")
        for observables, epsilon in (
            (projectors, 0.01),
            (qml.probs(range(4)), 0.01),
            (qml.probs(op=word("XYXZ")), 0.01),
            ([qml.probs(range(8)), *words], [0.01, 0.1, 0.1, 0.1]),
        )
    ]
    assert [len(plan.groups) for plan in plans] == [1] * 4
    assert [plan.num_wires for plan in plans] == [8, 4, 4, 9]
    assert max(plan.queries for plan in plans) < 13_100


def test_a_histogram_counts_as_a_distribution():
    bins, state_prep = np.repeat(np.eye(4), [3, 5, 2, 6], axis=1), lambda: scrambled(range(4))
    result = ge.means(state_prep, bins, 0.01, method="sampling", seed=0)
    assert np.abs(result.values - bins @ reference(state_prep, [qml.probs(range(4))])).max() < 0.01
    assert result.queries < 13_100


@pytest.mark.parametrize("method", ["sampling", "shadows"])
def test_a_device_needs_no_wire_beyond_the_systems(method):
    observables = [qml.density_matrix(["b", 3]), qml.Hermitian(DENSE, [3, "b"])]
    options = {"method": method, "device": qml.device("default.qubit", wires=[3, "b"]), "seed": 0}
    result = ge.estimate(lambda: scrambled(LABELS[:2]), observables, 0.05, **options)
    expected = reference(lambda: scrambled(LABELS[:2]), observables)
    assert np.abs(result.values - expected).max() < 0.05


def test_a_density_matrix_is_sampled_in_unbiased_bases():
    plans = [ge.plan(qml.density_matrix(range(n)), 0.01, method="sampling") for n in (3, 4)]
    assert [len(plan.groups) for plan in plans] == [9, 17]
    assert plans[1].queries < 170_000
    assert len(ge.plan(all_words(4), 0.1, method="sampling").groups) == 17


def test_commuting_matrices_and_those_on_other_wires_share_a_circuit():
    powers = [np.linalg.matrix_power(DENSE, n) for n in (1, 2, 3)]
    observables = [qml.Hermitian(m, wires) for m in powers for wires in ([0, 1], [2, 3])]
    assert len(ge.plan([*observables, qml.X(4)], 0.01, method="sampling").groups) == 1


def test_a_long_sum_costs_the_ranges_of_its_groups():
    """Around a ring of 7, the products of neighbours add up to between -5 and 7."""
    ring = [*range(7), 0]
    plan = ge.plan(chain("ZZ", 1, ring) + chain("XX", 0.5, ring), 0.01, method="sampling")
    assert (len(plan.groups), plan.num_wires, plan.word_by_word) == (2, 7, True)
    assert 1 < plan.queries / (1.96 * (6 + 3) / 0.01) ** 2 < 1.1


def test_sums_share_the_shots_of_their_words():
    rng, words = np.random.default_rng(0), [*chain("XX", 1), *chain("ZZ", 1)]
    sums = [PauliSentence(dict(zip(words, rng.normal(size=12), strict=True))) for _ in range(20)]
    dearest = max(ge.plan(each, 0.1, method="sampling").queries for each in sums)
    assert ge.plan(sums, 0.1, method="sampling").queries < 2 * dearest
    assert len(ge.plan(SMALL_SUMS, 0.01, method="sampling").groups) == 2


@pytest.mark.parametrize(
    ("planned", "given"),
    [
        (SMALL_SUMS, [op.map_wires({"b": 3, 3: "b"}) for op in SMALL_SUMS]),
        ([word("ZI"), word("IZ")], [word("ZI"), word("XI")]),
    ],
)
def test_tapes_refuse_observables_that_need_other_bases(planned, given):
    with pytest.raises(ValueError, match="other observables"):
        ge.tapes(ge.plan(planned, 0.1, method="sampling"), scrambled, given)


@pytest.mark.parametrize(("wires", "epsilon"), [(2, 0.2), (4, 0.03), (8, 0.01)])
def test_amplitude_estimation_of_a_distribution_keeps_its_bound_exactly(wires, epsilon):
    """With its random shift, the phase error has the window's power spectrum as its density."""
    plan = ge.plan(qml.probs(range(wires)), epsilon, method="amplitude")
    (walk,) = parts_of(ge.Plan.from_json(plan.to_json())).schedule.walks
    density = np.abs(np.fft.fft(walk.window, 2**16)) ** 2 / 2**16
    errors = np.arange(2**16) * 2 * np.pi / 2**16

    def miss(p):
        return density[np.abs(np.sin(np.arcsin(p**0.5) + errors / 2) ** 2 - p) > epsilon].sum()

    sizes = np.unique(np.geomspace(1, 2**wires, 20).round())
    worst = max(size * miss(1 / size) + (2**wires - size) * miss(0) for size in sizes)
    assert 0.25 * plan.failure_bound < worst <= plan.failure_bound <= 0.05
    assert plan.queries <= ge.plan(2**wires, 2 * epsilon, method="amplitude").queries
    assert wires < 8 or plan.queries < 0.7 * ge.plan(256, 0.02, method="amplitude").queries


def test_amplitude_estimation_refuses_events_that_overlap():
    plan = ge.plan(qml.probs(range(3)), 0.02, method="amplitude")
    with pytest.raises(ValueError, match="other observables"):
        ge.tapes(plan, scrambled, [qml.Projector([0, 0], [w, w + 1]) for w in range(8)])
