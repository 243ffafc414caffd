"""How closely each gate's derivative must be known, for epsilon to hold for the caller's.

PennyLane tells a gradient transform nothing of how the gate parameters depend on what is being
differentiated, so that is read from the interface.
"""

import warnings
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from autograd.core import backward_pass
from autograd.misc import flatten
from autograd.tracer import getval, isbox
from pennylane.operation import Operation, Operator
from pennylane.tape import QuantumScript
from scipy import sparse

from pl_gradest.applications.autodiff.traced import is_torch, is_varying, numbers_in
from pl_gradest.gates import GRADIENT_ITSELF, no_derivative
from pl_gradest.plans.readout import allot_weighted

_CALLERS: WeakKeyDictionary[QuantumScript, list[Any]] = WeakKeyDictionary()
"""For each rewritten tape, the Torch tensors that the caller's tape held."""
_BY_GATE = (
    "Epsilon holds for each gate parameter. Divide it by the sum of the factors with which an "
    "argument enters them."
)


class ChainRule(Operation):
    """An identity gate whose parameter carries the chain rule through JAX to the transform."""

    num_params = 1
    ndim_params = (2,)
    grad_method = None

    def __init__(self, rows: Any, wires: Any, indices: Sequence[int], complete: bool) -> None:
        super().__init__(rows, wires=wires)
        self.hyperparameters.update(indices=tuple(indices), complete=complete)

    @staticmethod
    def compute_decomposition(*_: Any, **__: Any) -> list[Operator]:
        """Return no gates."""
        return []


def warn(reason: str) -> None:
    """Warn that epsilon holds for less than the caller may expect."""
    warnings.warn(f"pl_gradest.gradient cannot keep epsilon: {reason}", stacklevel=2)


def variables(tape: QuantumScript) -> list[Any]:
    """The traced numbers of a tape."""
    held = numbers_in([tape.operations, [measurement.obs for measurement in tape.measurements]])
    return list(filter(is_varying, held))


def prepared(tape: QuantumScript, callers: list[Any]) -> QuantumScript:
    """The rewritten tape, with what the chain rule needs from the forward pass."""
    parameters = tape.get_parameters()
    if any(map(is_torch, parameters)):
        _CALLERS[tape] = callers
    elif parameters and not any(map(isbox, parameters)):
        from pl_gradest.applications.autodiff import jax_graph

        scalars = {
            i: p for i, p in zip(tape.trainable_params, parameters, strict=True) if not p.ndim
        }
        if found := jax_graph.sensitivities(list(scalars.values())):
            rows, places, complete = found
            # The carrier's own parameter comes between those of the gates and the observables.
            own = sum(len(op.data) for op in tape.operations)
            indices = [index + (index >= own) for index in np.array(list(scalars))[places].tolist()]
            carrier = ChainRule(rows, tape.wires[:1], indices, complete)
            return QuantumScript([*tape.operations, carrier], tape.measurements, tape.shots)
    return tape


def autograd_rows(boxes: Sequence[Any], entries: int = 0) -> sparse.csr_array:
    """The derivative of each box (a column) by each entry of the arguments (a row)."""
    if not boxes:
        return sparse.csr_array((entries, 0))
    if len({box._trace for box in boxes}) > 1:
        raise no_derivative(GRADIENT_ITSELF)
    columns = (flatten(backward_pass(np.ones_like(getval(b), float), b._node))[0] for b in boxes)
    return sparse.vstack([sparse.csr_array(column[None]) for column in columns]).T.tocsr()


def _torch_rows(
    tape: QuantumScript, parameters: dict[int, Any]
) -> tuple[sparse.csr_array, dict[int, Any]]:
    """The chain rule of those parameters that the backward pass has a use for, and those."""
    from pl_gradest.applications.autodiff import torch_graph

    try:
        wanted = {i: value for i, value in parameters.items() if torch_graph.is_wanted(value)}
        tensors = list(wanted.values())
        rows, hidden = torch_graph.sensitivities(tensors, _CALLERS.get(tape, tensors))
    except (AttributeError, TypeError) as error:
        warn(f"the chain rule cannot be read from this release of Torch ({error}). {_BY_GATE}")
        return sparse.csr_array((0, len(parameters))), parameters
    if hidden:
        warn(
            f"the chain rule cannot be followed through {hidden}. Epsilon holds for the tensors "
            "after it. Divide epsilon by the factor with which it scales errors."
        )
    return rows, wanted


def _jax_rows(tape: QuantumScript, indices: Sequence[int]) -> sparse.csr_array:
    rows, known = np.zeros((0, len(indices))), {}
    carrier = next((op for op in tape.operations if isinstance(op, ChainRule)), None)
    if carrier is not None:
        known = {index: column for column, index in enumerate(carrier.hyperparameters["indices"])}
        padded = np.pad(np.asarray(carrier.data[0], float), ((0, 0), (0, 1)))
        rows = padded[:, [known.get(index, -1) for index in indices]]
    if carrier is None or not known.keys() >= set(indices):
        warn(f"the chain rule cannot be read from this trace. {_BY_GATE}")
    elif not carrier.hyperparameters["complete"]:
        warn(
            "a compiled function is differentiated from outside. Epsilon holds for that "
            "function's arguments, and not for what they are computed from. Put jax.jit around "
            "the derivative only."
        )
    return sparse.csr_array(rows)


def allot(rows: sparse.csr_array, indices: Sequence[int], epsilon: float) -> dict[int, float]:
    """The tolerance of the parameter at each index, so that every row is within epsilon."""
    rows = abs(rows)
    # Where the chain rule is not finite, neither is the derivative that the caller gets.
    rows.data[~np.isfinite(rows.data)] = 0
    rows.eliminate_zeros()
    shares = np.minimum(allot_weighted(rows, np.array([epsilon])), epsilon)
    return dict(zip(indices, shares.tolist(), strict=True))


def tolerances(tape: QuantumScript, epsilon: float) -> dict[int, float]:
    """Find the tolerance of the derivative by each parameter that the backward pass asks for."""
    wanted = dict(zip(tape.trainable_params, tape.get_parameters(), strict=True))
    if any(map(isbox, wanted.values())):
        wanted = {index: value for index, value in wanted.items() if isbox(value)}
        rows = autograd_rows(list(wanted.values()))
    elif any(map(is_torch, wanted.values())):
        rows, wanted = _torch_rows(tape, {i: v for i, v in wanted.items() if is_varying(v)})
    else:
        rows = _jax_rows(tape, list(wanted))
    return allot(rows, list(wanted), epsilon)
