"""Evolution from one time to another: exact, by a bounded product formula, or the caller's own."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence

from pl_gradest.gates import Gates, Wire, prepare, record, relabel, required_arguments, wires_of
from pl_gradest.observables import forms
from pl_gradest.observables.evolution import hermitian_entries, hermitian_terms, to_evolution
from pl_gradest.observables.paulis import first_fit_groups
from pl_gradest.observables.splitting import MOST_DIAGONALISED
from pl_gradest.plans.program import Unitary

Interval = tuple[float, float]

_NAME = "hamiltonian"
# Past this many pairs of words, a commutator's norm is bounded, not worked out.
_MOST_PAIRS = 50_000


@dataclass(frozen=True)
class Dynamics:
    """A unitary for each interval, on labelled wires. ``error`` bounds the norm of their errors."""

    unitaries: tuple[Unitary, ...]
    error: float = 0.0

    @property
    def wires(self) -> list[Wire]:
        """Every wire that evolves."""
        return wires_of(gate for unitary in self.unitaries for gate in unitary.gates)

    def at_positions(self, positions: Mapping[Wire, int]) -> list[Unitary]:
        """The unitaries as steps of a program."""
        return [Unitary(relabel(u.gates, positions), u.repeats, u.duration) for u in self.unitaries]


def _own(function: Callable[..., Any], intervals: Sequence[Interval]) -> Dynamics:
    required = required_arguments(function)
    if not inspect.signature(function).parameters or required > 2:
        raise TypeError(f"A function for {_NAME} must take a duration, or a start and a stop time.")

    def step(start: float, stop: float) -> Unitary:
        call = partial(function, start, stop) if required == 2 else partial(function, stop - start)
        gates = prepare(record(call, _NAME), _NAME) if start != stop else ()
        return Unitary(gates, 1, abs(stop - start))

    return Dynamics(tuple(step(*interval) for interval in intervals))


def _norm(terms: PauliSentence) -> float:
    return float(sum(map(abs, terms.values())))


def _commutator(left: PauliSentence, right: PauliSentence) -> PauliSentence | None:
    return left.commutator(right) if len(left) * len(right) <= _MOST_PAIRS else None


def _error_rate(groups: Sequence[PauliSentence]) -> float:
    """One symmetric step of length h errs by at most this times h^3 (arXiv:1912.08854)."""
    rate = 0.0
    for position, group in enumerate(groups[:-1]):
        rest = PauliSentence({w: v for later in groups[position + 1 :] for w, v in later.items()})
        inner = _commutator(rest, group)
        inner_norm = 2 * _norm(rest) * _norm(group) if inner is None else _norm(inner)
        for outer, share in ((rest, 12), (group, 24)):
            nested = None if inner is None else _commutator(outer, inner)
            rate += (2 * _norm(outer) * inner_norm if nested is None else _norm(nested)) / share
    return rate


def _product_formula(
    groups: Sequence[PauliSentence], intervals: Sequence[Interval], allowed: float
) -> Dynamics:
    rate, total = _error_rate(groups), sum(abs(stop - start) for start, stop in intervals)
    *outer, middle = (to_evolution(group, _NAME) for group in groups)
    factors = [*((e, 0.5) for e in outer), (middle, 1.0), *((e, 0.5) for e in reversed(outer))]
    unitaries, error = [], 0.0
    for start, stop in intervals:
        steps = max(1, math.ceil(abs(stop - start) * math.sqrt(rate * total / allowed)))
        length = (stop - start) / steps
        gates: list[Operator] = []
        for evolution, share in factors if length else ():
            gates += evolution.gates(lambda c, w, t=share * length: [qml.RZ(2 * c * t, w)])
        unitaries.append(Unitary(tuple(gates), steps, abs(stop - start)))
        error += steps * rate * abs(length) ** 3
    return Dynamics(tuple(unitaries), error)


def _dense(matrix: forms.Matrix, intervals: Sequence[Interval]) -> Dynamics:
    energies, vectors = np.linalg.eigh(hermitian_entries(matrix, _NAME))

    def gates(time: float) -> Gates:
        unitary = vectors * np.exp(-1j * energies * time) @ vectors.conj().T
        return (qml.QubitUnitary(unitary, matrix.wires),) if time else ()

    return Dynamics(tuple(Unitary(gates(b - a), 1, abs(b - a)) for a, b in intervals))


@qml.QueuingManager.stop_recording()
def read_dynamics(hamiltonian: Any, intervals: Sequence[Interval], allowed: float) -> Dynamics:
    """The evolution over each interval. A product formula errs by at most ``allowed`` in all."""
    if callable(hamiltonian) and not isinstance(hamiltonian, forms.OPERATOR_TYPES):
        return _own(hamiltonian, intervals)
    form = forms.normal_form(forms.as_operator(hamiltonian, _NAME), _NAME)
    if isinstance(form, forms.Matrix):
        return _dense(form, intervals)
    terms = hermitian_terms(form, _NAME)
    words = [word for word in terms if word]
    groups = [
        PauliSentence({words[i]: terms[words[i]] for i in g}) for g in first_fit_groups(words)
    ]
    if len(groups) > 1 and len(terms.wires) <= MOST_DIAGONALISED:
        return _dense(forms.to_matrix(terms, _NAME), intervals)
    return _product_formula(groups or [PauliSentence({})], intervals, allowed)
