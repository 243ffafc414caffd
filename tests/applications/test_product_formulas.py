"""The product formulas and their bounds, against matrix exponentials."""

from functools import reduce
from itertools import pairwise

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pennylane.pauli import PauliSentence
from reference import matrix_of, word
from scipy.linalg import expm

from pl_gradest.applications import product_formulas
from pl_gradest.applications.dynamics import read_dynamics
from pl_gradest.applications.earlier_ways import second_order_in_cnots
from pl_gradest.applications.product_formulas import error_series, factors_of, formulas


def sentence(**terms):
    return PauliSentence({next(iter(word(name).pauli_rep)): c for name, c in terms.items()})


def distance(product, terms, length):
    exact = expm(-1j * length * terms.to_mat(range(len(product).bit_length() - 1)))
    return np.linalg.norm(product - exact, 2)


def error_of_gates(formula, terms, length, width):
    tape = qml.tape.QuantumScript(formula.gates(length))
    return distance(qml.matrix(tape, wire_order=range(width)), terms, length)


def error_of_factors(groups, factors, length):
    matrices = [expm(-1j * share * length * groups[g].to_mat([0])) for g, share in factors]
    return distance(reduce(np.matmul, matrices[::-1]), sum(groups[1:], groups[0]), length)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    terms=st.dictionaries(
        st.text("IXYZ", min_size=3, max_size=3).filter(lambda name: name != "III"),
        st.sampled_from([-1.3, -0.4, 0.1, 0.7, 1.0]),
        min_size=3,
        max_size=6,
    ),
    length=st.sampled_from([-0.3, 0.02, 0.1, 0.8]),
)
def test_every_formula_keeps_its_bound(terms, length):
    terms = sentence(**terms)
    for formula in formulas(terms):
        assert error_of_gates(formula, terms, length, 3) <= formula.error(length) + 1e-13


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize(("x", "z"), [(1.0, 0.01), (0.01, 1.0)])
def test_the_leading_term_is_reached(order, x, z):
    """With one group far the larger, one commutator makes all of the error."""
    terms = sentence(X=x, Z=z)
    (formula,) = (each for each in formulas(terms) if each.order == order)
    length = 0.03
    assert (
        0.97
        < error_of_gates(formula, terms, length, 1) / formula.rate / length ** (order + 1)
        < 1.001
    )


@pytest.mark.parametrize(("factors", "degree"), [([(0, 1), (1, 1)], 1), ([(0, 1), (1, 0.5)], 1)])
def test_the_series_is_reached_by_formulas_of_lower_order(factors, degree):
    """The first has only the remainder, and the second, which misses half of Z, only c[0]."""
    groups, length = [sentence(X=0.7), sentence(Z=1.0)], 1e-3
    bound = error_series(groups, factors, degree) @ length ** np.arange(1, degree + 2)
    assert 0.99 * bound < error_of_factors(groups, factors, length) <= bound


def test_the_remainder_covers_every_later_term():
    groups, factors = [sentence(X=0.7), sentence(Y=0.2), sentence(Z=1.0)], factors_of(3, 4)
    short, long = (error_series(groups, factors, degree) for degree in (5, 7))
    assert long[:5] == pytest.approx([0, 0, 0, 0, short[4]], abs=1e-13)
    assert 0 < long[5] < short[5]
    error = error_of_factors(groups, factors, 0.05)
    assert 0.5 * short[4] * 0.05**5 < error < error_series(groups, factors, 4)[4] * 0.05**5


def test_the_fourth_order_counts_its_remainder():
    terms = sentence(X=1.0, Z=0.5)
    formula = list(formulas(terms))[-1]
    series = error_series([sentence(X=1.0), sentence(Z=0.5)], factors_of(2, 4), 5)
    assert formula.error(-0.5) == pytest.approx(series @ 0.5 ** np.arange(1, 7))
    (steps,) = formula.steps([3.0], 0.01)
    assert steps * formula.error(3 / steps) <= 0.01 < (steps - 1) * formula.error(3 / (steps - 1))


@pytest.mark.parametrize(("x", "z"), [(1.0, 0.01), (0.01, 1.0)])
def test_commutators_that_are_not_worked_out_are_bounded(monkeypatch, x, z):
    monkeypatch.setattr(product_formulas, "_MOST_PAIRS", 0)
    terms = sentence(X=x, Z=z)
    formula = next(formulas(terms))
    assert 0.97 < error_of_gates(formula, terms, 0.03, 1) / formula.error(0.03) <= 1


def heisenberg(sites):
    """All XX come first, so that grouping the words as they are listed would part each bond."""
    return qml.sum(*(p(n) @ p(n + 1) for p in (qml.X, qml.Y, qml.Z) for n in range(sites - 1)))


def gates_in(dynamics):
    return sum(len(step.gates) * step.repeats for step in dynamics.unitaries)


@pytest.mark.parametrize(("time", "allowed", "layers"), [(0.01, 0.01, 3), (5, 0.002, 11)])
def test_the_order_with_fewer_gates_is_taken(time, allowed, layers):
    dynamics = read_dynamics(heisenberg(7), [(0, time)], allowed)
    (step,) = dynamics.unitaries
    assert len(step.gates) == 9 * layers
    once = qml.matrix(qml.tape.QuantumScript(step.gates), wire_order=range(7))
    exact = expm(-1j * time * matrix_of(heisenberg(7), range(7)))
    error = np.linalg.norm(np.linalg.matrix_power(once, step.repeats) - exact, 2)
    assert error <= dynamics.error <= allowed


def test_too_many_commutators_leave_the_second_order(monkeypatch):
    job = heisenberg(7), list(pairwise([0, 2, 5])), 0.002
    fourth = read_dynamics(*job)
    monkeypatch.setattr(product_formulas, "_MOST_NESTED_PAIRS", 100)
    second = read_dynamics(*job)
    assert [len(step.gates) for step in second.unitaries] == [27, 27]
    assert gates_in(second) > 4 * gates_in(fourth)


def test_a_version_1_checkpoint_gets_the_second_order_in_cnots():
    (step,) = read_dynamics(heisenberg(7), [(0, 5)], 0.002, second_order_in_cnots).unitaries
    names = [gate.name for gate in step.gates]
    assert names.count("RZ") == 5 * 6
    assert not any(name.startswith("Ising") for name in names)
