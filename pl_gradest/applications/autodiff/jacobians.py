"""Estimate a Jacobian: for an interface's backward pass, of a plain tape, or of a QNode."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import autograd
import numpy as np
import pennylane as qml
from autograd.core import make_vjp
from autograd.tracer import getval, isbox
from pennylane.exceptions import QuantumFunctionError
from pennylane.operation import Operator
from pennylane.queuing import QueuingManager
from pennylane.tape import QuantumScript
from scipy import sparse

from pl_gradest import internals
from pl_gradest.aliases import Transformed
from pl_gradest.applications.autodiff import chain_rule
from pl_gradest.applications.autodiff.expansion import expand, is_supported, output_shape
from pl_gradest.applications.autodiff.problems import JacobianPart, jacobian_parts
from pl_gradest.applications.autodiff.traced import is_torch, is_varying, numbers_in
from pl_gradest.arrays import Floats
from pl_gradest.checks import UnsuitableMethodError
from pl_gradest.execution.planned import PosedJob
from pl_gradest.execution.run import plan_jobs, read_options
from pl_gradest.gates import GRADIENT_ITSELF, constant_operator, rebind, to_constant
from pl_gradest.methods.gradient import GradientSchedule
from pl_gradest.methods.table import Candidate, Planner, candidates
from pl_gradest.plans.machine import advising_on
from pl_gradest.plans.options import Options
from pl_gradest.plans.problem import Problem

_Rewritten = tuple[QuantumScript, dict[int, float]]
"""A rewritten tape, and the tolerance of the derivative by the parameter at each index."""


@dataclass(frozen=True)
class GradientSettings:
    """What the caller asks of the derivatives, and where they are to be measured."""

    epsilon: float
    delta: float
    options: Mapping[str, Any]
    device: Any
    """None if the caller runs the circuits."""


def _value_of(parameter: Any) -> Any:
    """The plain value of a parameter of a first derivative."""
    if isbox(parameter):
        parameter = parameter._value
    value = to_constant(parameter, GRADIENT_ITSELF)
    return value[()] if isinstance(value, np.ndarray) else value


def _split_like(vector: Any, arrays: Sequence[Any]) -> list[Any]:
    """The last axis of ``vector``, cut and shaped like each of the arrays in turn."""
    stops = np.cumsum([np.size(array) for array in arrays])
    return [
        vector[..., stop - np.size(array) : stop].reshape((*vector.shape[:-1], *np.shape(array)))
        for array, stop in zip(arrays, stops, strict=True)
    ]


def _mapped(tape: QuantumScript, function: Callable[[Operator], Operator]) -> QuantumScript:
    """Apply ``function`` to each gate of the tape, and then to each observable."""
    if refused := [m for m in tape.measurements if not is_supported(m)]:
        raise ValueError(
            "Only qml.expval of an operator and qml.probs on named wires, as in "
            f"qml.probs(wires=[0, 1]), can be differentiated; got {refused[0]!r}."
        )
    gates = list(map(function, tape.operations))
    measurements = [m if m.obs is None else type(m)(function(m.obs)) for m in tape.measurements]
    return QuantumScript(gates, measurements)


def _sizes(tape: QuantumScript) -> list[int]:
    """How many outputs each measurement has: one, or one for each outcome of ``qml.probs``."""
    return [math.prod(output_shape(measurement)) for measurement in tape.measurements]


def _bound(tape: QuantumScript, values: Sequence[Any]) -> QuantumScript:
    left = iter(values)
    return _mapped(tape, lambda op: rebind(op, [next(left) for _ in op.data]))


def _parts(members: Sequence[_Rewritten]) -> tuple[list[tuple[int, JacobianPart]], int]:
    """The runs that the Jacobians need, each with its member, and how many rows share delta.

    Each row has its own share, since Torch may ask for the rows in separate passes.
    """
    parts = []
    for member, (tape, tolerances) in enumerate(members):
        plain = _bound(tape, list(map(_value_of, tape.get_parameters(trainable_only=False))))
        parts += [(member, part) for part in jacobian_parts(plain, tolerances)]
    return parts, max(sum(len(part.rows) for _, part in parts), 1)


def _plan(
    members: Sequence[_Rewritten], settings: GradientSettings, skipped: Collection[int] = ()
) -> tuple[list[QuantumScript], Callable[[Sequence[Any]], list[Floats]]]:
    """The circuits, and what turns their counts into each member's Jacobian.

    A Jacobian has a row for each output, and a column for each trainable parameter. The rows in
    ``skipped`` are not needed.
    """
    device = settings.device or "lightning.qubit"
    options, backend = read_options(settings.delta, device, **settings.options)
    parts, rows = _parts(members)
    shared = replace(options, delta=options.delta / rows)
    parts = [(member, part) for member, part in parts if not set(part.rows).issubset(skipped)]
    jobs = [PosedJob(part.preparations, part.problems) for _, part in parts]
    with advising_on(settings.epsilon):
        runs = plan_jobs(jobs, shared, backend)
    circuits = [circuit for run in runs for circuit in run.tapes]

    def decode(results: Sequence[Any]) -> list[Floats]:
        counts = iter(results if settings.device is None else backend.execute(circuits))
        found = [np.zeros((sum(_sizes(t)), len(t.par_info))) for t, _ in members]
        for (member, part), run in zip(parts, runs, strict=True):
            values = run.result([next(counts) for _ in run.tapes]).values
            found[member][np.ix_(part.rows, part.indices)] = np.outer(part.signs, values)
        return [f[:, list(t.trainable_params)] for f, (t, _) in zip(found, members, strict=True)]

    return circuits if settings.device is None else [], decode


def _nested(jacobian: Any, tape: QuantumScript) -> Any:
    """PennyLane's form: a tuple over measurements of tuples over parameters, none of length 1.

    The axes of ``jacobian`` are the batch, if there is one, the outputs and the parameters.
    """
    bounds = pairwise(accumulate(_sizes(tape), initial=0))
    places = [slice(start, stop) if stop - start > 1 else start for start, stop in bounds]
    rows = [tuple(jacobian[..., place, n] for n in range(jacobian.shape[-1])) for place in places]
    bare = [row if len(row) != 1 else row[0] for row in rows]
    return tuple(bare) if len(bare) != 1 else bare[0]


@internals.one_thread_at_a_time()
@QueuingManager.stop_recording()
def for_interface(
    tape: QuantumScript, settings: GradientSettings, call: internals.Differentiation
) -> Transformed:
    """The derivatives by the parameters of a rewritten tape, for the interface's chain rule."""
    # An output that the backward pass weights by a constant zero needs no circuits.
    weights = [w for w in numbers_in(call.cotangent_of(tape)) if w is not None]
    entries = [] if any(map(is_varying, weights)) else [e for w in weights for e in w.ravel()]
    skipped = {row for row, entry in enumerate(entries) if not entry}
    share = replace(settings, delta=settings.delta / len(call.tapes))
    tolerances = chain_rule.tolerances(tape, settings.epsilon)
    circuits, decode = _plan([(tape, tolerances)], share, skipped)

    def postprocessing(results: Sequence[Any]) -> Any:
        (jacobian,) = decode(results)
        if tensors := list(filter(is_torch, tape.get_parameters())):
            from pl_gradest.applications.autodiff.torch_graph import first_order

            jacobian = first_order(jacobian, tensors)
        return _nested(jacobian, tape)

    return circuits, postprocessing


