"""The matrix of an operator, built from those of its leaves.

PennyLane's own is wrong for a product whose factors share some of their wires, and for a
trainable evolution by a sum.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import Adjoint, Controlled, Exp, Pow, Prod, SProd, Sum
from pennylane.queuing import QueuingManager
from scipy import linalg, sparse

from pl_gradest import limits
from pl_gradest.gates.lists import Wire
from pl_gradest.gates.parameters import (
    all_parameters,
    constant_operator,
    is_live,
    is_traced,
    to_constant,
)

TOLERANCE = 1e-6
"""How far from unitary a gate may be. It allows for single precision."""

_ROUNDING = 1e-14
_TAYLOR_TERMS = 18


class NotUnitaryError(ValueError):
    """An operator cannot be a gate."""

    def __init__(self, name: str) -> None:
        super().__init__(f"{name} is not unitary. state_prep must hold unitary gates only.")


class NoMatrixError(ValueError):
    """An operator has neither a matrix nor a decomposition."""


def _combine(operation: Any, first: Any, second: Any) -> Any:
    """Apply a binary operation in complex arithmetic. Either array may be from Torch or JAX."""
    like = qml.math.get_interface(first, second)
    if like == "torch":
        first, second = (qml.math.asarray(x, like=like) for x in (first, second))
    return operation(*(qml.math.cast(x, "complex128") for x in (first, second)))


def _scaled(scalar: Any, matrix: Any) -> Any:
    scalar = qml.math.reshape(scalar, (-1, 1, 1)) if qml.math.ndim(scalar) else scalar
    return _combine(lambda a, b: a * b, scalar, matrix)


def _sum(matrices: Iterable[Any]) -> Any:
    return reduce(lambda x, y: _combine(lambda a, b: a + b, x, y), matrices)


def _product(factors: Sequence[Operator], wires: Sequence[Wire]) -> Any:
    matrices = (matrix_of(factor, wires) for factor in factors)
    return reduce(lambda x, y: _combine(qml.math.matmul, x, y), matrices, np.eye(2 ** len(wires)))


def _exponential(matrix: Any) -> Any:
    """The exponential of a matrix, differentiable under every interface."""
    if qml.math.get_interface(matrix) in ("torch", "jax"):
        return qml.math.expm(matrix)
    if not is_live(matrix):
        return linalg.expm(np.asarray(matrix))
    # Autograd has no exponential, so this is Taylor's series with scaling and squaring.
    halvings = math.ceil(math.log2(1 + np.abs(qml.math.toarray(matrix)).sum(axis=-1).max()))
    result = identity = np.eye(qml.math.shape(matrix)[-1])
    for order in range(_TAYLOR_TERMS, 0, -1):
        result = identity + matrix @ result / (order * 2**halvings)
    for _ in range(halvings):
        result = result @ result
    return result


def _power(matrix: Any, exponent: Any) -> Any:
    if qml.math.ndim(exponent) or qml.math.ndim(matrix) > 2:
        count = len(exponent if qml.math.ndim(exponent) else matrix)
        exponents = np.broadcast_to(exponent, count)
        matrices = matrix if qml.math.ndim(matrix) > 2 else [matrix] * count
        return qml.math.stack(list(map(_power, matrices, exponents)))
    if float(exponent).is_integer():
        return qml.math.linalg.matrix_power(matrix, int(exponent))
    return linalg.fractional_matrix_power(matrix, float(exponent))


def _base_matrix(op: Pow) -> Any:
    """Prefer PennyLane's matrix if it is right, since rounding decides the root of -1."""
    matrix = _own_matrix(op.base)
    if isinstance(op.z, int) or is_live(matrix) or not op.base.has_matrix:
        return matrix
    theirs = op.base.matrix()
    return theirs if qml.math.allclose(theirs, matrix, rtol=0, atol=_ROUNDING) else matrix


