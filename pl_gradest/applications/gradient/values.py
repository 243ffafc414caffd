"""The numbers in an operator, and which of them a derivative may be flowing through."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from autograd.tracer import getval, isbox
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.ops import CompositeOp

from pl_gradest.gates import is_traced, to_constant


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
    """By its type, which is known even while it is being compiled."""
    return bool(value.is_complex() if is_torch(value) else np.iscomplexobj(getval(value)))


def peek(value: Any) -> NDArray[Any] | None:
    """The value behind all tracing, or None while it is being compiled."""
    value = getval(value)
    if is_traced(value) and (value := value.to_concrete_value()) is None:
        return None
    return np.asarray(qml.math.toarray(value))


def value_of(parameter: Any) -> Any:
    """The plain value of a parameter of a first derivative."""
    if isbox(parameter):
        parameter = parameter._value
    value = to_constant(parameter, "pl_gradest.gradient itself")
    return value[()] if isinstance(value, np.ndarray) else value


def split_like(vector: Any, arrays: Sequence[Any]) -> list[Any]:
    """The last axis of ``vector``, cut and shaped like each of the arrays in turn."""
    stops = np.cumsum([np.size(array) for array in arrays])
    return [
        vector[..., stop - np.size(array) : stop].reshape((*vector.shape[:-1], *np.shape(array)))
        for array, stop in zip(arrays, stops, strict=True)
    ]
