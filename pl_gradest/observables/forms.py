"""The one place where an operator, however it was written, becomes Pauli terms or a matrix.

That includes fermionic operators, and those of Qiskit and OpenFermion.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.fermi import FermiSentence, FermiWord
from pennylane.measurements import ExpectationMP, MeasurementProcess
from pennylane.operation import Operator
from pennylane.ops import Adjoint, Pow, Prod, SProd, Sum
from pennylane.pauli import PauliSentence, PauliWord
from pennylane.queuing import QueuingManager
from scipy import sparse

from pl_gradest import limits
from pl_gradest.checks import foreign_names
from pl_gradest.gates import NoMatrixError, Wire, constant_operator, matrix_of, to_constant
from pl_gradest.gates.foreign import is_qiskit_circuit, qiskit_matrix
from pl_gradest.observables.paulis import NEGLIGIBLE, matrix_terms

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


OPERATOR_TYPES = (
    Operator,
    PauliWord,
    PauliSentence,
    FermiWord,
    FermiSentence,
    MeasurementProcess,
    qml.BoseWord,
    qml.BoseSentence,
    Foreign,
)
"""What :func:`as_operator` reads or refuses as one object, even if it is a mapping or iterable."""

_WHAT = "an observable's coefficients"


@dataclass(frozen=True, eq=False)
class Matrix:
    """A dense operator, with ``wires`` in canonical order."""

    entries: NDArray[np.complex128]
    wires: tuple[Wire, ...]


def canonical(wires: Iterable[Wire]) -> tuple[Wire, ...]:
    """Wires in an order that depends on their labels alone."""
    return tuple(sorted(wires, key=lambda w: (0, w) if isinstance(w, Real) else (1, repr(w))))


def as_operator(observable: Any, name: str) -> Operator | PauliSentence:
    """An operator or Pauli sentence; fermionic operators are mapped by Jordan-Wigner."""
    if isinstance(observable, ExpectationMP) and observable.obs is not None:
        QueuingManager.remove(observable)
        return observable.obs
    if isinstance(observable, MeasurementProcess):
        raise ValueError(
            f"Only qml.expval of an operator will do here, but {name} is {observable!r}. estimate "
            "also takes qml.probs, qml.density_matrix, qml.purity, qml.vn_entropy and "
            "qml.mutual_info, and estimate_expvals takes those and qml.var."
        )
    if isinstance(observable, FermiWord):
        return jordan_wigner({observable: 1.0})
    if isinstance(observable, FermiSentence):
        return jordan_wigner({word: _scalar(value, name) for word, value in observable.items()})
    if isinstance(observable, PauliWord):
        return PauliSentence({observable: 1.0})
    if isinstance(observable, Operator | PauliSentence):
        QueuingManager.remove(observable)
        return observable
    if (converted := from_foreign(observable, name)) is not None:
        return as_operator(converted, name)
    raise TypeError(
        f"{name} must be a PennyLane operator, a Pauli or Fermi word or sentence, or the like from "
        f"Qiskit or OpenFermion; got {type(observable).__name__}.{conversion_hint(observable)}"
    )


def finite(value: Any, name: str) -> NDArray[np.complex128]:
    """Convert to a constant complex array, and refuse NaN and infinity."""
    array = np.asarray(to_constant(value, _WHAT), dtype=complex)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} has an entry or coefficient that is NaN or infinite.")
    return array


def _scalar(value: Any, name: str) -> complex:
    array = finite(value, name)
    if array.size != 1:
        raise ValueError(f"{name} has a batch of coefficients. List each as its own observable.")
    return complex(array.item())


def unscaled(op: Operator | PauliSentence, name: str) -> tuple[complex, Operator | PauliSentence]:
    """Split an operator into its scalar factor and the rest."""
    factor = 1 + 0j
    while isinstance(op, SProd):
        factor, op = factor * _scalar(op.scalar, name), op.base
    return factor, op


def check_dense(num_wires: int, name: str) -> None:
    """Refuse a matrix that is too large, before it is built."""
    if num_wires > limits.MAX_DENSE_WIRES:
        raise ValueError(
            f"{name} needs a dense matrix on {num_wires} wires, and the limit is "
            f"{limits.MAX_DENSE_WIRES}. Write it as a sum of Pauli words."
        )


def to_matrix(op: Operator | PauliSentence, name: str) -> Matrix:
    """Build the operator's dense matrix, with its wires in canonical order."""
    wires = canonical(op.wires)
    check_dense(len(wires), name)
    if isinstance(op, PauliSentence):
        entries = op.to_mat(wire_order=wires)
    else:
        try:
            entries = matrix_of(constant_operator(op, _WHAT), wires)
        except NoMatrixError as error:
            raise TypeError(f"{name} is not a linear operator on a state vector: {error}") from None
    if np.ndim(entries) != 2:
        raise ValueError(f"{name} has a batch of parameters. List each as its own observable.")
    return Matrix(finite(entries, name), wires)


def pruned(terms: Iterable[tuple[PauliWord, complex]]) -> PauliSentence:
    """The sum of the terms, without those that cancel."""
    sums: dict[PauliWord, complex] = defaultdict(complex)
    for word, coefficient in terms:
        sums[word] += coefficient
    floor = NEGLIGIBLE * max((abs(value) for word, value in sums.items() if word), default=0.0)
    return PauliSentence({word: value for word, value in sums.items() if abs(value) > floor})


def to_terms(op: Operator | PauliSentence, name: str) -> PauliSentence:
    """Pauli terms with plain complex coefficients. Only the op's leaves become matrices."""
    sentence = op if isinstance(op, PauliSentence) else op.pauli_rep
    if sentence is not None:
        return pruned((word, _scalar(value, name)) for word, value in sentence.items())
    if isinstance(op, Sum):
        return pruned(term for part in op.operands for term in to_terms(part, name).items())
    if isinstance(op, Prod):
        return pruned(reduce(lambda a, b: a @ b, (to_terms(p, name) for p in op.operands)).items())
    if isinstance(op, Pow) and isinstance(op.z, int) and op.z > 0:
        return pruned(reduce(lambda a, b: a @ b, [to_terms(op.base, name)] * op.z).items())
    if isinstance(op, SProd):
        return pruned((to_terms(op.base, name) * _scalar(op.scalar, name)).items())
    if isinstance(op, Adjoint):
        return pruned((w, value.conjugate()) for w, value in to_terms(op.base, name).items())
    if isinstance(op, qml.SparseHamiltonian):
        entries = op.sparse_matrix().tocoo()
        finite(entries.data, name)
        return matrix_terms(entries, tuple(op.wires), name)
    matrix = to_matrix(op, name)
    return matrix_terms(matrix.entries, matrix.wires, name)


def normal_form(op: Operator | PauliSentence, name: str) -> PauliSentence | Matrix:
    """Pauli terms where the operator has them or is too wide for a matrix; else its matrix."""
    has_terms = isinstance(op, PauliSentence) or op.pauli_rep is not None
    if has_terms or isinstance(op, qml.SparseHamiltonian) or len(op.wires) > limits.MAX_DENSE_WIRES:
        return to_terms(op, name)
    return to_matrix(op, name)
