r"""Involutions :math:`V = T^\dagger Z_w T`, each given by a circuit T and a wire w.

Ancillas start in zero. The mean of V is then that of the observable it stands for, rescaled to
[-1, 1]. ``docs/algorithm.md`` lists the constructions.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord
from pennylane.queuing import QueuingManager
from scipy import sparse

from pl_gradest.gates import Gates, Wire, cancel, invert, lower
from pl_gradest.observables.clifford import to_z_basis
from pl_gradest.observables.forms import canonical, check_dense
from pl_gradest.observables.paulis import matrix_terms

_NAME = "An observable"


@dataclass(frozen=True)
class Involution(ABC):
    """A Hermitian unitary on ``wires`` and :attr:`num_ancillas` more."""

    wires: tuple[Wire, ...]

    @property
    def num_ancillas(self) -> int:
        """How many ancillas T needs."""
        return 0

    @property
    @abstractmethod
    def rough_gates(self) -> int:
        """About how many passes over a state vector T takes, without building it."""

    @abstractmethod
    def terms(self) -> PauliSentence:
        """The observable that this stands for: the block of V with all ancillas at zero."""

    def diagonal(self) -> NDArray[np.float64] | None:
        """That observable's value in each basis state, if it is known as such a table."""
        return None

    @abstractmethod
    def _rotation(self, ancillas: Sequence[Wire]) -> tuple[list[Operator], Wire]: ...

    def rotation(self, ancillas: Sequence[Wire] = ()) -> tuple[Gates, Wire]:
        """T in plain gates, and w."""
        with QueuingManager.stop_recording():
            gates, wire = self._rotation(ancillas[: self.num_ancillas])
        return lower(gates), wire

    def relabel(self, labels: Mapping[Any, Wire] | Sequence[Wire]) -> Self:
        """The same involution on other wires."""
        return replace(self, wires=tuple(labels[wire] for wire in self.wires))


@dataclass(frozen=True)
class PauliInvolution(Involution):
    """A Pauli word, one of ``letters`` on each wire."""

    letters: str

    @classmethod
    def of(cls, word: Mapping[Wire, str]) -> Self:
        """The involution of a word other than the identity."""
        wires = canonical(word)
        return cls(wires, "".join(word[wire] for wire in wires))

    @property
    def word(self) -> PauliWord:
        """The word itself."""
        return PauliWord(dict(zip(self.wires, self.letters, strict=True)))

    @property
    def masks(self) -> tuple[int, int]:
        """For a word on positions: a bit for each wire with X or Y, and for each with Z or Y."""
        pairs = list(zip(self.wires, self.letters, strict=True))
        flips, signs = (sum(1 << w for w, letter in pairs if letter != other) for other in "ZX")
        return flips, signs

    @property
    def rough_gates(self) -> int:
        return 2 * len(self.letters) - self.letters.count("Z") - 1

    def terms(self) -> PauliSentence:
        return PauliSentence({self.word: 1.0})

    def _rotation(self, ancillas: Sequence[Wire]) -> tuple[list[Operator], Wire]:
        gates = [
            gate
            for pair in zip(self.letters, self.wires, strict=True)
            for gate in to_z_basis(*pair)
        ]
        return gates + [qml.CNOT(pair) for pair in pairwise(self.wires)], self.wires[-1]


