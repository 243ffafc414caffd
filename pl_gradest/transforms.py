"""The QNode transform."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from types import FunctionType
from typing import Any, Unpack

import pennylane as qml
from pennylane.tape import QuantumScript

from pl_gradest.aliases import (
    Epsilon,
    EstimateOptions,
)
from pl_gradest.estimation.preparations import Preparations
from pl_gradest.estimation.run import PlannedTapes, read_options
from pl_gradest.gates import no_derivative
from pl_gradest.internals import one_thread_at_a_time
from pl_gradest.observables.reading import read_observables
from pl_gradest.planning.options import read_epsilon
from pl_gradest.problem import Problem


def _refusing_torch_gradients(values: Any, parameters: Sequence[Any]) -> Any:
    """Torch tracks parameters in every run, so the refusal has to wait for the backward pass."""
    import torch

    def refuse(_: Any) -> None:
        raise no_derivative("estimate_expvals")

    result = torch.as_tensor(values)
    tracked = [parameter for parameter in parameters if getattr(parameter, "grad_fn", 0) != 0]
    result = result + sum(0 * parameter.real.sum() for parameter in tracked)
    if result.requires_grad:
        result.register_hook(refuse)
    return result


@partial(qml.transform, final_transform=True)
@one_thread_at_a_time()
def estimate_expvals(
    tape: QuantumScript, epsilon: Epsilon, delta: float = 0.05, **options: Unpack[EstimateOptions]
) -> tuple[list[QuantumScript], Callable[[Sequence[Any]], Any]]:
    """Make a QNode estimate its ``qml.expval`` measurements, with its gates as U.

    The QNode returns values in its usual shape. The plan sets the shots, and extra wires come
    from the QNode's device. The result cannot be differentiated: see :func:`gradient`.

    Args:
        tape: a QNode or a tape.
        epsilon: the largest error allowed: one number, or one for each measurement.
        delta: the largest chance allowed that any value misses its epsilon.
        **options: those of :func:`estimate`. For a tape, ``device`` is the one to plan for.

    **Example**

    >>> @ge.estimate_expvals(epsilon=0.1, seed=1)
    ... @qml.qnode(qml.device("lightning.qubit"))
    ... def circuit(angle):
    ...     qml.RY(angle, 0)
    ...     return qml.expval(qml.X(0)), qml.expval(qml.Z(0))
    >>> np.allclose(circuit(0.5), [np.sin(0.5), np.cos(0.5)], atol=0.1)
    True
    """
    if tape.shots.has_partitioned_shots:
        raise ValueError("estimate_expvals sets its own shots. Remove the shot vector.")
    if not tape.measurements:
        raise ValueError("There are no observables. Return at least one qml.expval.")
    checked, backend = read_options(delta, **options)
    preparations = Preparations.read(tape.operations)
    observables = read_observables(tape.measurements)
    problems = Problem.expectations(observables, epsilon, preparations.wires)
    run = PlannedTapes.of(preparations, problems, checked, backend)
    parameters = [value for part in tape.circuit for value in getattr(part, "obs", part).data]

    def decode(counts: Sequence[Any]) -> Any:
        values = run.result(counts).values.T
        if qml.math.get_interface(*parameters) == "torch":
            values = _refusing_torch_gradients(values, parameters)
        return values[0] if len(values) == 1 else tuple(values)

    return run.tapes, decode


@estimate_expvals.custom_qnode_transform
def _on_qnode(self: Any, qnode: qml.QNode, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    given = dict(zip(("epsilon", "delta"), args, strict=False), **kwargs)
    if "epsilon" not in given:
        raise TypeError("estimate_expvals needs epsilon, the largest error allowed.")
    epsilon = read_epsilon(given.pop("epsilon"), None)
    given.setdefault("device", qnode.device)
    qnode = copy.copy(qnode)
    _, backend = read_options(**given)
    given.pop("checkpoint", None)
    given.update(device=backend, seed=backend.seed)
    qnode.device, qnode.diff_method = backend, None
    return self.default_qnode_transform(qnode, (), {"epsilon": epsilon, **given})


@estimate_expvals.register
def _on_function(_: FunctionType, *args: Any, **kwargs: Any) -> None:
    raise TypeError("estimate_expvals transforms a QNode. Put it above the @qml.qnode decorator.")
