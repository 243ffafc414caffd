"""The transform: as a ``diff_method``, on a QNode, and on a plain tape."""

import copy
import warnings
from collections.abc import Sequence
from functools import partial
from itertools import islice
from operator import itemgetter
from typing import Any, Unpack

import numpy as np
import pennylane as qml
from pennylane.gradients.gradient_transform import contract_qjac_with_cjac
from pennylane.tape import QuantumScript

from pl_gradest import internals
from pl_gradest.aliases import DeviceOptions, Transformed
from pl_gradest.applications.autodiff import chain_rule, jacobians
from pl_gradest.applications.autodiff.expansion import expand, is_supported, output_shape, stacked
from pl_gradest.applications.autodiff.jacobians import GradientSettings
from pl_gradest.applications.autodiff.traced import hides_variables, is_varying, numbers_in, peek
from pl_gradest.checks import read_one_epsilon
from pl_gradest.execution.recombination import only_rearranges


def _is_supported(tape: QuantumScript) -> bool:
    return all(map(is_supported, tape.measurements)) and not tape.shots.has_partitioned_shots


def _recombines(call: internals.Execution) -> bool:
    """Whether the QNode's own transforms compute new numbers from the results of its tapes."""

    def outputs(values: Sequence[Any]) -> list[Any]:
        rest = iter(values)
        results = [tuple(islice(rest, len(tape.measurements))) for tape in call.tapes]
        returned = call.postprocessing(tuple(r if len(r) > 1 else r[0] for r in results))
        return list(map(peek, numbers_in(returned)))

    zeros = [
        np.zeros((tape.batch_size, *shape) if tape.batch_size else shape)
        for tape in call.tapes
        for shape in map(output_shape, filter(is_supported, tape.measurements))
    ]
    return all(map(_is_supported, call.tapes)) and not only_rearranges(outputs, zeros)


@internals.one_thread_at_a_time()
def _expand(tape: QuantumScript, *_: Any, **settings: Any) -> Transformed:
    """In the forward pass, give PennyLane the parameters by which we can differentiate."""
    callers, call = chain_rule.variables(tape), internals.execution()
    # What is not supported is refused in the backward pass, if PennyLane sees a reason for one.
    needed = _is_supported(tape) or any(map(hides_variables, tape.operations))
    if not (callers and needed) or call is None:
        return [tape], itemgetter(0)
    if tape is call.tapes[0] and _recombines(call):
        chain_rule.warn(
            "a transform of the QNode computes its output from several results, or scales one. "
            "Epsilon holds for each of those. Remove the transform: sums need no splitting."
        )
    members, join = expand(tape), stacked if tape.batch_size else itemgetter(0)
    if call.has_interface or any(map(is_varying, tape.get_parameters(trainable_only=False))):
        return [chain_rule.prepared(member, callers) for member in members], join
    # PennyLane saw no traced parameter before the rewriting, and has chosen not to differentiate.
    return [], lambda _: join(
        qml.execute(members, call.device, diff_method=gradient, gradient_kwargs=settings)
    )


def _contract_with_warning(qjac: Any, cjac: Any, tape: QuantumScript) -> Any:
    """PennyLane's own chain rule, which it applies where the transform stands in a pipeline."""
    chain_rule.warn(
        "it was added to a QNode's pipeline. Epsilon holds for each gate parameter. Call "
        "pl_gradest.gradient(qnode, epsilon), or use it as the diff_method."
    )
    return contract_qjac_with_cjac(qjac, cjac, tape)


@partial(
    qml.transform,
    expand_transform=_expand,
    classical_cotransform=_contract_with_warning,
    final_transform=True,
)
def gradient(
    tape: QuantumScript,
    epsilon: float | None = None,
    delta: float = 0.05,
    **options: Unpack[DeviceOptions],
) -> Transformed:
    """Estimate all P derivatives of a circuit in about √P/ε runs of it, as a ``diff_method``.

    Under autograd, Torch and JAX, each derivative of the QNode's output is within ``epsilon``,
    however many gates share the number that it is taken by. Where that cannot be kept, it warns.
    It also transforms a QNode or a tape into its Jacobian. There are no second derivatives.

    Args:
        tape: a QNode or a tape that returns ``qml.expval``, or ``qml.probs`` on named wires.
        epsilon: the largest error allowed in any derivative.
        delta: the largest chance allowed that any derivative misses it.
        **options: those of :func:`estimate`, apart from ``method``. The QNode's device is the
            default.

    Returns:
        For a QNode, a QNode that returns the Jacobian by its trainable arguments. For a tape, the
        circuits to run and the function that turns their results into the Jacobian.

    Raises:
        TypeError: if ``epsilon`` is missing, or ``method`` is given.
        ValueError: if a measurement or a trainable parameter cannot be differentiated, or there is
            a shot vector.

    **Example**

    >>> device = qml.device("gradest.emulator", seed=1)
    >>> @qml.qnode(device, diff_method=ge.gradient, gradient_kwargs={"epsilon": 0.02})
    ... def cost(x):
    ...     qml.RY(x[0], 0)
    ...     qml.RX(x[1], 0)
    ...     return qml.expval(qml.Z(0))  # cos(x[0]) cos(x[1])
    >>> qml.grad(cost)(qml.numpy.array([0.9, 0.5])).round(1)
    array([-0.7, -0.3])
    """
    if epsilon is None or "method" in options:
        raise TypeError('Pass gradient_kwargs={"epsilon": ...}, and no method.')
    if tape.shots.has_partitioned_shots:
        raise ValueError("pl_gradest.gradient sets its own shots. Remove the shot vector.")
    call = internals.differentiation()
    device = options.pop("device", None) or (call and call.device)
    settings = GradientSettings(read_one_epsilon(epsilon), delta, options, device)
    if call is None:
        if not tape.trainable_params:
            warnings.warn(
                "The tape has no trainable_params, so it has no derivatives.", stacklevel=2
            )
        return jacobians.for_tape(tape, settings)
    return jacobians.for_interface(tape, settings, call)


@gradient.register(QuantumScript)
def _on_tape(tape: QuantumScript, *args: Any, **kwargs: Any) -> Any:
    """Transform a plain tape, without the expansion that belongs to a forward pass."""
    return gradient.tape_transform(tape, *args, **kwargs)


@gradient.register(qml.QNode)
def _on_qnode(
    qnode: qml.QNode, *args: Any, argnums: Any = None, hybrid: bool = True, **kwargs: Any
) -> qml.QNode:
    """A QNode for the Jacobian, by the arguments or, without ``hybrid``, by the parameters."""
    settings = {**dict(zip(("epsilon", "delta"), args, strict=False)), **kwargs}
    if not hybrid:
        on_device = {"device": qnode.device, **settings, "argnums": argnums, "hybrid": False}
        return gradient.generic_apply_transform(qnode, **on_device)
    differentiable = copy.copy(qnode)
    differentiable.diff_method, differentiable.gradient_kwargs = gradient, settings

    @partial(qml.transform, final_transform=True)
    def jacobian(tape: QuantumScript) -> Transformed:
        if (arguments := internals.qnode_arguments()) is None:
            # The QNode is being drawn or counted, and not called.
            return _on_tape(tape, **settings)
        return [], lambda _: jacobians.for_qnode(differentiable, *arguments, argnums)

    return jacobian(qml.QNode(qnode.func, qnode.device, interface=qnode.interface))