def _own_matrix(op: Operator) -> Any:
    wires = op.wires
    if isinstance(op, qml.GlobalPhase):
        phase = qml.math.exp(-1j * qml.math.cast(op.data[0], "complex128"))
        return _scaled(phase, np.eye(2 ** len(wires)))
    if isinstance(op, (qml.Identity, qml.Barrier)):
        return np.eye(2 ** len(wires))
    if isinstance(op, Prod | Sum) and op.pauli_rep and op.batch_size is None and wires:
        return op.pauli_rep.to_mat(wire_order=wires)
    if isinstance(op, Prod):
        return _product(op.operands, wires)
    if isinstance(op, Sum):
        return _sum([np.zeros((2 ** len(wires),) * 2), *(matrix_of(p, wires) for p in op.operands)])
    if isinstance(op, SProd):
        return _scaled(op.scalar, _own_matrix(op.base))
    if isinstance(op, Exp):
        return _exponential(_scaled(op.coeff, _own_matrix(op.base)))
    if isinstance(op, Pow):
        return _power(_base_matrix(op), op.z)
    if isinstance(op, Adjoint):
        return qml.math.conj(qml.math.moveaxis(_own_matrix(op.base), -2, -1))
    if isinstance(op, Controlled):
        on = qml.Projector(list(map(int, op.control_values)), op.control_wires)
        return _sum(
            [np.eye(2 ** len(wires)) - matrix_of(on, wires), _product([on, op.base], wires)]
        )
    if op.has_matrix or op.has_sparse_matrix:
        matrix = op.matrix() if op.has_matrix else op.sparse_matrix()
        return matrix.toarray() if sparse.issparse(matrix) else matrix
    if op.has_decomposition:
        return _product(op.decomposition()[::-1], wires)
    raise NoMatrixError(f"{op.name} has no decomposition and no matrix. Write it in gates.")


@QueuingManager.stop_recording()
def matrix_of(op: Operator, wires: Sequence[Wire]) -> Any:
    """The dense matrix on ``wires``, which include the operator's. A batch adds a first axis."""
    matrix = _own_matrix(op)
    if not op.wires:
        return _combine(lambda a, b: a * b, matrix, np.eye(2 ** len(wires)))
    return qml.math.expand_matrix(matrix, op.wires, list(wires))


def _check_width(name: str, wires: Sequence[Wire]) -> None:
    """Refuse a gate that is too wide to be a matrix."""
    if len(wires) > limits.MAX_DENSE_WIRES:
        raise ValueError(
            f"{name} is known only as a matrix on {len(wires)} wires, and the limit is "
            f"{limits.MAX_DENSE_WIRES}. Write that part of state_prep in gates: qml.StatePrep "
            "for a state, and qml.TrotterProduct for an evolution."
        )


def _unitary_gate(matrix: Any, wires: Sequence[Wire], name: str) -> Operator:
    """Return a gate. A constant matrix is made exactly unitary, lest errors add up over queries."""
    if not is_traced(matrix):
        dense = to_constant(matrix, name)
        square, identity = dense @ dense.conj().swapaxes(-1, -2), np.eye(dense.shape[-1])
        if not np.allclose(square, identity, atol=TOLERANCE):
            raise NotUnitaryError(name)
        excess = square - identity
        if not is_live(matrix) and np.abs(excess).max() > _ROUNDING:
            matrix = dense - excess @ (dense / 2 - 3 / 8 * excess @ dense)
    if not len(wires):
        return qml.GlobalPhase(-qml.math.angle(matrix[..., 0, 0]))
    return qml.QubitUnitary(matrix, wires)


def as_matrix_gate(op: Operator) -> Operator:
    """The operator as one ``QubitUnitary``."""
    _check_width(op.name, op.wires)
    if not any(map(is_live, all_parameters(op))):
        op = constant_operator(op, op.name)
    return _unitary_gate(matrix_of(op, op.wires), op.wires, op.name)
