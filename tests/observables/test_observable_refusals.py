"""Observables that are refused, each with its cause."""

import numpy as np
import pennylane as qml
import pytest

import pl_gradest as ge
from pl_gradest import limits


@pytest.mark.parametrize(
    ("observables", "reason"),
    [
        ({qml.X(0), qml.Z(0)}, "a set has none"),
        (qml.s_prod(np.array([1.0, 2.0]), qml.X(0)), "batch of coefficients"),
        (qml.RX(np.array([1.0, 2.0]), 0), "batch of parameters"),
        (qml.BitFlip(0.1, 0), "not a linear operator"),
    ],
)
def test_what_is_no_list_of_operators(observables, reason):
    with pytest.raises((ValueError, TypeError), match=reason):
        ge.plan(observables, 0.1)


@pytest.mark.parametrize(
    ("limit", "reason"),
    [
        ("MAX_REGISTERS", "more than 2 entries"),
        ("MAX_GROUPED_WORDS", "found for up to 2 observables"),
    ],
)
def test_too_many_words(limit, reason, monkeypatch):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(ValueError, match=reason):
        ge.plan([qml.X(0), qml.Y(0), qml.Z(0)], 0.1, method="sampling")


def test_a_matrix_of_too_many_words(monkeypatch):
    monkeypatch.setattr(limits, "MAX_PAULI_TERMS", 2)
    with pytest.raises(ValueError, match="more than 2 Pauli words"):
        ge.plan(qml.Hermitian(np.diag([1.0, 2, 4, 8]), [0, 1]), 0.1, method="shadows")


def test_a_projector_on_the_zero_vector_is_zero():
    assert ge.plan(qml.Projector(np.zeros(4), [0, 1]), 0.1).decode([]).tolist() == [0]
