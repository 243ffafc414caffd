"""The transform: as a ``diff_method``, on a QNode, and on a plain tape."""

import copy
import warnings
from collections.abc import Sequence
from functools import partial
from operator import itemgetter
from typing import Any, Unpack

import numpy as np
import pennylane as qml
from pennylane.gradients.gradient_transform import contract_qjac_with_cjac
from pennylane.measurements import ExpectationMP
from pennylane.tape import QuantumScript

from pl_gradest import internals
from pl_gradest.aliases import DeviceOptions
from pl_gradest.applications.gradient import chain_rule, jacobians, qnodes
from pl_gradest.applications.gradient.expansion import expand, stacked
from pl_gradest.applications.gradient.jacobians import Postprocessing, Request
from pl_gradest.applications.gradient.values import hides_variables, is_varying, numbers_in, peek
from pl_gradest.planning.options import read_one_epsilon


def _is_supported(tape: QuantumScript) -> bool:
    expectations = all(isinstance(m, ExpectationMP) for m in tape.measurements)
    return expectations and not tape.shots.has_partitioned_shots


def _passes_results_on(call: internals.Execution) -> bool:
    """Whether the QNode's own transforms only rearrange the results, by a trial on random ones."""
    if not all(map(_is_supported, call.tapes)):
        return True
    rng = np.random.default_rng(0)
    trials = [
        [rng.uniform(0.1, 0.9, tape.batch_size or ()) for _ in tape.measurements]
        for tape in call.tapes
    ]
    results = tuple(tuple(trial) if len(trial) > 1 else trial[0] for trial in trials)
    given = np.concatenate([np.ravel(value) for value in numbers_in(trials)])
    with qml.QueuingManager.stop_recording():
        returned = [peek(value) for value in numbers_in(call.postprocessing(results))]
    return all(value is not None and np.isin(value, given).all() for value in returned)


@internals.one_thread_at_a_time()
def _expand(
    tape: QuantumScript, *_: Any, **settings: Any
) -> tuple[list[QuantumScript], Postprocessing]:
    """In the forward pass, give PennyLane the parameters by which we can differentiate."""
    callers, call = chain_rule.variables(tape), internals.execution()
    # What is not supported is refused in the backward pass, if PennyLane sees a reason for one.
    needed = _is_supported(tape) or any(map(hides_variables, tape.operations))
    if not (callers and needed) or call is None:
        return [tape], itemgetter(0)
    if tape is call.tapes[0] and not _passes_results_on(call):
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
) -> tuple[list[QuantumScript], Postprocessing]:
    """A ``diff_method`` that gives all P derivatives in about √P/ε runs of the ansatz.

    Under autograd, Torch and JAX, each derivative of the QNode's output is within ``epsilon``,
    however many gates share the number that it is taken by. Where that cannot be kept, it warns.
    It also transforms a QNode or a tape into its Jacobian. There are no second derivatives.

    Args:
        tape: a circuit that returns ``qml.expval`` measurements.
        epsilon: the largest error allowed.
        delta: the largest chance allowed that any derivative misses it.
        **options: those of :func:`estimate`, apart from ``method``. The QNode's device is the
            default.

    **Example**

    >>> device = qml.device("gradest.emulator", seed=1)
    >>> @qml.qnode(device, diff_method=ge.gradient, gradient_kwargs={"epsilon": 0.05})
    ... def cost(x):
    ...     qml.RY(x[0], 0)
    ...     qml.RX(x[1], 0)
    ...     return qml.expval(qml.Z(0))
    >>> slopes = qml.grad(cost)(qml.numpy.array([0.5, 0.0]))
    >>> np.allclose(slopes, [-np.sin(0.5), 0], atol=0.05)
    True
    """
    if epsilon is None or "method" in options:
        raise TypeError('Pass gradient_kwargs={"epsilon": ...}, and no method.')
    if tape.shots.has_partitioned_shots:
        raise ValueError("pl_gradest.gradient sets its own shots. Remove the shot vector.")
    call = internals.differentiation()
    device = options.pop("device", None) or (call and call.device)
    request = Request(read_one_epsilon(epsilon), delta, options, device)
    if call is None:
        if not tape.trainable_params:
            warnings.warn(
                "The tape has no trainable_params, so it has no derivatives.", stacklevel=2
            )
        return jacobians.for_tape(tape, request)
    return jacobians.for_interface(tape, request, call)


@gradient.register(QuantumScript)
def _on_tape(tape: QuantumScript, *args: Any, **kwargs: Any) -> Any:
    """Without the expansion, which belongs to the forward pass."""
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
    def jacobian(tape: QuantumScript) -> tuple[Sequence[QuantumScript], Postprocessing]:
        if (arguments := internals.qnode_arguments()) is None:
            # The QNode is being drawn or counted, and not called.
            return _on_tape(tape, **settings)
        return [], lambda _: qnodes.jacobian(differentiable, *arguments, argnums)

    return jacobian(qml.QNode(qnode.func, qnode.device, interface=qnode.interface))