def _trainable_values(tape: QuantumScript, values: Sequence[Any]) -> dict[int, Any]:
    """Arrays of integers, such as a basis state, have no derivative and are passed over."""
    trainable = {}
    for index in tape.trainable_params:
        value, op = np.asarray(values[index]), tape.par_info[index]["op"]
        if value.dtype.kind not in "biuf" or (value.size > 1 and op.batch_size):
            raise ValueError(
                f"A trainable parameter of {op.name} is complex or a batch. Leave it out of the "
                "tape's trainable_params, or differentiate a QNode."
            )
        if value.dtype.kind == "f" or not value.ndim:
            trainable[index] = value.astype(float)
    return trainable


def _traced(
    build: Callable[..., QuantumScript], arrays: Sequence[Any], epsilon: float
) -> tuple[list[_Rewritten], list[sparse.csr_array]]:
    """Rewrite the tape that is built from some arrays, and read each member's chain rule."""
    vector, tapes = np.concatenate([[], *(array.ravel() for array in arrays)]), []

    def trace(boxed: Any) -> Any:
        tapes.extend(expand(build(*_split_like(boxed, arrays))))
        return boxed

    make_vjp(trace, vector)
    chains = [chain_rule.autograd_rows(tape.get_parameters(), len(vector)) for tape in tapes]
    pairs = zip(tapes, chains, strict=True)
    return [(t, chain_rule.allot(chain, t.trainable_params, epsilon)) for t, chain in pairs], chains


