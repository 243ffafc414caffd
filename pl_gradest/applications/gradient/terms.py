"""An operator with traced numbers as Pauli terms, whose coefficients stay differentiable."""

import itertools
from collections.abc import Iterable
from functools import reduce
from typing import Any

import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import Adjoint, Pow, Prod, SProd, Sum
from pennylane.pauli import PauliWord

from pl_gradest import limits
from pl_gradest.applications.gradient.values import (
    NotDifferentiableError,
    is_complex,
    is_varying,
    varies,
)
from pl_gradest.gates import constant_operator, to_constant
from pl_gradest.observables import forms

Terms = dict[PauliWord, Any]


def scalar(value: Any, op: Operator) -> Any:
    """A traced number as it is, and any other as Python's, which mixes with every interface."""
    if qml.math.ndim(value):
        raise NotDifferentiableError(op, "it has a batch of coefficients")
    if is_varying(value):
        return value
    number = complex(to_constant(value, op.name))
    return number if number.imag else number.real


def _summed(terms: Iterable[tuple[PauliWord, Any]]) -> Terms:
    """Nothing is pruned: a coefficient of zero still has a derivative."""
    sums: Terms = {}
    for word, value in terms:
        sums[word] = sums[word] + value if word in sums else value
    return sums


def _product(left: Terms, right: Terms) -> Terms:
    return _summed(
        (word, left[first] * right[second] * (complex(phase) if phase.imag else float(phase.real)))
        for first, second in itertools.product(left, right)
        for word, phase in (first @ second).items()
    )


def _matrix_terms(op: Operator) -> Terms:
    if len(op.wires) > limits.MAX_TRAINED_MATRIX_WIRES:
        raise NotDifferentiableError(op, f"it is on over {limits.MAX_TRAINED_MATRIX_WIRES} wires")
    matrix, terms = qml.math.cast(op.matrix() + 0j, complex), {}
    for letters in itertools.product("IXYZ", repeat=len(op.wires)):
        word = PauliWord(dict(zip(op.wires, letters, strict=True)))
        dual = word.to_mat(op.wires).conj().astype(complex) / 2 ** len(op.wires)
        terms[word] = qml.math.sum(matrix * qml.math.convert_like(dual, matrix))
    return terms


def pauli_terms(op: Operator) -> Terms:
    """The coefficient of each word. PennyLane's ``pauli_rep`` drops those that are zero."""
    if not varies(op):
        sentence = forms.to_terms(constant_operator(op, op.name), op.name)
        return {word: scalar(value, op) for word, value in sentence.items()}
    if isinstance(op, Sum):
        return _summed(term for part in op.operands for term in pauli_terms(part).items())
    if isinstance(op, Prod):
        return reduce(_product, map(pauli_terms, op.operands))
    if isinstance(op, SProd):
        return _product({PauliWord({}): scalar(op.scalar, op)}, pauli_terms(op.base))
    if isinstance(op, Adjoint):
        terms = pauli_terms(op.base)
        return {w: scalar(qml.math.conj(v), op) if is_complex(v) else v for w, v in terms.items()}
    if isinstance(op, Pow) and not is_varying(op.z) and op.z >= 0 and op.z == int(op.z):
        return reduce(_product, [pauli_terms(op.base)] * int(op.z), {PauliWord({}): 1.0})
    if isinstance(op, qml.Hermitian | qml.Projector):
        return _matrix_terms(op)
    raise NotDifferentiableError(op)


def summands(op: Operator) -> tuple[Operator, ...]:
    """The operands of a sum, or the operator alone."""
    return tuple(op.operands) if isinstance(op, Sum) else (op,)


def is_weighted(term: Operator) -> bool:
    """Whether it is one real number times a constant observable, which is then its derivative."""
    return (
        isinstance(term, SProd)
        and not (is_complex(term.scalar) or qml.math.ndim(term.scalar) or varies(term.base))
        and term.base.is_verified_hermitian
    )


def linear_form(op: Operator) -> Operator:
    """The observable as a sum whose traced numbers are all weights."""
    if all(is_weighted(term) or not varies(term) for term in summands(op)):
        return op
    terms = [
        SProd(qml.math.real(value), word.operation(wire_order=op.wires))
        for word, value in pauli_terms(op).items()
    ]
    return Sum(*terms) if len(terms) > 1 else terms[0]
