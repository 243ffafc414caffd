"""Turn parameters into constants, without ever losing a derivative in silence."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from scipy import sparse

from pl_gradest.gates.lists import Gates, map_distinct
from pl_gradest.gates.rebinding import map_parameters

_IMMUTABLE = (float, int, complex, np.float64, np.int64, np.complex128)


def is_traced(value: Any) -> bool:
    """Whether a derivative is being taken through ``value``, or it is being compiled."""
    return type(value).__name__ == "ArrayBox" or (
        qml.math.get_interface(value) == "jax" and "Tracer" in type(value).__name__
    )


def no_derivative(what: str) -> ValueError:
    """The error for a derivative that does not exist."""
    return ValueError(
        f"Cannot differentiate or compile through {what}: estimates are decoded from measured "
        "bits. For derivatives of an expectation value, use a plain QNode with "
        "diff_method=pl_gradest.gradient."
    )


def to_constant(value: Any, what: str) -> Any:
    """A NumPy copy of ``value`` in double precision, refusing to lose a derivative on the way."""
    if is_traced(value):
        raise no_derivative(what)
    if sparse.issparse(value):
        return value.copy()
    array = np.asarray(qml.math.toarray(value))
    return array.astype(np.result_type(array, float) if array.dtype.kind in "fc" else array.dtype)


def constant_operator(op: Operator, what: str) -> Operator:
    """The operator with double-precision NumPy parameters, and no array of the caller's."""

    def constant(value: Any) -> Any:
        if type(value) in _IMMUTABLE:
            return value
        array = to_constant(value, what)
        # PennyLane multiplies some 0-d arrays in place.
        return array if array.ndim else array[()]

    return map_parameters(op, constant)


def constant_gates(gates: Iterable[Operator], what: str) -> Gates:
    """The :func:`constant_operator` of each gate."""
    return map_distinct(lambda gate: constant_operator(gate, what), tuple(gates))
