"""The QNode transform."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from types import FunctionType
from typing import Any, Unpack

import numpy as np
import pennylane as qml
from pennylane.tape import QuantumScript

from pl_gradest import internals
from pl_gradest.aliases import Epsilon, EstimateOptions, Transformed
from pl_gradest.checks import read_epsilon
from pl_gradest.execution import noise
from pl_gradest.execution.measurements import Measurements
from pl_gradest.execution.planned import PosedJob
from pl_gradest.execution.preparations import Preparations
from pl_gradest.execution.recombination import share_epsilon, warn_if_pipeline_recombines
from pl_gradest.execution.run import plan_jobs, read_options
from pl_gradest.gates import Wire, no_derivative
from pl_gradest.plans.machine import advising_on
from pl_gradest.plans.problem import Problem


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


def _as_returned(tape: QuantumScript, values: Sequence[Any]) -> Any:
    """A tape's result, in PennyLane's form and the interface of its parameters."""
    operators = [*tape.operations, *(m.obs for m in tape.measurements if m.obs is not None)]
    parameters = [value for op in operators for value in op.data]
    if qml.math.get_interface(*parameters) == "torch":
        values = [_refusing_torch_gradients(value, parameters) for value in values]
    return values[0] if len(values) == 1 else tuple(values)


@internals.one_thread_at_a_time()
def _estimate(
    tape: QuantumScript,
    epsilon: Epsilon,
    earlier: qml.CompilePipeline,
    device_wires: Sequence[Wire] | None,
    options: dict[str, Any],
) -> Transformed:
    """Apply the earlier transforms, and estimate what they ask for closely enough for them."""
    if tape.shots.has_partitioned_shots:
        raise ValueError("estimate_expvals sets its own shots. Remove the shot vector.")
    checked, backend = read_options(**options)
    tapes, recombine = earlier([tape])
    measured = [Measurements.read(each, device_wires) for each in tapes]
    states = [Preparations.read(each.operations) for each in tapes]
    noise.check_pipeline(earlier, [tape])
    observables = [measurements.observables for measurements in measured]

    def combine(values: Sequence[Any]) -> Any:
        rest = iter(values)
        results = [_as_returned(t, list(islice(rest, len(t.measurements)))) for t in tapes]
        return recombine(results)[0]

    count = len(tape.measurements)
    epsilons = asked = np.broadcast_to(read_epsilon(epsilon, count), count)
    if earlier and tapes:
        batches = [(len(state.each),) if state.batched else () for state in states]
        zeros = [zero for m, b in zip(measured, batches, strict=True) for zero in m.zeros(b)]
        epsilons = share_epsilon(combine, zeros, epsilons)
    shared, jobs = replace(checked, delta=checked.delta / max(len(tapes), 1)), []
    for measurements, state, read in zip(measured, states, observables, strict=True):
        own, epsilons = np.split(epsilons, [len(measurements.recipes)])
        problems = Problem.expectations(read, measurements.epsilons(own), state.wires)
        jobs.append(PosedJob(state, problems))
    with advising_on(asked):
        runs = plan_jobs(jobs, shared, backend)

    def decode(counts: Sequence[Any]) -> Any:
        rest = iter(counts)
        results = [run.result(list(islice(rest, len(run.tapes)))) for run in runs]
        return combine([v for m, r in zip(measured, results, strict=True) for v in m.values(r)])

    return noise.handed_over([circuit for run in runs for circuit in run.tapes]), decode


@partial(qml.transform, final_transform=True)
def estimate_expvals(
    tape: QuantumScript, epsilon: Epsilon, delta: float = 0.05, **options: Unpack[EstimateOptions]
) -> Transformed:
    """Make a QNode estimate its measurements, with its gates as U.

    It takes ``qml.expval``, ``qml.var``, ``qml.probs``, ``qml.density_matrix``, ``qml.purity``,
    ``qml.vn_entropy`` and ``qml.mutual_info``, and the QNode returns values in its usual shape. The
    plan sets the shots, and extra wires come from the QNode's device. The result cannot be
    differentiated: see :func:`gradient`.

    The QNode's earlier transforms become part of this one, so that epsilon holds for what the
    QNode returns even if they split its circuit and recombine the results. If they do so in a way
    that is not linear, there is a warning.

    Args:
        tape: a QNode or a tape.
        epsilon: the largest error allowed in any entry: one number, or one for each measurement.
        delta: the largest chance allowed that any value misses its epsilon.
        **options: those of :func:`estimate`. For a tape, ``device`` is the one to plan for.

    Returns:
        The transformed QNode. For a tape, the circuits to run and the function that decodes them.

    Raises:
        TypeError: if ``epsilon`` is missing, or an option is unknown.
        ValueError: as :func:`estimate`, or if a tape is given a ``checkpoint``.

    **Example**

    >>> @ge.estimate_expvals(epsilon=0.1, seed=1)
    ... @qml.qnode(qml.device("lightning.qubit"))
    ... def circuit(angle):
    ...     qml.RY(angle, 0)
    ...     return qml.expval(qml.X(0)), qml.expval(qml.Z(0))
    >>> np.round(circuit(0.5), 2)  # within 0.1 of sin 0.5 = 0.48 and cos 0.5 = 0.88
    array([0.48, 0.85])
    """
    if options.get("checkpoint") is not None:
        raise ValueError("checkpoint needs a QNode: the circuits for a tape are yours to run.")
    warn_if_pipeline_recombines()
    wires = getattr(options.get("device"), "wires", None)
    return _estimate(tape, epsilon, qml.CompilePipeline(), wires, {"delta": delta, **options})


@estimate_expvals.custom_qnode_transform
def _on_qnode(_: Any, qnode: qml.QNode, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    given = dict(zip(("epsilon", "delta"), args, strict=False), **kwargs)
    if "epsilon" not in given:
        raise TypeError("estimate_expvals needs epsilon, the largest error allowed.")
    epsilon = read_epsilon(given.pop("epsilon"), None)
    backend = read_options(**{"device": qnode.device, **given})[1]
    options = {**given, "device": backend, "seed": backend.seed}
    earlier, wires = copy.copy(qnode.compile_pipeline), qnode.device.wires
    if earlier.has_final_transform:
        raise qml.exceptions.TransformError("The QNode already has a terminal transform.")

    def estimate_expvals(tape: QuantumScript) -> Transformed:
        return _estimate(tape, epsilon, earlier, wires, options)

    qnode = copy.copy(qnode)
    qnode.device, qnode.diff_method = backend, None
    while qnode.compile_pipeline:
        qnode.compile_pipeline.pop()
    return qml.transform(estimate_expvals, final_transform=True)(qnode)


@estimate_expvals.register
def _on_function(_: FunctionType, *args: Any, **kwargs: Any) -> None:
    raise TypeError("estimate_expvals transforms a QNode. Put it above the @qml.qnode decorator.")
