"""Rebuild an operator with other numbers or with constants, never losing a derivative in silence.

The original is left alone, and nothing is queued. PennyLane's ``bind_new_parameters`` fails on an
``Evolution`` whose generator has coefficients, forgets the control values of a
``ControlledQubitUnitary``, and reverses a ``ChangeOpBasis``.
"""

import cmath
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator, PowUndefinedError
from pennylane.ops import ChangeOpBasis, Evolution, Exp, LinearCombination, Pow, SProd
from pennylane.ops.functions import bind_new_parameters
from pennylane.queuing import QueuingManager
from scipy import sparse

from pl_gradest.gates.lists import Gates, map_distinct

_Builder = Callable[[Sequence[Any]], Operator]


def _same(first: Sequence[Any], second: Sequence[Any]) -> bool:
    return len(first) == len(second) and all(a is b for a, b in zip(first, second, strict=True))


def _data_of(parts: Sequence[Any]) -> list[Any]:
    return [value for p in parts for value in (p.data if isinstance(p, Operator) else (p,))]


def _take_apart(op: Operator) -> tuple[Sequence[Any], _Builder]:
    """Return the numbers and operators in ``op``, in data order, and a function to rebuild it."""
    if isinstance(op, Exp):
        return (op.data[0], op.base), lambda parts: type(op)(parts[1], parts[0])
    if isinstance(op, Pow):
        return (op.base, op.z), lambda parts: Pow(*parts)
    if isinstance(op, LinearCombination):
        pairs = [part for term in op.operands for part in (term.scalar, term.base)]
        return pairs, lambda parts: LinearCombination(parts[::2], parts[1::2])
    if isinstance(op, ChangeOpBasis):
        return op.operands, lambda parts: ChangeOpBasis(*parts[::-1])
    leaves, tree = qml.pytrees.flatten(op, lambda x: x is not op and isinstance(x, Operator))
    places = [place for place, leaf in enumerate(leaves) if leaf is not None]
    if isinstance(op, qml.Reflection | qml.GQSP):
        places.sort(key=lambda place: isinstance(leaves[place], Operator))
    held = [leaves[place] for place in places]
    holds_operators = not tree.is_leaf and any(isinstance(part, Operator) for part in held)
    if not holds_operators and not _same(held, op.data):
        return op.data, lambda parts: bind_new_parameters(op, parts)

    def build(parts: Sequence[Any]) -> Operator:
        new = dict(zip(places, parts, strict=True))
        try:
            return qml.pytrees.unflatten([new.get(place) for place in range(len(leaves))], tree)
        except (TypeError, ValueError):
            # A caller's own class need not take the arguments that unflatten passes.
            return bind_new_parameters(op, _data_of(parts))

    return held, build


def _map_parts(op: Operator, function: Callable[[Any], Any]) -> Operator:
    parts, build = _take_apart(op)
    images = [function(part) for part in parts]
    return op if _same(images, parts) else build(images)


def _bind(op: Operator, values: Iterator[Any]) -> Operator:
    data = list(islice(values, len(op.data)))
    if _same(data, op.data):
        return op
    if isinstance(op, Evolution):
        return Evolution(op.base, data[0])
    if isinstance(op, Pow):
        return Pow(_bind(op.base, iter(data)), op.z)
    if not _same(_data_of(_take_apart(op)[0]), op.data):
        return bind_new_parameters(op, data)
    own = iter(data)
    return _map_parts(op, lambda p: _bind(p, own) if isinstance(p, Operator) else next(own))


@QueuingManager.stop_recording()
def rebind(op: Operator, data: Sequence[Any]) -> Operator:
    """The operator with ``data`` in place of ``op.data``. What does not change is shared."""
    if len(data) != len(op.data):
        raise ValueError(f"{op.name} has {len(op.data)} parameters, got {len(data)}.")
    return _bind(op, iter(data))


@QueuingManager.stop_recording()
def map_parameters(op: Operator, function: Callable[[Any], Any]) -> Operator:
    """Apply ``function`` to every number in the operator. Unchanged parts are not copied.

    That includes what ``data`` leaves out: exponents, and the coefficients of a generator.
    """

    def image(part: Any) -> Any:
        return _map_parts(part, image) if isinstance(part, Operator) else function(part)

    return image(op)


def all_parameters(op: Operator) -> list[Any]:
    """The numbers that :func:`map_parameters` visits, in its order."""
    parts, _ = _take_apart(op)
    return [v for p in parts for v in (all_parameters(p) if isinstance(p, Operator) else (p,))]


@QueuingManager.stop_recording()
def batch_member(op: Operator, member: int) -> Operator:
    """The operator for one member of its batch of parameters."""
    if op.batch_size is None:
        return op

    def pick(part: Any) -> Any:
        if isinstance(part, Operator):
            return batch_member(part, member)
        if isinstance(op, Exp | Pow | SProd):
            return part[member] if np.ndim(part) else part
        ndim = next(n for value, n in zip(op.data, op.ndim_params, strict=True) if value is part)
        return part[member] if np.ndim(part) > ndim else part

    return _map_parts(op, pick)


GRADIENT_ITSELF = "pl_gradest.gradient itself"
"""What :func:`no_derivative` is told for a second derivative."""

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
    advice = (
        "It gives first derivatives only. For a Hessian, use diff_method='parameter-shift' with "
        "max_diff=2, or qml.gradients.param_shift_hessian."
        if what == GRADIENT_ITSELF
        else "For derivatives of an expectation value, use a plain QNode with "
        "diff_method=pl_gradest.gradient."
    )
    return ValueError(
        f"Cannot differentiate or compile through {what}: estimates are decoded from measured "
        f"bits. {advice}"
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
