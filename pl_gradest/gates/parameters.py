"""Turn parameters into constants, without ever losing a derivative in silence."""

import cmath
from collections.abc import Iterable
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator, PowUndefinedError
from pennylane.ops import Pow
from pennylane.queuing import QueuingManager
from scipy import sparse

from pl_gradest.gates.lists import Gates, map_distinct
from pl_gradest.gates.rebinding import all_parameters, map_parameters

_IMMUTABLE = (float, int, complex, np.float64, np.int64, np.complex128)


def is_traced(value: Any) -> bool:
    """Whether a derivative is being taken through ``value``, or it is being compiled."""
    return type(value).__name__ == "ArrayBox" or (
        qml.math.get_interface(value) == "jax" and "Tracer" in type(value).__name__
    )


def is_live(value: Any) -> bool:
    """Whether ``value`` is traced or trainable, so that NumPy must not compute with it."""
    return type(value) not in _IMMUTABLE and (is_traced(value) or qml.math.requires_grad(value))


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


def _is_simple(gate: Operator) -> bool:
    """Whether the gate's parameters are all finite scalars, so that it needs no copy."""
    if not gate.data:
        return not isinstance(gate, Pow)
    return not gate.hyperparameters and all(
        type(value) in _IMMUTABLE and cmath.isfinite(value) for value in gate.data
    )


def own_power(op: Pow) -> list[Operator] | None:
    """Return the result of the base's own ``pow`` method, or None if that is undefined."""
    try:
        parts = op.base.pow(op.z)
    except (PowUndefinedError, TypeError, ValueError):
        # Some rules fail on a controlled evolution, or on the inverse of a sparse matrix.
        return None
    return [parts] if isinstance(parts, Operator) else list(parts)


def _constant_gate(gate: Operator, what: str) -> Operator:
    if _is_simple(gate):
        return gate
    constant = constant_operator(gate, what)
    for value in all_parameters(constant):
        numbers = np.asarray(value.data if sparse.issparse(value) else value)
        if numbers.dtype.kind in "fc" and not np.isfinite(numbers).all():
            raise ValueError(f"{gate.name} in {what} has a parameter that is NaN or infinite.")
    # On default.qubit, the root of a gate is the principal one only if it is not trainable.
    is_root = isinstance(constant, Pow) and np.any(constant.z % 1)
    if is_root and any(map(is_live, gate.data)) and (parts := own_power(constant)):
        return qml.prod(*parts[::-1])
    return constant


@QueuingManager.stop_recording()
def constant_gates(gates: Iterable[Operator], what: str) -> Gates:
    """The :func:`constant_operator` of each gate, whose parameters must be finite.

    The root of a trainable gate comes back as a gate with a scaled angle.
    """
    return map_distinct(lambda gate: _constant_gate(gate, what), tuple(gates))