def _as_function(tape: QuantumScript) -> tuple[Callable[..., QuantumScript], list[Any]]:
    """A function that builds the tape from its trainable parameters, and their present values."""
    constant = _mapped(tape, lambda op: constant_operator(op, GRADIENT_ITSELF))
    values = constant.get_parameters(trainable_only=False)
    trainable = _trainable_values(tape, values)

    def build(*arrays: Any) -> QuantumScript:
        given = dict(zip(trainable, arrays, strict=True))
        return _bound(constant, [given.get(n, value) for n, value in enumerate(values)])

    return build, list(trainable.values())


@internals.one_thread_at_a_time()
@QueuingManager.stop_recording()
def for_tape(tape: QuantumScript, settings: GradientSettings) -> Transformed:
    """The derivatives by each entry of a tape's trainable parameters, traced by autograd."""
    members, chains = _traced(*_as_function(tape), settings.epsilon)
    circuits, decode = _plan(members, settings)

    def postprocessing(results: Sequence[Any]) -> Any:
        found = [(chain @ j.T).T for chain, j in zip(chains, decode(results), strict=True)]
        return _nested(np.stack(found) if tape.batch_size else found[0], tape)

    return circuits, postprocessing


@QueuingManager.stop_recording()
def jacobian_planner(
    circuit: qml.QNode | QuantumScript, args: Sequence[Any], kwargs: dict[str, Any], epsilon: float
) -> Planner:
    """Price the Jacobian of a tape, or of a QNode by its positional arguments."""
    if isinstance(circuit, QuantumScript):
        build, arrays = _as_function(circuit)
    else:
        build = partial(qml.workflow.construct_tape(circuit), **kwargs)
        arrays = [to_constant(value, "pl_gradest.jobs.gradient").astype(float) for value in args]
    parts, rows = _parts(_traced(build, arrays, epsilon)[0])

    def planner(options: Options) -> list[Candidate]:
        if options.method != "gradient":
            raise UnsuitableMethodError("Only method='gradient' estimates a circuit's derivatives.")
        if options.min_success is not None:
            raise ValueError("A circuit's derivatives allow no post-selection. Omit min_success.")
        shared = replace(options, delta=options.delta / rows)
        with advising_on(epsilon):
            runs = [candidates(part.problems, shared)[0] for _, part in parts]
        if len(runs) == 1:
            return runs
        schedules = [run.schedule for run in runs if isinstance(run.schedule, GradientSchedule)]
        if any(schedule.fused for schedule in schedules):
            raise ValueError(
                "The measurements have trainable coefficients, which take runs of another kind. "
                "Leave them out of the arguments or trainable_params, and price their operators "
                "as observables."
            )
        groups = tuple(group for schedule in schedules for group in schedule.groups)
        wires = max((run.problem.system_wires for run in runs), default=0)
        whole = GradientSchedule(groups, fused=False, machine=options.machine)
        return [Candidate(Problem((), None, wires), whole)]

    return planner


def _autograd_jacobian(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """One pass for all arguments and measurements, so that each derivative is estimated once."""
    values = [to_constant(value, GRADIENT_ITSELF) for value in arguments]
    several, outputs = False, list[Any]()

    def of_one_vector(vector: Any) -> Any:
        nonlocal several
        result = function(*_split_like(vector, values))
        several = isinstance(result, tuple)
        outputs.extend(result if several else [result])
        return qml.math.concatenate([qml.math.reshape(output, (-1,)) for output in outputs])

    vector = np.concatenate([value.ravel() for value in values]).astype(float)
    blocks = _split_like(autograd.jacobian(of_one_vector)(vector).T, list(map(getval, outputs)))
    rows = [tuple(_split_like(np.moveaxis(block, 0, -1), values)) for block in blocks]
    return tuple(rows) if several else rows[0]


def for_qnode(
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
