"""A Hermitian matrix as an involution.

T changes to the matrix's eigenbasis, and rotates an ancilla about Y by arccos(lambda) for each
eigenvalue lambda. The ancilla's Z then has the mean lambda.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence
from scipy import sparse

from pl_gradest.arrays import Floats
from pl_gradest.gates import Wire
from pl_gradest.observables.kinds.involution import NAME_IN_ERRORS, Involution
from pl_gradest.observables.paulis import matrix_terms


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
        values, basis = self.eigenvalues, self.eigenvectors
        matrix = sparse.diags_array(values) if basis is None else basis * values @ basis.conj().T
        return matrix_terms(matrix, self.wires, NAME_IN_ERRORS)

    def diagonal(self) -> NDArray[np.float64] | None:
        return self.eigenvalues if self.eigenvectors is None else None

    @property
    def is_dense(self) -> bool:
        return self.eigenvectors is not None

    def spectrum(self) -> tuple[Floats, NDArray[np.complex128]]:
        assert self.eigenvectors is not None
        return self.eigenvalues - 1, self.eigenvectors

    def _rotation(self, ancillas: Sequence[Wire]) -> tuple[list[Operator], Wire]:
        gates = []
        if self.eigenvectors is not None:
            gates.append(qml.QubitUnitary(self.eigenvectors.conj().T, self.wires))
        if not ancillas:
            return gates, self.wires[0]
        return [*gates, qml.SelectPauliRot(self.angles, self.wires, ancillas[0], "Y")], ancillas[0]
