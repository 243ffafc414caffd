"""The Jacobian of a QNode at its arguments, by their own interface, in PennyLane's form."""

from collections.abc import Callable, Sequence
from typing import Any

import autograd
import numpy as np
import pennylane as qml
from pennylane.exceptions import QuantumFunctionError

from pl_gradest.applications.gradient.values import split_like
from pl_gradest.gates import to_constant


def _autograd_jacobian(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """One pass for all arguments and measurements, so that each derivative is estimated once."""
    values = [to_constant(value, "pl_gradest.gradient itself") for value in arguments]
    several = False

    def of_one_vector(vector: Any) -> Any:
        nonlocal several
        result = function(*split_like(vector, values))
        several = isinstance(result, tuple)
        return qml.math.stack(result if several else [result])

    vector = np.concatenate([value.ravel() for value in values]).astype(float)
    rows = [tuple(split_like(row, values)) for row in autograd.jacobian(of_one_vector)(vector)]
    return tuple(rows) if several else rows[0]


def jacobian(
    qnode: qml.QNode, args: Sequence[Any], kwargs: dict[str, Any], argnums: Any = None
) -> Any:
    """A tuple over measurements of tuples over arguments, of which one alone is not wrapped."""
    leaves = qml.pytrees.flatten([list(args), kwargs])[0]
    interface = qml.math.get_interface(*filter(lambda leaf: hasattr(leaf, "shape"), leaves))
    trainable = sorted(qml.math.get_trainable_indices(args)) if interface != "jax" else [0]
    if interface == "torch" and trainable and argnums is None:
        trainable = [n for n, value in enumerate(args) if qml.math.get_interface(value) == "torch"]
    places = trainable if argnums is None else np.atleast_1d(argnums).tolist()
    if not places:
        raise QuantumFunctionError(
            "No trainable parameters. Pass arrays with requires_grad=True, or argnums."
        )

    def function(*values: Any) -> Any:
        given = dict(zip(places, values, strict=True))
        result = qnode(*(given.get(n, value) for n, value in enumerate(args)), **kwargs)
        return tuple(result) if isinstance(result, list) else result

    arguments = tuple(args[place] for place in places)
    if interface == "jax":
        import jax

        inner = tuple(range(len(places))) if np.ndim(argnums) else 0
        return jax.jacrev(function, inner)(*arguments)
    if interface == "torch":
        import torch

        return torch.autograd.functional.jacobian(function, arguments if args[1:] else arguments[0])
    found = _autograd_jacobian(function, arguments)
    if len(places) > 1 or np.ndim(argnums):
        return found
    return tuple(row[0] for row in found) if isinstance(found[0], tuple) else found[0]
