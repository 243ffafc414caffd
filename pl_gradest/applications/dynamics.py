"""Evolution from one time to another: exact, by a bounded product formula, or the caller's own."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.pauli import PauliSentence

from pl_gradest.applications.product_formulas import Formula, Formulas, formulas
from pl_gradest.gates import (
    Gates,
    Wire,
    effort,
    prepare,
    record,
    relabel,
    required_arguments,
    wires_of,
)
from pl_gradest.observables import forms
from pl_gradest.observables.evolution import hermitian_entries, hermitian_terms
from pl_gradest.observables.paulis import first_fit_groups
from pl_gradest.observables.splitting import MOST_DIAGONALISED
from pl_gradest.plans.program import Unitary

Interval = tuple[float, float]

_NAME = "hamiltonian"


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


def _product_formula(formula: Formula, intervals: Sequence[Interval], allowed: float) -> Dynamics:
    durations = [stop - start for start, stop in intervals]
    unitaries, error = [], 0.0
    for duration, steps in zip(durations, formula.steps(durations, allowed), strict=True):
        gates = formula.gates(duration / steps) if duration else ()
        unitaries.append(Unitary(gates, steps, abs(duration)))
        error += steps * formula.error(duration / steps)
    return Dynamics(tuple(unitaries), error)


def _dense(matrix: forms.Matrix, intervals: Sequence[Interval]) -> Dynamics:
    energies, vectors = np.linalg.eigh(hermitian_entries(matrix, _NAME))

    def gates(time: float) -> Gates:
        unitary = vectors * np.exp(-1j * energies * time) @ vectors.conj().T
        return (qml.QubitUnitary(unitary, matrix.wires),) if time else ()

    return Dynamics(tuple(Unitary(gates(b - a), 1, abs(b - a)) for a, b in intervals))


@qml.QueuingManager.stop_recording()
def read_dynamics(
    hamiltonian: Any, intervals: Sequence[Interval], allowed: float, formulas: Formulas = formulas
) -> Dynamics:
    """The evolution over each interval. A product formula errs by at most ``allowed`` in all."""
    if callable(hamiltonian) and not isinstance(hamiltonian, forms.OPERATOR_TYPES):
        return _own(hamiltonian, intervals)
    form = forms.normal_form(forms.as_operator(hamiltonian, _NAME), _NAME)
    if isinstance(form, forms.Matrix):
        return _dense(form, intervals)
    terms = hermitian_terms(form, _NAME)
    words = [word for word in terms if word]
    if len(terms.wires) <= MOST_DIAGONALISED and len(first_fit_groups(words)) > 1:
        return _dense(forms.to_matrix(terms, _NAME), intervals)
    durations = [stop - start for start, stop in intervals]
    formula = min(
        formulas(PauliSentence({word: terms[word] for word in words})),
        key=lambda each: sum(each.steps(durations, allowed)) * effort(each.gates(1.0)),
    )
    return _product_formula(formula, intervals, allowed)
