"""Split one operator into an offset and at most two involutions, each with its weight."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.ops.qubit.observables import BasisStateProjector
from pennylane.pauli import PauliSentence, PauliWord
from scipy import sparse

from pl_gradest.gates import Wire, walsh_transform
from pl_gradest.observables import forms
from pl_gradest.observables.kinds.involution import Involution
from pl_gradest.observables.kinds.matrix import MatrixInvolution
from pl_gradest.observables.kinds.pauli_sum import SumInvolution
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.kinds.projector import ProjectorInvolution
from pl_gradest.observables.paulis import NEGLIGIBLE, matrix_terms

# A sum costs queries by its range as a matrix, and by its larger 1-norm as a list of words.
# The matrix takes 4^n gates, which past this width outweighs the saving.
MOST_DIAGONALISED = 6

_IDENTITY = PauliWord({})


class Split(NamedTuple):
    """``offset + sum(weight * involution)``."""

    offset: complex
    weights: dict[Involution, complex]

    def scaled(self, factor: complex) -> "Split":
        """The split of ``factor`` times the operator."""
        weights = {involution: factor * weight for involution, weight in self.weights.items()}
        return Split(factor * self.offset, weights if factor else {})

    def plus(self, other: "Split") -> "Split":
        """The split of the sum."""
        weights = dict(self.weights)
        for involution, weight in other.weights.items():
            weights[involution] = weights.get(involution, 0) + weight
        return Split(self.offset + other.offset, weights)


def _rounded(values: NDArray[Any]) -> NDArray[Any]:
    """Values of size up to 1 without their last bits, so that multiples are recognised."""
    return np.round(values * 2.0**46) / 2.0**46 + 0.0


def _sign(values: NDArray[Any]) -> float:
    """A sign that flips with the values', so that O and -O share an involution."""
    parts = np.concatenate([values.real.ravel(), values.imag.ravel()])
    return float(np.sign(parts[np.argmax(np.abs(parts) > 0.3 * np.abs(parts).max())]))


def _fingerprint(values: NDArray[Any]) -> str:
    return hashlib.sha256(_rounded(values).tobytes()).hexdigest()


def _one_word(offset: float, scale: float, terms: PauliSentence, name: str) -> Split:
    real = PauliSentence({word: value.real for word, value in terms.items()})
    return Split(offset, {}).plus(_split_real_terms(real, name).scaled(scale))


def split_diagonal(values: NDArray[np.float64], wires: tuple[Wire, ...], name: str) -> Split:
    """The split of a real diagonal matrix."""
    offset, scale = (values.max() + values.min()) / 2, (values.max() - values.min()) / 2
    if not scale:
        return Split(offset, {})
    scale *= _sign(values - offset)
    values = (values - offset) / scale
    if np.count_nonzero(np.abs(walsh_transform(values)) > NEGLIGIBLE) == 1:
        return _one_word(offset, scale, matrix_terms(sparse.diags_array(values), wires, name), name)
    return Split(offset, {MatrixInvolution(wires, _fingerprint(values), values, None): scale})


def _split_hermitian(matrix: NDArray[np.complex128], wires: tuple[Wire, ...], name: str) -> Split:
    diagonal = matrix.diagonal().real
    if np.count_nonzero(matrix) == np.count_nonzero(diagonal):
        return split_diagonal(diagonal, wires, name)
    mean, identity = diagonal.mean(), np.eye(len(matrix))
    sign = _sign(matrix - mean * identity)
    matrix = sign * (matrix - mean * identity)
    if np.count_nonzero(np.abs(matrix) > NEGLIGIBLE * np.abs(matrix).max()) == len(matrix):
        rows, columns = np.nonzero(np.abs(matrix) > NEGLIGIBLE * np.abs(matrix).max())
        if len(set(rows ^ columns)) == 1 and len(word := matrix_terms(matrix, wires, name)) == 1:
            return _one_word(mean, sign, word, name)
    values, vectors = np.linalg.eigh(matrix)
    middle, scale = (values[-1] + values[0]) / 2, (values[-1] - values[0]) / 2
    involution = MatrixInvolution(
        wires,
        _fingerprint((matrix - middle * identity) / scale),
        (values[::-1] - middle) / scale,
        vectors[:, ::-1],
    )
    return Split(mean + sign * middle, {involution: sign * scale})


def _split_real_terms(terms: PauliSentence, name: str) -> Split:
    constant = Split(terms.get(_IDENTITY, 0.0), {})
    terms = PauliSentence({word: value for word, value in terms.items() if word})
    if len(terms) <= 1:
        return constant.plus(Split(0, {PauliInvolution.of(w): v for w, v in terms.items()}))
    wires = forms.canonical(terms.wires)
    if len(wires) <= MOST_DIAGONALISED:
        return constant.plus(_split_hermitian(forms.to_matrix(terms, name).entries, wires, name))
    spelled = {"".join(word[wire] for wire in wires): value for word, value in terms.items()}
    words = tuple(sorted(spelled))
    values = np.array([spelled[word] for word in words])
    scale = np.abs(values).sum() * _sign(values)
    # Sorting makes the involution independent of the order in which the sum was written.
    involution = SumInvolution(wires, words, tuple((values / scale).tolist()))
    return constant.plus(Split(0, {involution: scale}))


def _split_terms(terms: PauliSentence, name: str) -> Split:
    """The split of Pauli terms with complex coefficients."""
    split = Split(0, {})
    for unit in (1, 1j):
        # What is left of a coefficient that is real but for rounding counts as zero.
        part = {
            word: (value / unit).real
            for word, value in terms.items()
            if abs((value / unit).real) > 10 * NEGLIGIBLE * abs(value)
        }
        split = split.plus(_split_real_terms(PauliSentence(part), name).scaled(unit))
    return split


def _split_matrix(matrix: forms.Matrix, name: str) -> Split:
    entries, split = matrix.entries, Split(0, {})
    for unit in (1, 1j):
        part = (entries / unit + (entries / unit).conj().T) / 2
        if np.abs(part).max() > 10 * NEGLIGIBLE * np.abs(entries).max():
            split = split.plus(_split_hermitian(part, matrix.wires, name).scaled(unit))
    return split


def split_form(form: PauliSentence | forms.Matrix, name: str) -> Split:
    """The split of an operator in normal form."""
    return _split_matrix(form, name) if isinstance(form, forms.Matrix) else _split_terms(form, name)


def _split_projector(op: Operator, name: str) -> Split:
    state, wires = forms.finite(op.data[0], name), tuple(op.wires)
    if isinstance(op, BasisStateProjector):
        bits = dict(zip(wires, state.real.astype(int).tolist(), strict=True))
        wires = forms.canonical(wires)
        return Split(0.5, {ProjectorInvolution(wires, tuple(bits[w] for w in wires)): -0.5})
    weight = float(np.vdot(state, state).real)
    if not weight:
        return Split(0, {})
    vector = tuple((state / np.sqrt(weight)).tolist())
    return Split(0.5, {ProjectorInvolution(wires, (0,) * len(wires), vector): -0.5}).scaled(weight)


def split_operator(op: Operator | PauliSentence, name: str) -> Split:
    """The split of any operator."""
    factor, base = forms.unscaled(op, name)
    if isinstance(base, qml.Projector) and len(base.wires) > 1:
        return _split_projector(base, name).scaled(factor)
    return split_form(forms.normal_form(base, name), name).scaled(factor)
