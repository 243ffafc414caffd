"""Gradients of variational circuits: a probe after each trainable gate, closed by the cost."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pennylane as qml
from pennylane.devices.preprocess import decompose
from pennylane.gradients.gradient_transform import contract_qjac_with_cjac
from pennylane.operation import Operator
from pennylane.ops.functions import bind_new_parameters
from pennylane.tape import QuantumScript
from scipy import sparse

from pl_gradest import internals
from pl_gradest.aliases import (
    DeviceOptions,
)
from pl_gradest.applications import autodiff
from pl_gradest.circuits.program import Program, Step, Unitary
from pl_gradest.estimation.preparations import Preparations, split_batch
from pl_gradest.estimation.run import PlannedTapes, read_options
from pl_gradest.gates import Gates, positions_of, prepare, record, relabel, wires_of
from pl_gradest.observables import forms
from pl_gradest.observables.reading import Observables
from pl_gradest.observables.splitting import Split, split_operator
from pl_gradest.planning.options import read_one_epsilon
from pl_gradest.planning.readout import allot_weighted
from pl_gradest.planning.windows import Floats
from pl_gradest.problem import Problem

Postprocessing = Callable[[Sequence[Any]], Any]


def _has_one_generator(op: Operator) -> bool:
    return len(op.data) == 1 and op.has_generator


def _expand(tape: QuantumScript, *_: Any, **__: Any) -> tuple[list[QuantumScript], Postprocessing]:
    """Write out every trainable operation until each parameter has a generator."""

    def is_ready(op: Operator) -> bool:
        return _has_one_generator(op) or not any(map(qml.math.requires_grad, op.data))

    (expanded,), postprocessing = decompose(
        tape, is_ready, skip_initial_state_prep=False, name="pl_gradest.gradient"
    )
    if expanded is not tape:
        parameters = expanded.get_parameters(trainable_only=False)
        expanded.trainable_params = qml.math.get_trainable_indices(parameters)
    return [expanded], postprocessing


def _generators(ops: Gates, trainable: Sequence[int]) -> Iterator[tuple[Gates, Split | None]]:
    """Each operation in plain gates, with its generator if its parameter is trainable."""
    wanted, start = set(trainable), 0
    for op in ops:
        indices = range(start, start + len(op.data))
        start = indices.stop
        if wanted.isdisjoint(indices):
            yield prepare([op]), None
            continue
        parts = op.decomposition() if isinstance(op, qml.Rot) else [op]
        if not all(map(_has_one_generator, parts)):
            raise ValueError(
                f"{op.name} is trainable, but has no generator. Decompose it first, or leave it "
                "out of the tape's trainable_params."
            )
        for index, part in zip(indices, parts, strict=True):
            name = f"The generator of {part.name}"
            yield (
                prepare([part]),
                split_operator(part.generator(), name) if index in wanted else None,
            )


def _gate_problem(
    pieces: Sequence[tuple[Gates, Split | None]], cost: Split, tolerances: Floats
) -> Problem:
    """With gates exp(i theta G), a derivative is -2 Im<O G>, where offsets play no part."""
    generators = [generator for _, generator in pieces if generator is not None]
    involutions = [v for split in (cost, *generators) for v in split.weights]
    used = wires_of(gate for gates, _ in pieces for gate in gates)
    labels = forms.canonical({*used, *(wire for v in involutions for wire in v.wires)})
    positions = positions_of(labels)
    steps: list[Step] = []
    for gates, generator in pieces:
        steps.append(Unitary(relabel(gates, positions)))
        steps += [v.relabel(positions) for v in (generator.weights if generator else ())]
    closing = next((involution.relabel(positions) for involution in cost.weights), None)
    scale = sum(cost.weights.values())
    rows = [row for row, generator in enumerate(generators) for _ in generator.weights]
    data = [(2 * scale * w).real for generator in generators for w in generator.weights.values()]
    weights = sparse.csr_array((data, (rows, range(len(rows)))), (len(generators), len(rows)))
    weights.eliminate_zeros()
    program = Program(len(labels), tuple(steps), closing)
    return Problem.of(labels, program, np.zeros(len(generators)), weights, tolerances)


def _read_cost(op: Any, name: str) -> Split:
    split = split_operator(op, name)
    if np.iscomplexobj(Observables.of([split]).offsets):
        raise ValueError(f"{name} is not Hermitian. Differentiate its two Hermitian parts.")
    return split


def _coefficient_slope(op: Operator, index: int, name: str) -> Split:
    """The derivative of an observable by one of its coefficients, in which it is linear."""
    ends = [
        bind_new_parameters(op, [*op.data[:index], value, *op.data[index + 1 :]])
        for value in (1.0, 0.0)
    ]
    if op.pauli_rep is None:
        raise ValueError(f"Only coefficients of Pauli words can be trained in {name}.")
    return split_operator(ends[0].pauli_rep - ends[1].pauli_rep, name)


def _problems(
    tape: QuantumScript, ops: Gates, tolerances: Floats
) -> Iterator[tuple[int, list[int], Preparations, list[Problem]]]:
    """For each measurement: the places of some derivatives, and the problem that gives them."""
    trainable, start = list(tape.trainable_params), sum(len(op.data) for op in ops)
    pieces = list(_generators(ops, trainable))
    in_gates = [place for place, index in enumerate(trainable) if index < start]
    whole = Preparations((tuple(gate for gates, _ in pieces for gate in gates),), False)
    for row, measurement in enumerate(tape.measurements):
        name = f"Measurement {row}"
        op = forms.as_operator(measurement, name)
        cost = _read_cost(op, name)
        if in_gates:
            problem = _gate_problem(pieces, cost, tolerances[in_gates])
            yield row, in_gates, Preparations(((),), False), [problem]
        own = [p for p, index in enumerate(trainable) if 0 <= index - start < len(op.data)]
        if own:
            slopes = Observables.of(
                [_coefficient_slope(op, trainable[p] - start, name) for p in own]
            )
            yield row, own, whole, Problem.expectations(slopes, tolerances[own], whole.wires)
        start += len(op.data)


def _nested(jacobian: Floats) -> Any:
    """PennyLane's form: a tuple over measurements of tuples over parameters, none of length 1."""
    rows = [
        tuple(map(np.asarray, row)) if len(row) != 1 else np.asarray(row[0]) for row in jacobian
    ]
    return tuple(rows) if len(rows) != 1 else rows[0]


