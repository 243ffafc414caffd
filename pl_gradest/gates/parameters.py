"""Turn parameters into constants, without ever losing a derivative in silence."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import Evolution
from pennylane.ops.functions import bind_new_parameters
from pennylane.queuing import QueuingManager
from scipy import sparse

from pl_gradest.gates.lists import Gates


@bind_new_parameters.register
def _bind_evolution(op: Evolution, params: Sequence[Any]) -> Evolution:
    """PennyLane's own rule fails if the generator has coefficients, which ``data`` leaves out."""
    return Evolution(op.base, params[0])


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
    """``value`` as plain NumPy, refusing to lose a derivative on the way."""
    if is_traced(value):
        raise no_derivative(what)
    return value if sparse.issparse(value) else np.asarray(qml.math.toarray(value))


@QueuingManager.stop_recording()
def constant_gates(gates: Iterable[Operator], what: str) -> Gates:
    """The gates with plain NumPy parameters."""
    return tuple(
        gate
        if all(type(value) in (float, int, np.float64, np.ndarray) for value in gate.data)
        else bind_new_parameters(gate, [to_constant(v, what) for v in gate.data])
        for gate in gates
    )
