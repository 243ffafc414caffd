import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from reference import (
    EMULATOR,
    all_words,
    count_marked,
    exact,
    random_hermitian,
    random_state,
    two_qubits,
    word,
)

import pl_gradest as ge
from pl_gradest.observables.clifford import Diagonaliser
from pl_gradest.observables.paulis import first_fit_groups

MIXED = [
    word("XX"),
    word("YY"),
    word("ZI"),
    qml.Hermitian(random_hermitian(2, 0), [0, 1]),
    qml.Projector([0, 1], [0, 1]),
    qml.Z(0) + 0.3 * qml.Z(1),
]


@given(st.lists(st.text("IXYZ", min_size=3, max_size=3), min_size=1, max_size=30))
def test_the_clifford_circuit_diagonalises_any_commuting_set(spellings):
    words = [qml.pauli.PauliWord(dict(enumerate(letters))) for letters in spellings]
    words = [words[position] for position in max(first_fit_groups(words), key=len)]
    found = Diagonaliser(words, 3)
    basis = qml.matrix(qml.tape.QuantumScript([qml.I(0), *found.gates(range(3))]), range(3))
    for each, support, sign in zip(words, found.supports, found.signs, strict=True):
        parity = qml.pauli.PauliWord(dict.fromkeys(np.flatnonzero(support).tolist(), "Z"))
        turned = basis @ each.to_mat(range(3)) @ basis.conj().T
        assert np.allclose(turned, sign * parity.to_mat(range(3)))


@pytest.mark.parametrize("method", ["sampling", "amplitude", "shadows"])
def test_misses_are_no_more_frequent_than_delta(method):
    expected = exact(two_qubits, MIXED, [0, 1])
    results = [ge.estimate(two_qubits, MIXED, 0.25, 0.2, method=method, seed=s) for s in range(50)]
    errors = np.array([np.abs(result.values - expected).max() for result in results])
    assert (errors > 0.25).mean() <= 0.2
    assert errors.mean() > 0.04
    assert results[0].plan.failure_bound <= 0.2


@pytest.mark.parametrize("value", [-1, -0.4, 0, 0.77, 1])
def test_amplitude_estimation_keeps_its_bound_exactly(value):
    """The bound averages over the random shift, so the test does too."""
    state_prep, observables, rates = qml.RY(np.arccos(value), 0), [qml.Z(0)], []
    for seed in range(40):
        tape = qml.tape.QuantumScript([state_prep], [qml.expval(observables[0])])
        (circuit,), decode = ge.estimate_expvals(tape, 0.3, method="amplitude", seed=seed)
        wires = circuit.measurements[0].wires
        exactly = circuit.copy(measurements=[qml.probs(wires=wires)], shots=None)
        chances = qml.execute([exactly], qml.device("lightning.qubit"))[0]
        estimates = [decode([{f"{k:0{len(wires)}b}": 1}]) for k in range(len(chances))]
        rates.append(chances[np.abs(np.array(estimates) - value) > 0.3].sum())
    bound = ge.plan(1, 0.3, method="amplitude").failure_bound
    assert np.mean(rates) <= bound + 2 * np.std(rates) / np.sqrt(40)
    assert value != 0 or np.mean(rates) > bound / 2


@pytest.mark.parametrize(("count", "best"), [(16, 13_282), (64, 62_715), (1024, 1_303_857)])
def test_amplitude_estimation_is_as_strong_as_a_slepian_window_allows(count, best):
    assert ge.plan(count, 0.01, method="amplitude").queries == pytest.approx(best, rel=0.01)


def test_sampling_shares_shots_within_a_commuting_group():
    plan = ge.plan([word("XX"), word("YY"), word("ZZ"), word("ZI")], 0.01, method="sampling")
    assert sorted(map(len, plan.groups)) in ([1, 3], [2, 2])
    assert plan.queries == pytest.approx(2 * 62_000, rel=0.1)
    assert ge.plan(4, 0.01, method="sampling").queries == pytest.approx(4 * 62_000, rel=0.02)


def lopsided():
    """Many commuting words wanted roughly, and two wanted closely."""
    commuting = [word(f"{n:07b}".replace("0", "I").replace("1", "Z")) for n in range(1, 128)]
    return [qml.X(0), *commuting, qml.Y(0)], [0.01] + [0.3] * 127 + [0.01]


def test_the_hybrid_cut_beats_both_of_its_parts():
    observables, epsilon = lopsided()
    costs = ge.compare(observables, epsilon, max_wires=30)
    assert costs["hybrid"].queries < 0.8 * min(costs[m].queries for m in ("gradient", "sampling"))
    state_prep = qml.StatePrep(random_state(7, 0), range(7))
    options = {"method": "hybrid", "max_wires": 30, "device": EMULATOR, "seed": 0}
    result = ge.estimate(state_prep, observables, epsilon, **options)
    assert (np.abs(result.values - exact(state_prep, observables, range(7))) < epsilon).all()
    assert result.plan.failure_bound <= 0.05
    assert max(map(len, result.plan.groups)) == 127


def test_the_hybrids_queries_are_in_its_tapes():
    observables, _ = lopsided()
    plan = ge.plan(observables, [0.05] + [0.4] * 127 + [0.05], method="hybrid", max_wires=22)
    tapes = ge.tapes(plan, two_qubits, observables)
    plain = [qml.transforms.decompose(t, max_expansion=1, gate_set={"RY"})[0][0] for t in tapes]
    assert len(tapes) > 1
    assert sum(map(count_marked, plain)) == plan.queries


@pytest.mark.parametrize(
    ("observables", "epsilon", "max_wires", "winner"),
    [
        (all_words(3), 0.01, None, "gradient"),
        (all_words(3), 0.01, 14, "amplitude"),
        (all_words(3), 0.01, 3, "sampling"),
        (lopsided()[0][1:-1], 0.2, None, "sampling"),
    ],
)
def test_auto_takes_the_cheapest_that_fits(observables, epsilon, max_wires, winner):
    plan = ge.plan(observables, epsilon, method="auto", max_wires=max_wires)
    costs = ge.compare(observables, epsilon, max_wires=max_wires)
    assert plan.method == winner
    assert plan.queries == min(other.queries for other in costs.plans.values())


def test_compare_prints_and_plots_without_running(monkeypatch):
    monkeypatch.setattr(qml, "execute", None)
    costs = ge.compare(100, 0.01)
    assert list(costs.unavailable) == ["shadows"]
    assert f"{costs['amplitude'].queries:,}" in repr(costs)
    assert "Computed" in costs._repr_html_()
    figure = costs.plot()
    assert [bar.get_width() for bar in figure.axes[0].patches] == [
        plan.queries for plan in costs.plans.values()
    ]
    pyplot.close(figure)


@pytest.mark.parametrize("method", ["sampling", "shadows"])
def test_tapes_refuse_other_words(method):
    plan = ge.plan([word("ZZ"), word("ZI")], 0.2, method=method)
    with pytest.raises(ValueError, match="other observables"):
        ge.tapes(plan, two_qubits, [word("XX"), word("YY")])


def test_extreme_problems_leave_out_only_the_methods_that_cannot_do_them():
    assert list(ge.compare(word("X" * 40), 0.1).unavailable) == ["shadows"]
    assert not ge.compare(qml.Projector([0] * 12, range(12)), 0.1).unavailable
    costs = ge.compare([qml.X(0), qml.Z(0)], 1e-9)
    assert costs["sampling"].queries == pytest.approx(2 * (2.2414 / 1e-9) ** 2, rel=1e-3)
