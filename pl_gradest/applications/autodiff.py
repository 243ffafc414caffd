"""What a gradient transform needs to know, and PennyLane does not tell it.

The device, so that the circuits fit it; and how the gate parameters depend on the arguments
being differentiated, so that epsilon holds for the derivatives that the caller sees.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml
from autograd.core import backward_pass
from autograd.misc import flatten
from autograd.tracer import isbox
from scipy import sparse

from pl_gradest.gates import to_constant
from pl_gradest.planning.windows import Floats


def value_of(parameter: Any) -> Any:
    """The plain value of a parameter of a first derivative."""
    if isbox(parameter):
        parameter = parameter._value
    return to_constant(parameter, "pl_gradest.gradient itself")


def _autograd_rows(parameters: Sequence[Any]) -> list[Floats]:
    return [flatten(backward_pass(np.ones(p.shape), p._node))[0] for p in parameters]


def _torch_rows(parameters: Sequence[Any]) -> list[Floats]:
    import torch

    leaves = {id(p): p for p in parameters if p.grad_fn is None}
    pending, seen = [p.grad_fn for p in parameters], {None}
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            pending += [child for child, _ in node.next_functions]
            if hasattr(node, "variable"):
                leaves[id(node.variable)] = node.variable
    inputs = list(leaves.values())
    rows = (
        torch.autograd.grad(p, inputs, torch.ones_like(p), True, materialize_grads=True)
        for p in parameters
    )
    return [np.concatenate([value_of(part).ravel() for part in row]) for row in rows]


def sensitivities(parameters: Sequence[Any]) -> sparse.csr_array:
    """The derivative of each parameter (a column) by each argument (a row).

    JAX and plain tapes do not reveal it, so there each parameter counts as its own argument.
    """
    if all(map(isbox, parameters)):
        rows = _autograd_rows(parameters)
    elif all(qml.math.get_interface(p) == "torch" and p.requires_grad for p in parameters):
        rows = _torch_rows(parameters)
    else:
        return sparse.eye_array(len(parameters), format="csr")
    return sparse.csr_array(np.abs(rows).T)
