"""A comparison that is given U, or its cost."""

import pennylane as qml
import pytest
from matplotlib import pyplot
from pennylane import estimator as qre
from reference import random_hermitian, two_qubits, word

import pl_gradest as ge

OBSERVABLES = [word("XX"), word("ZY"), qml.Hermitian(random_hermitian(1, 0), 1)]


def wider():
    two_qubits()
    qml.Toffoli([0, "a", "b"])


@pytest.mark.parametrize(
    ("state_prep", "wires"), [(wider, 4), ({"Toffoli": 50}, 2), (20 * qre.Toffoli(), 3)]
)
def test_each_row_is_what_resources_gives(state_prep, wires):
    comparison = ge.compare(iter(OBSERVABLES), 0.2, state_prep=state_prep)
    assert len(comparison.plans) == 5
    assert comparison["amplitude"].num_wires == (
        ge.plan(OBSERVABLES, 0.2, method="amplitude", system_wires=wires).num_wires
    )
    for method, plan in comparison.plans.items():
        found, alone = comparison.resources[method], ge.resources(plan, state_prep, OBSERVABLES)
        assert found.gate_counts == alone.gate_counts
        assert found.logical_qubits == alone.logical_qubits
        row = next(line for line in repr(comparison).splitlines() if line.startswith(method))
        assert row.split()[-2:] == [f"{alone.toffoli_equivalent:,}", f"{alone.logical_qubits:,}"]


@pytest.mark.parametrize(
    ("toffoli", "best"), [(0, "sampling"), (100, "amplitude"), (1e4, "gradient")]
)
def test_the_cost_of_u_decides_the_order(toffoli, best):
    comparison = ge.compare(256, 0.01, system_wires=20, state_prep={"Toffoli": toffoli})
    assert next(iter(comparison.plans)) == best
    assert list(comparison.resources) == list(comparison.plans)


def test_gates_are_shown_only_with_u():
    plain, priced = (ge.compare(8, 0.1, system_wires=3, state_prep=u) for u in (None, 0))
    assert not plain.resources
    for comparison, panels in (plain, 3), (priced, 5):
        figure = comparison.plot()
        labels = " ".join(ax.get_xlabel() for ax in figure.axes)
        assert len(figure.axes) == panels
        pyplot.close(figure)
        for text in repr(comparison), comparison._repr_html_(), labels:
            assert ("Toffoli gates" in text) == ("logical qubits" in text) == (panels == 5)


def test_a_count_with_a_cost_needs_the_systems_size():
    with pytest.raises(ValueError, match="system_wires"):
        ge.compare(8, 0.1, state_prep=100)


@pytest.mark.parametrize(
    "observable",
    [
        qml.pauli.PauliWord({0: "X"}),
        (qml.X(0) + 0.5 * qml.Z(1)).pauli_rep,
        qml.FermiC(0) * qml.FermiA(1),
        qml.FermiC(0) * qml.FermiA(1) + qml.FermiC(1) * qml.FermiA(0),
    ],
)
def test_a_lone_word_or_sentence_is_not_taken_for_a_dict_of_observables(observable):
    def job(a):
        return ge.jobs.correlations(qml.Z(0), a, qml.X(0), [0.1])

    plan = ge.plan([observable], 0.1)
    assert ge.compare(observable, 0.1)["gradient"].queries == plan.queries
    alone, listed = (ge.resources(plan, qml.H(0), each) for each in (observable, [observable]))
    assert alone.gate_counts == listed.gate_counts
    assert ge.plan(job(observable), 0.1).queries == ge.plan(job([observable]), 0.1).queries


@pytest.mark.parametrize("job", [4, ge.jobs.rdm(3, 1)], ids=str)
def test_it_prints_the_plans_that_the_caller_left_in_it(job):
    comparison = ge.compare(job, 0.2)
    rows = repr(comparison).splitlines()
    del comparison.plans["sampling"]
    left = [row.split()[0] for row in repr(comparison).splitlines()]
    assert "sampling" not in left
    assert len(left) == len(rows) - 1
