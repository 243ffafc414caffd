"""Exponentials with traced times or coefficients, as gates with real angles."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import Exp
from pennylane.pauli import PauliWord

from pl_gradest import limits
from pl_gradest.applications.gradient import operations
from pl_gradest.applications.gradient.terms import Terms, pauli_terms, scalar
from pl_gradest.applications.gradient.values import NotDifferentiableError, is_complex, peek, varies
from pl_gradest.gates import constant_operator, positions_of

_ROUNDING = 1e-6


def _angle(exponent: Any, op: Operator) -> Any:
    """The a of an exponent i a."""
    if not is_complex(exponent):
        raise NotDifferentiableError(op, "it is not unitary")
    angle = qml.math.imag(exponent)
    is_unitary = abs(qml.math.real(exponent)) <= _ROUNDING * (1 + abs(angle))
    if (known := peek(is_unitary)) is None:
        return qml.math.where(is_unitary, angle, np.nan)
    if not known:
        raise NotDifferentiableError(op, "it is not unitary")
    return angle


def _exponential(op: Operator, angles: Sequence[Any], terms: Sequence[Operator]) -> Operator:
    placed = tuple(term.map_wires(positions_of(list(op.wires))) for term in terms)
    return operations.Exponential(*angles, wires=op.wires, terms=placed)


def _evolution_parts(op: Operator, angles: Terms) -> list[Operator]:
    """exp(i Σ angle × word)."""
    if all(a.commutes_with(b) for a, b in itertools.combinations(angles, 2)):
        return [
            qml.PauliRot(-2 * angle, "".join(word.values()), list(word))
            if word
            else qml.GlobalPhase(-angle)
            for word, angle in angles.items()
        ]
    if len(op.wires) > limits.MAX_TRAINED_STATE_WIRES:
        raise NotDifferentiableError(
            op,
            f"its terms do not commute, and it is on over {limits.MAX_TRAINED_STATE_WIRES} wires",
        )
    return [_exponential(op, list(angles.values()), [w.operation(op.wires) for w in angles])]


def exp_parts(op: Exp) -> list[Operator]:
    """A time alone keeps its one generator, which costs less than one for each word."""
    coefficient, base = scalar(op.coeff, op), op.base
    if not varies(base) and base.is_verified_hermitian and len(base.pauli_rep or ()) != 1:
        return [_exponential(op, [_angle(coefficient, op)], [constant_operator(base, op.name)])]
    exponents = {word: coefficient * value for word, value in pauli_terms(base).items()}
    return _evolution_parts(op, {word: _angle(value, op) for word, value in exponents.items()})


def special_unitary_parts(op: qml.SpecialUnitary) -> list[Operator]:
    """Its parameters are the angles of all words."""
    names = qml.ops.qubit.special_unitary.pauli_basis_strings(len(op.wires))
    words = [PauliWord(dict(zip(op.wires, name, strict=True))) for name in names]
    return _evolution_parts(op, {word: op.data[0][n] for n, word in enumerate(words)})
