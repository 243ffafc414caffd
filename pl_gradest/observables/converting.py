"""Fermionic operators, and those of Qiskit and OpenFermion, as PennyLane's qubit operators."""

from collections import defaultdict
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.fermi import FermiSentence, FermiWord
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord
from pennylane.queuing import QueuingManager
from scipy import sparse

from pl_gradest.ancestry import foreign_names
from pl_gradest.gates.foreign import is_qiskit_circuit, qiskit_matrix

_LIBRARIES = ("qiskit", "openfermion")


class _ByLibrary(type):
    def __instancecheck__(cls, value: Any) -> bool:
        return any(foreign_names(type(value), library) for library in _LIBRARIES)


class Foreign(metaclass=_ByLibrary):
    """Stands for any single object of Qiskit or OpenFermion, although many of them iterate."""


def jordan_wigner(terms: dict[FermiWord, complex]) -> PauliSentence:
    """The Pauli terms. ``qml.jordan_wigner`` drops all under 1e-16, however small the others."""
    sums: dict[PauliWord, complex] = defaultdict(complex)
    for fermi_word, coefficient in terms.items():
        for word, value in qml.jordan_wigner(fermi_word, ps=True).items():
            sums[word] += value * coefficient
    floor = 1e-16 * min(1.0, max(map(abs, terms.values()), default=0.0))
    return PauliSentence({word: value for word, value in sums.items() if abs(value) > floor})


def _refuse_symbols(coefficients: Any, name: str, remedy: str) -> None:
    try:
        np.array(list(coefficients), dtype=complex)
    except TypeError as error:
        raise ValueError(f"{name} has symbolic coefficients. {remedy}") from error


@QueuingManager.stop_recording()
def from_foreign(observable: Any, name: str) -> Operator | FermiWord | FermiSentence | None:
    """The operator with qubit or mode i on wire i, or None if PennyLane has no converter."""
    kind = type(observable)
    if (names := foreign_names(kind, "qiskit")) & {"Pauli", "SparseObservable"}:
        from qiskit.quantum_info import SparsePauliOp

        convert = SparsePauliOp if "Pauli" in names else SparsePauliOp.from_sparse_observable
        return qml.from_qiskit_op(convert(observable))
    if "SparsePauliOp" in names:
        _refuse_symbols(observable.coeffs, name, "Pass operator.assign_parameters(values).")
        return qml.from_qiskit_op(observable)
    if is_qiskit_circuit(observable) and "QuantumChannel" not in names:
        # QubitUnitary holds any matrix, whereas qml.Hermitian refuses those that are not Hermitian.
        return qml.QubitUnitary(qiskit_matrix(observable, name), range(observable.num_qubits)[::-1])
    if foreign_names(kind, "openfermion") & {"QubitOperator", "FermionOperator"}:
        _refuse_symbols(observable.terms.values(), name, "Substitute numbers for them.")
        return qml.from_openfermion(observable, tol=0)
    return None


def conversion_hint(observable: Any) -> str:
    """The call that turns this into an operator, if there is one."""
    if isinstance(observable, str):
        return " Read it with qml.pauli.string_to_pauli_word, or in Qiskit's order with its Pauli."
    if isinstance(observable, qml.BoseWord | qml.BoseSentence):
        return " Map it to qubits with qml.binary_mapping or qml.unary_mapping."
    if foreign_names(type(observable), "qiskit"):
        return " Pass each observable as a SparsePauliOp or an Operator, in one flat list."
    if foreign_names(type(observable), "openfermion"):
        return " Convert it with openfermion.get_fermion_operator."
    if sparse.issparse(observable):
        return " Wrap a sparse matrix in qml.SparseHamiltonian."
    return " Wrap a matrix in qml.Hermitian."
