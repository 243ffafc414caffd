"""Gates whose parameters are single real numbers, each with a generator at its present value.

They stand in for gates whose decompositions lose a derivative, or are singular at some values.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operation, Operator
from scipy.linalg import expm

from pl_gradest.gates import constant_gates, lower


class Parametrised(Operation, ABC):
    """A gate U for which the derivative by parameter j is i G_j U."""

    grad_method = None

    def __init__(self, *data: Any, wires: Any, **hyperparameters: Any) -> None:
        super().__init__(*data, wires=wires)
        self.hyperparameters.update(hyperparameters)

    @property
    def ndim_params(self) -> tuple[int, ...]:
        """Every parameter is a scalar, so that ``jax.vmap`` is seen as a batch."""
        return (0,) * len(self.data)

    @property
    def numbers(self) -> NDArray[np.float64]:
        """The parameters, along the last axis."""
        return np.stack(np.broadcast_arrays(*map(qml.math.toarray, self.data)), -1).astype(float)

    @abstractmethod
    def gate(self) -> Operator:
        """The same gate as one of PennyLane's."""

    @abstractmethod
    def generator_of(self, index: int) -> Operator:
        """Return the generator G_j for the parameter j = ``index``."""

    def decomposition(self) -> list[Operator]:
        """Plain gates, with the global phase."""
        with qml.QueuingManager.stop_recording():
            gates = lower(constant_gates([self.gate()], self.name), self.wires[0])
        return [qml.apply(g) for g in gates] if qml.QueuingManager.recording() else list(gates)

    def _hermitian_part(self, matrix: NDArray[Any]) -> Operator:
        return qml.Hermitian((matrix + matrix.conj().T) / 2, self.wires)


class Exponential(Parametrised):
    """exp(i Σ a_j H_j). The hyperparameter ``terms`` holds each H_j on the wires 0, 1, 2, ..."""

    def _term(self, index: int) -> Operator:
        return self.hyperparameters["terms"][index].map_wires(dict(enumerate(self.wires)))

    def _matrices(self) -> NDArray[Any]:
        order = range(len(self.wires))
        return np.array([qml.matrix(term, order) for term in self.hyperparameters["terms"]])

    def gate(self) -> Operator:
        """Return an evolution for one term, and a dense matrix for several."""
        if len(self.data) == 1:
            return qml.evolve(self._term(0), -self.numbers[..., 0][()])
        exponent = np.tensordot(self.numbers, self._matrices(), 1)
        return qml.QubitUnitary(expm(1j * exponent), self.wires)

    def generator_of(self, index: int) -> Operator:
        """Return the average of H_j along the evolution, in the Heisenberg picture."""
        if len(self.data) == 1:
            return self._term(0)
        matrices = self._matrices()
        values, vectors = np.linalg.eigh(np.tensordot(self.numbers, matrices, 1))
        gaps = values[:, None] - values
        mean_phases = np.exp(0.5j * gaps) * np.sinc(gaps / (2 * np.pi))
        mean = (vectors.conj().T @ matrices[index] @ vectors) * mean_phases
        return self._hermitian_part(vectors @ mean @ vectors.conj().T)


class _Entries(Parametrised):
    """The parameters are the real parts of an array's entries, then any imaginary parts."""

    axes: int

    def _array(self, numbers: NDArray[np.float64]) -> NDArray[Any]:
        shape = (2 ** len(self.wires),) * self.axes
        parts = numbers.reshape(*numbers.shape[:-1], -1, np.prod(shape))
        entries = np.array([1, 1j])[: parts.shape[-2]] @ parts
        return entries.reshape(*numbers.shape[:-1], *shape)

    def _direction(self, index: int) -> NDArray[Any]:
        return self._array(np.eye(1, len(self.data), index)[0])


class TrainedUnitary(_Entries):
    """A ``QubitUnitary`` whose entries are differentiated."""

    axes = 2

    def gate(self) -> Operator:
        """The nearest unitary, since the entries may be in single precision."""
        matrix = self._array(self.numbers)
        left, values, right = np.linalg.svd(matrix)
        return qml.QubitUnitary(left @ right if np.allclose(values, 1) else matrix, self.wires)

    def generator_of(self, index: int) -> Operator:
        """Return the generator of the part of the change that keeps the matrix unitary."""
        inverse = self._array(self.numbers).conj().T
        return self._hermitian_part(-1j * self._direction(index) @ inverse)


class TrainedState(_Entries):
    """A ``StatePrep`` on wires that are in |0>."""

    axes = 1

    def gate(self) -> Operator:
        """Return the state, normalised since its entries may be in single precision."""
        state = self._array(self.numbers)
        norm = np.linalg.norm(state, axis=-1, keepdims=True)
        if not np.allclose(norm, 1):
            raise ValueError("A trainable state must have norm 1. Pass normalize=True.")
        return qml.StatePrep(state / norm, self.wires)

    def generator_of(self, index: int) -> Operator:
        """Return the generator that rotates the state along the orthogonal part of the change."""
        state, change = self._array(self.numbers), self._direction(index)
        change = change - state * np.vdot(state, change)
        return self._hermitian_part(-2j * np.outer(change, state.conj()))