@partial(
    qml.transform,
    expand_transform=_expand,
    classical_cotransform=contract_qjac_with_cjac,
    final_transform=True,
)
def gradient(
    tape: QuantumScript,
    epsilon: float | None = None,
    delta: float = 0.05,
    **options: Unpack[DeviceOptions],
) -> tuple[list[QuantumScript], Postprocessing]:
    """A ``diff_method`` that gives all P derivatives in about √P/ε runs of the ansatz.

    Under autograd and Torch, each derivative of the QNode's output by an argument is within
    ``epsilon``, however many gates share that argument. Under JAX, and for a plain tape, that
    holds for the derivative by each gate parameter. There are no second derivatives.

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
    device = options.pop("device", None) or internals.qnode_device()
    checked, backend = read_options(delta, **{**options, "device": device or "lightning.qubit"})
    parameters = tape.get_parameters()
    if any(qml.math.size(parameter) != 1 for parameter in parameters):
        raise ValueError("A trainable parameter is a batch or an array. Train single numbers.")
    epsilons = np.array([read_one_epsilon(epsilon)])
    tolerances = np.minimum(allot_weighted(autodiff.sensitivities(parameters), epsilons), epsilons)
    with qml.QueuingManager.stop_recording():
        values = [autodiff.value_of(value) for value in tape.get_parameters(trainable_only=False)]
        plain = tape.bind_new_parameters(values, range(len(values)))
        members, batched = split_batch(record(plain.operations))
        jobs = [
            (n, *job) for n, ops in enumerate(members) for job in _problems(plain, ops, tolerances)
        ]
    shared = replace(checked, delta=checked.delta / max(len(jobs), 1))
    runs = [PlannedTapes.of(*job[3:], shared, backend) for job in jobs]
    tapes = [circuit for run in runs for circuit in run.tapes]

    def decode(results: Sequence[Any]) -> Any:
        counts = iter(results if device is None else backend.execute(tapes))
        jacobian = np.zeros((len(tape.measurements), len(parameters), len(members)))
        for (member, row, places, *_), run in zip(jobs, runs, strict=True):
            jacobian[row, places, member] = run.result([next(counts) for _ in run.tapes]).values
        return _nested(jacobian if batched else jacobian[..., 0])

    return tapes if device is None else [], decode