@dataclass(frozen=True)
class MatrixInvolution(Involution):
    """A Hermitian matrix whose spectrum reaches from -1 to 1."""

    fingerprint: Hashable
    eigenvalues: NDArray[np.float64] = field(compare=False, repr=False)
    eigenvectors: NDArray[np.complex128] | None = field(compare=False, repr=False)
    """In the order of descending eigenvalues; None for a diagonal matrix."""

    @property
    def num_ancillas(self) -> int:
        # Equally many +1 and -1, in that order, are already Z on the first wire.
        signs = np.repeat([1, -1], len(self.eigenvalues) // 2)
        return 0 if np.abs(self.eigenvalues - signs).max() < 1e-13 else 1

    @property
    def angles(self) -> NDArray[np.float64]:
        """The ancilla's RY angle for each eigenvector."""
        return np.arccos(np.clip(self.eigenvalues, -1, 1))

    @property
    def rough_gates(self) -> int:
        return len(self.eigenvalues) * (2 * self.num_ancillas + 4 * (self.eigenvectors is not None))

    def terms(self) -> PauliSentence:
        vectors = self.eigenvectors
        if vectors is None:
            return matrix_terms(sparse.diags_array(self.eigenvalues), self.wires, _NAME)
        return matrix_terms(vectors * self.eigenvalues @ vectors.conj().T, self.wires, _NAME)

    def diagonal(self) -> NDArray[np.float64] | None:
        return self.eigenvalues if self.eigenvectors is None else None

    def _rotation(self, ancillas: Sequence[Wire]) -> tuple[list[Operator], Wire]:
        gates = []
        if self.eigenvectors is not None:
            gates.append(qml.QubitUnitary(self.eigenvectors.conj().T, self.wires))
        if not ancillas:
            return gates, self.wires[0]
        return [*gates, qml.SelectPauliRot(self.angles, self.wires, ancillas[0], "Y")], ancillas[0]


@dataclass(frozen=True)
class ProjectorInvolution(Involution):
    """1 - 2|s><s|, where s is the basis state ``bits`` or, if given, ``vector``."""

    bits: tuple[int, ...]
    vector: tuple[complex, ...] | None = field(default=None, repr=False)

    @property
    def num_ancillas(self) -> int:
        return 1

    @property
    def state(self) -> NDArray[np.complex128]:
        """The amplitudes of s."""
        if self.vector is not None:
            return np.array(self.vector)
        state = np.zeros((2,) * len(self.bits), dtype=complex)
        state[self.bits] = 1
        return state.ravel()

    @property
    def rough_gates(self) -> int:
        return 1 if self.vector is None else 4 * len(self.vector)

    def terms(self) -> PauliSentence:
        check_dense(len(self.wires), _NAME)
        projector = np.outer(self.state, self.state.conj())
        return matrix_terms(np.eye(len(projector)) - 2 * projector, self.wires, _NAME)

    def _rotation(self, ancillas: Sequence[Wire]) -> tuple[list[Operator], Wire]:
        flag = qml.MultiControlledX([*self.wires, ancillas[0]], control_values=self.bits)
        if self.vector is None:
            return [flag], ancillas[0]
        return [*invert(lower([qml.StatePrep(self.state, self.wires)])), flag], ancillas[0]


@dataclass(frozen=True)
class SumInvolution(Involution):
    """A sum of Pauli words whose ``weights`` have absolute sum 1, as PREP^-1 SELECT PREP.

    Each word has a letter, perhaps ``I``, for every wire.
    """

    words: tuple[str, ...]
    weights: tuple[float, ...]

    @property
    def num_ancillas(self) -> int:
        return 1 + (len(self.words) - 1).bit_length()

    @property
    def rough_gates(self) -> int:
        return sum(4 + 3 * (len(word) - word.count("I")) for word in self.words)

    def parts(self) -> Iterator[tuple[PauliInvolution, float]]:
        """Each word, with its weight."""
        for word, weight in zip(self.words, self.weights, strict=True):
            wires = tuple(w for w, letter in zip(self.wires, word, strict=True) if letter != "I")
            yield PauliInvolution(wires, word.replace("I", "")), weight

    def terms(self) -> PauliSentence:
        return PauliSentence({part.word: weight for part, weight in self.parts()})

    def prep_angles(self) -> list[NDArray[np.float64]]:
        """PREP: for each index wire, its RY angle for every value of the wires before it."""
        levels = self.num_ancillas - 1
        masses = np.pad(np.abs(self.weights), (0, 2**levels - len(self.words)))
        halves = (np.sqrt(masses.reshape(2**level, 2, -1).sum(axis=2)) for level in range(levels))
        return [2 * np.arctan2(half[:, 1], half[:, 0]) for half in halves]

    def _rotation(self, ancillas: Sequence[Wire]) -> tuple[list[Operator], Wire]:
        flag, *index = ancillas
        first, *later = self.prep_angles()
        gates = [qml.RY(first[0], index[0])]
        gates += [qml.SelectPauliRot(a, index[:n], index[n], "Y") for n, a in enumerate(later, 1)]
        undo: Gates = ()
        for position, (part, weight) in enumerate(self.parts()):
            rotation, parity = part.rotation()
            values = [*map(int, np.binary_repr(position, len(index))), int(weight > 0)]
            gates.extend(cancel(undo + rotation))
            gates.append(qml.MultiControlledX([*index, parity, flag], control_values=values))
            undo = invert(rotation)
        return gates, flag
