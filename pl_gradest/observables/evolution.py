"""Exact evolution by a Hermitian operator, as rotations about commuting Pauli words."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence
from pennylane.queuing import QueuingManager
from scipy import sparse

from pl_gradest import limits
from pl_gradest.gates import Gates, Wire, cancel, invert
from pl_gradest.observables import forms
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.paulis import NEGLIGIBLE, first_fit_groups, matrix_terms
from pl_gradest.observables.reading import list_operators


@dataclass(frozen=True)
class Evolution:
    """``offset + sum(coefficient * word)``, whose words commute, in the eigenbasis if given."""

    offset: float
    terms: tuple[tuple[float, PauliInvolution], ...]
    wires: tuple[Wire, ...]
    eigenvectors: bytes | None = field(default=None, repr=False)

    def relabel(self, labels: Mapping[Any, Wire] | Sequence[Wire]) -> "Evolution":
        """The same operator on other wires."""
        terms = tuple((coefficient, word.relabel(labels)) for coefficient, word in self.terms)
        return replace(self, terms=terms, wires=tuple(labels[w] for w in self.wires))

    def gates(self, rotate: Callable[[float, Wire], Sequence[Operator]]) -> list[Operator]:
        """The evolution without its offset, given the one by ``coefficient * Z(wire)``."""
        basis: Gates = ()
        if self.eigenvectors is not None:
            vectors = np.frombuffer(self.eigenvectors, complex).reshape(2 ** len(self.wires), -1)
            basis = (qml.QubitUnitary(vectors.conj().T, self.wires),)
        gates = list(basis)
        undo: Gates = ()
        for coefficient, word in self.terms:
            rotation, wire = word.rotation()
            gates += [*cancel(undo + rotation), *rotate(coefficient, wire)]
            undo = invert(rotation)
        return [*gates, *undo, *invert(basis)]


def _not_hermitian(name: str) -> ValueError:
    return ValueError(f"{name} is not Hermitian, so it generates no unitary evolution.")


def hermitian_terms(terms: PauliSentence, name: str) -> PauliSentence:
    """The terms with real coefficients, which they must have but for rounding."""
    floor = 100 * NEGLIGIBLE * max(map(abs, terms.values()), default=0.0)
    if any(abs(value.imag) > floor for value in terms.values()):
        raise _not_hermitian(name)
    return PauliSentence({word: value.real for word, value in terms.items() if value.real})


def hermitian_entries(form: forms.Matrix, name: str) -> NDArray[np.complex128]:
    """The matrix, which must be Hermitian but for rounding."""
    matrix = form.entries
    if np.abs(matrix - matrix.conj().T).max() > 100 * NEGLIGIBLE * np.abs(matrix).max():
        raise _not_hermitian(name)
    return matrix


def _commuting(terms: PauliSentence, wires: tuple[Wire, ...], basis: bytes | None) -> Evolution:
    words = tuple((value.real, PauliInvolution.of(word)) for word, value in terms.items() if word)
    return Evolution(sum(v.real for word, v in terms.items() if not word), words, wires, basis)


@QueuingManager.stop_recording()
def to_evolution(op: Operator | PauliSentence, name: str) -> Evolution:
    """The evolution by ``op``. Terms that do not commute are diagonalised as a matrix."""
    form = forms.normal_form(op, name)
    if isinstance(form, PauliSentence):
        terms = hermitian_terms(form, name)
        if len(first_fit_groups(list(terms))) <= 1:
            return _commuting(terms, forms.canonical(terms.wires), None)
        if len(terms.wires) > limits.MAX_DENSE_WIRES:
            raise ValueError(
                f"{name} has terms that do not commute on {len(terms.wires)} wires, and exact "
                f"evolution is limited to {limits.MAX_DENSE_WIRES}. Pass its terms as separate "
                "observables, or use GradientEstimation, which takes any sum."
            )
        form = forms.to_matrix(terms, name)
    matrix = hermitian_entries(form, name)
    values, basis = matrix.diagonal().real, None
    if np.count_nonzero(matrix) > np.count_nonzero(values):
        values, vectors = np.linalg.eigh(matrix)
        basis = vectors.tobytes()
    return _commuting(matrix_terms(sparse.diags_array(values), form.wires, name), form.wires, basis)


def read_evolutions(observables: Any) -> tuple[Evolution, ...]:
    """The evolution by each of a caller's observables."""
    return tuple(to_evolution(op, name) for name, op in list_operators(observables)[0].items())
