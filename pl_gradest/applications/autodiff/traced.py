"""The traced numbers in an operator, and its Pauli expansion with coefficients that stay traced.

A number is *traced* while autograd, Torch or JAX may be taking a derivative through it.
"""

import itertools
import sys
from collections.abc import Iterable, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pennylane as qml
from autograd.tracer import getval, isbox
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.ops import Adjoint, CompositeOp, Pow, Prod, SProd, Sum
from pennylane.pauli import PauliWord

from pl_gradest import limits
from pl_gradest.gates import constant_operator, is_traced, to_constant
from pl_gradest.observables import forms


class NotDifferentiableError(ValueError):
    """An operator has a parameter by which no derivative can be estimated."""

    def __init__(self, op: Operator, reason: str = "") -> None:
        super().__init__(
            f"pl_gradest.gradient cannot differentiate {op.name}{reason and ': '}{reason}. Write "
            "it with rotations and real coefficients, or make its parameters constants."
        )


def is_torch(value: Any) -> bool:
    """Whether it is a Torch tensor. Torch is not imported for the question."""
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def is_varying(value: Any) -> bool:
    """Whether it is traced. A ``qml.numpy`` array is not, until ``qml.grad`` takes it."""
    if is_torch(value):
        return bool(value.requires_grad)
    # Autograd's box around a Python float has no shape.
    return (isbox(value) or hasattr(value, "shape")) and is_traced(value)


def numbers_in(holder: Any) -> Iterator[Any]:
    """Everything at the leaves of an operator. Its ``data`` may leave some of them out."""
    if isinstance(holder, CompositeOp):
        holder = holder.operands
    elif isinstance(holder, Operator):
        holder = (holder.data, holder.hyperparameters)
    elif isinstance(holder, Mapping):
        holder = tuple(holder.values())
    if isinstance(holder, list | tuple):
        for part in holder:
            yield from numbers_in(part)
    else:
        yield holder


def varies(op: Operator) -> bool:
    """Whether any of its numbers is traced."""
    return any(map(is_varying, numbers_in(op)))


def hides_variables(op: Operator) -> bool:
    """Whether a traced number is missing from ``data``, where alone PennyLane looks."""
    shown = set(map(id, op.data))
    return any(is_varying(value) and id(value) not in shown for value in numbers_in(op))


def is_complex(value: Any) -> bool:
    """Whether its type is complex, which is known even while it is being compiled."""
    return bool(value.is_complex() if is_torch(value) else np.iscomplexobj(getval(value)))


def peek(value: Any) -> NDArray[Any] | None:
    """The value behind all tracing, or None while it is being compiled."""
    value = getval(value)
    if is_traced(value) and (value := value.to_concrete_value()) is None:
        return None
    return np.asarray(qml.math.toarray(value))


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
    """Add up the terms by word. A coefficient of zero is kept, since it has a derivative."""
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
