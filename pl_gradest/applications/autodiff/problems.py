"""The problems whose values are the derivatives of a rewritten tape with plain parameters."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pennylane as qml
from pennylane.measurements import ProbabilityMP
from pennylane.operation import Operator
from pennylane.ops import Adjoint, Controlled, Pow
from pennylane.tape import QuantumScript
from scipy import sparse

from pl_gradest.applications.autodiff.expansion import is_ready
from pl_gradest.applications.autodiff.operations import Parametrised
from pl_gradest.applications.autodiff.traced import NotDifferentiableError, is_weighted, summands
from pl_gradest.arrays import Floats
from pl_gradest.execution.preparations import Preparations
from pl_gradest.gates import Gates, positions_of, prepare, record, relabel, wires_of
from pl_gradest.observables import forms
from pl_gradest.observables.arrays import split_entries
from pl_gradest.observables.reading import Observables
from pl_gradest.observables.splitting import Split, split_operator
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program, Step, Unitary


class JacobianPart(NamedTuple):
    """Derivatives by the tape's parameters at ``indices``, of the outputs at ``rows``.

    The derivatives of each such output are its entry of ``signs`` times the problem's values.
    """

    rows: list[int]
    signs: list[int]
    indices: list[int]
    preparations: Preparations
    problems: list[Problem]


def _generator(op: Operator, index: int) -> tuple[Operator, bool]:
    """The G for which the derivative of U is i G U, or i U G if the second value is true."""
    if isinstance(op, Parametrised):
        return op.generator_of(index), False
    if isinstance(op, Adjoint):
        generator, before = _generator(op.base, index)
        return qml.s_prod(-1, generator), not before
    if isinstance(op, Controlled):
        generator, before = _generator(op.base, index)
        projector = qml.Projector(list(map(int, op.control_values)), op.control_wires)
        return qml.prod(projector, generator), before
    if isinstance(op, Pow) and not op.has_generator:
        raise NotDifferentiableError(op)
    return op.generator(), False


def _pieces(ops: Gates, wanted: Collection[int]) -> Iterator[Gates | Split]:
    """The circuit in plain gates, with the generator of each wanted parameter in its place."""
    start = 0
    for op in ops:
        own = [index for index in range(len(op.data)) if start + index in wanted]
        start += len(op.data)
        if own and not is_ready(op):
            raise NotDifferentiableError(op)
        found = [_generator(op, index) for index in own]
        splits = [split_operator(g, f"The generator of {op.name}") for g, _ in found]
        before = any(before for _, before in found)
        yield from [*splits, prepare([op])] if before else [prepare([op]), *splits]


def _gate_problem(pieces: Sequence[Gates | Split], cost: Split, tolerances: Floats) -> Problem:
    """With gates exp(i theta G), a derivative is -2 Im<O G>, where offsets play no part."""
    generators = [piece for piece in pieces if isinstance(piece, Split)]
    involutions = [v for split in (cost, *generators) for v in split.weights]
    used = wires_of(_gates(pieces))
    labels = forms.canonical({*used, *(wire for v in involutions for wire in v.wires)})
    positions = positions_of(labels)
    steps: list[Step] = []
    for piece in pieces:
        if isinstance(piece, Split):
            steps += [involution.relabel(positions) for involution in piece.weights]
        else:
            steps.append(Unitary(relabel(piece, positions)))
    closing = next((involution.relabel(positions) for involution in cost.weights), None)
    scale = sum(cost.weights.values())
    rows = [row for row, generator in enumerate(generators) for _ in generator.weights]
    data = [(2 * scale * w).real for generator in generators for w in generator.weights.values()]
    weights = sparse.csr_array((data, (rows, range(len(rows)))), (len(generators), len(rows)))
    weights.eliminate_zeros()
    program = Program(len(labels), tuple(steps), closing)
    return Problem.of(labels, program, np.zeros(len(generators)), weights, tolerances)


def _gates(pieces: Sequence[Gates | Split]) -> Gates:
    return tuple(gate for piece in pieces if not isinstance(piece, Split) for gate in piece)


def _read_cost(op: Operator, name: str) -> Split:
    split = split_operator(op, name)
    if np.iscomplexobj(Observables.of([split]).offsets):
        raise ValueError(f"{name} is not Hermitian. Differentiate its two Hermitian parts.")
    return split


def _slopes(op: Operator, start: int, wanted: Collection[int], name: str) -> dict[int, Split]:
    """The derivative of an observable by each wanted weight. Its parameters begin at ``start``."""
    slopes = {}
    for term in summands(op):
        for index in range(start, start + len(term.data)):
            if index in wanted:
                if index > start or not is_weighted(term):
                    raise NotDifferentiableError(term)
                slopes[index] = split_operator(term.base, name)
        start += len(term.data)
    return slopes


def jacobian_parts(tape: QuantumScript, tolerances: Mapping[int, float]) -> Iterator[JacobianPart]:
    """The runs for the derivative by the parameter at each index, to its tolerance."""
    ops = record(tape.operations, "the circuit")
    pieces, start = list(_pieces(ops, tolerances)), sum(len(op.data) for op in ops)
    in_gates = sorted(index for index in tolerances if index < start)
    whole = Preparations((_gates(pieces),), False)
    row = 0
    for position, measurement in enumerate(tape.measurements):
        name, op = f"Measurement {position}", measurement.obs
        own = range(start, start := start + len(op.data if op is not None else ()))
        if not isinstance(measurement, ProbabilityMP):
            slopes, costs = _slopes(op, own.start, tolerances, name), [_read_cost(op, name)]
        elif any(index in tolerances for index in own):
            raise NotDifferentiableError(op, "it sets the basis of qml.probs")
        else:
            slopes, costs = {}, split_entries(measurement, name)[0]
        # The two outcomes of one wire have opposite derivatives, so one run serves both.
        signs = [1, -1] if len(costs) == 2 else [1]
        for cost in costs[:: len(signs)]:
            rows = list(range(row, row := row + len(signs)))
            if in_gates:
                problem = _gate_problem(pieces, cost, np.array([tolerances[i] for i in in_gates]))
                yield JacobianPart(rows, signs, in_gates, Preparations(((),), False), [problem])
        if slopes:
            observables = Observables.of(list(slopes.values()))
            epsilon = np.array([tolerances[index] for index in slopes])
            problems = Problem.expectations(observables, epsilon, whole.wires)
            yield JacobianPart(rows, signs, list(slopes), whole, problems)
