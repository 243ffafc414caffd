"""A projector on one state as an involution: T flips an ancilla if the system is in that state."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence

from pl_gradest import limits
from pl_gradest.arrays import Floats
from pl_gradest.gates import Wire, invert, lower
from pl_gradest.observables.forms import check_dense
from pl_gradest.observables.kinds.involution import (
    NAME_IN_ERRORS,
    Cube,
    Event,
    Involution,
    OutcomeDecoder,
    Spelling,
)
from pl_gradest.observables.paulis import matrix_terms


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
        check_dense(len(self.wires), NAME_IN_ERRORS)
        projector = np.outer(self.state, self.state.conj())
        return matrix_terms(np.eye(len(projector)) - 2 * projector, self.wires, NAME_IN_ERRORS)

    def spelled_terms(self, whole_projectors: bool) -> tuple[Sequence[Spelling], Iterable[float]]:
        if whole_projectors and self.is_basis_projector:
            return [((), ""), (self.wires, "".join(map(str, self.bits)))], [1.0, -2.0]
        return super().spelled_terms(whole_projectors)

    @property
    def is_basis_projector(self) -> bool:
        return self.vector is None

    is_diagonal = is_basis_projector

    @property
    def is_dense(self) -> bool:
        return self.vector is not None and len(self.wires) <= limits.MAX_DENSE_WIRES

    def spectrum(self) -> tuple[Floats, NDArray[np.complex128]]:
        return np.array([-2.0]), self.state[:, None]

    def event(self) -> Event | None:
        if not self.is_basis_projector:
            return None
        value = sum(bit << wire for bit, wire in zip(self.bits, self.wires, strict=True))
        return Event((Cube(sum(1 << wire for wire in self.wires), value),), -2)

    def decoder(self, bits: tuple[Any, ...], signs: tuple[int, ...]) -> OutcomeDecoder:
        return OutcomeDecoder((), -1, None, bits, self.bits, 1)

    def _rotation(self, ancillas: Sequence[Wire]) -> tuple[list[Operator], Wire]:
        flag = qml.MultiControlledX([*self.wires, ancillas[0]], control_values=self.bits)
        if self.vector is None:
            return [flag], ancillas[0]
        return [*invert(lower([qml.StatePrep(self.state, self.wires)])), flag], ancillas[0]
