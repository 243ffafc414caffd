"""Apply an involution to states with the axes (column, ancillas, system), without its gates.

Only a matrix's lift ever turns the first ancilla. Where there is none, that ancilla stays in zero
and is left out of the states.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pl_gradest.emulator.unitaries import States, gather, scatter, times
from pl_gradest.observables.involutions import (
    Involution,
    MatrixInvolution,
    PauliInvolution,
    ProjectorInvolution,
    SumInvolution,
)
from pl_gradest.planning.windows import Floats


class Kernel(ABC):
    """Each call returns a new array."""

    @abstractmethod
    def __call__(self, states: States) -> States:
        """V times each state."""

    def block(self, states: States) -> States:
        """The part of V with all ancillas at zero, times states without ancillas."""
        return self(states)


@lru_cache(maxsize=2)
def _basis_states(size: int) -> NDArray[np.intp]:
    return np.arange(size)


@dataclass(frozen=True)
class _Pauli(Kernel):
    flips: int
    signs: int

    def __call__(self, states: States) -> States:
        sources = _basis_states(states.shape[-1]) ^ self.flips
        phase = 1j ** ((self.flips & self.signs).bit_count() % 4)
        result = states.take(sources, axis=-1, mode="clip")
        if self.signs:
            result *= np.array([phase, -phase]).take(np.bitwise_count(sources & self.signs) & 1)
        return result


@dataclass(frozen=True, eq=False)
class _Matrix(Kernel):
    wires: tuple[int, ...]
    values: Floats
    vectors: States | None
    lifted: bool

    def _apply(self, states: States, lifted: bool) -> States:
        gathered = gather(states, self.wires)
        if self.vectors is not None:
            gathered = times(self.vectors.conj().T, gathered)
        result = gathered * self.values
        if lifted:
            half, sines = states.shape[1] // 2, np.sqrt(np.maximum(1 - self.values**2, 0))
            result[:, half:] *= -1
            result -= np.roll(gathered, half, axis=1) * sines
        return scatter(result if self.vectors is None else times(self.vectors, result), self.wires)

    def __call__(self, states: States) -> States:
        return self._apply(states, self.lifted)

    def block(self, states: States) -> States:
        return self._apply(states, False)


@dataclass(frozen=True, eq=False)
class _Projector(Kernel):
    wires: tuple[int, ...]
    state: States

    def __call__(self, states: States) -> States:
        gathered = gather(states, self.wires)
        overlaps = gathered @ self.state.conj()
        return scatter(gathered - 2 * overlaps[..., None] * self.state, self.wires)


@dataclass(frozen=True, eq=False)
class _Sum(Kernel):
    words: tuple[_Pauli, ...]
    weights: tuple[float, ...]
    turns: tuple[Floats, ...]
    """PREP: for each index wire, a real rotation for every value of the wires before it."""

    def _turn(self, states: States, level: int, back: bool) -> States:
        turns = self.turns[level].swapaxes(1, 2) if back else self.turns[level]
        parts = states.view(float).reshape(len(states), len(turns), 2, -1)
        return (turns @ parts).view(complex).reshape(states.shape)

    def __call__(self, states: States) -> States:
        levels = len(self.turns)
        result = np.ascontiguousarray(states)
        for level in range(levels):
            result = self._turn(result, level, back=False)
        indexed = result.reshape(len(states), 1 << levels, -1, states.shape[-1])
        for position, (word, weight) in enumerate(zip(self.words, self.weights, strict=True)):
            indexed[:, position] = np.sign(weight) * word(indexed[:, position])
        for level in reversed(range(levels)):
            result = self._turn(result, level, back=True)
        return result

    def block(self, states: States) -> States:
        result = np.zeros_like(states)
        for word, weight in zip(self.words, self.weights, strict=True):
            result += weight * word(states)
        return result


@dataclass(frozen=True, eq=False)
class _Flagged(Kernel):
    """Z on the first ancilla, times a kernel on the rest."""

    inner: Kernel

    def __call__(self, states: States) -> States:
        halves = self.inner(states.reshape(2 * len(states), -1, states.shape[-1]))
        halves[1::2] *= -1
        return halves.reshape(states.shape)


def turns_flag(involution: Involution) -> bool:
    """Whether the involution moves the first ancilla out of zero."""
    return isinstance(involution, MatrixInvolution) and involution.num_ancillas > 0


def _pauli(word: PauliInvolution, num_system: int) -> _Pauli:
    bits = [1 << (num_system - 1 - wire) for wire in word.wires]
    flips, signs = (
        sum(bit for bit, letter in zip(bits, word.letters, strict=True) if letter != other)
        for other in "ZX"
    )
    return _Pauli(flips, signs)


def _rotations(angles: Floats) -> Floats:
    cos, sin = np.cos(angles / 2), np.sin(angles / 2)
    return np.ascontiguousarray(np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1))


def make_kernel(involution: Involution, num_system: int, has_flag: bool) -> Kernel:
    """The kernel of an involution whose wires are positions."""
    wires: tuple[int, ...] = involution.wires
    kernel: Kernel
    if isinstance(involution, PauliInvolution):
        return _pauli(involution, num_system)
    if isinstance(involution, MatrixInvolution):
        lifted = turns_flag(involution)
        return _Matrix(wires, involution.eigenvalues, involution.eigenvectors, lifted)
    if isinstance(involution, ProjectorInvolution):
        kernel = _Projector(wires, involution.state)
    else:
        assert isinstance(involution, SumInvolution)
        words = tuple(_pauli(word, num_system) for word, _ in involution.parts())
        kernel = _Sum(words, involution.weights, tuple(map(_rotations, involution.prep_angles())))
    return _Flagged(kernel) if has_flag else kernel
