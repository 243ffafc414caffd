"""Apply an involution to states with the axes (ancillas, system, column), without its gates.

Only a matrix's lift and an unselected state turn the first ancilla. Where there is neither, that
ancilla stays in zero and is left out of the states.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pl_gradest.circuits.program import Step
from pl_gradest.emulator.unitaries import States, gather, scatter
from pl_gradest.observables.families import Family
from pl_gradest.observables.involutions import (
    Involution,
    MatrixInvolution,
    PauliInvolution,
    ProjectorInvolution,
    SumInvolution,
)
from pl_gradest.observables.sectors import SectorInvolution
from pl_gradest.planning.windows import Floats


class Kernel(ABC):
    """Each call returns a new array."""

    @abstractmethod
    def __call__(self, states: States) -> States:
        """V times each state."""

    def block(self, states: States) -> States:
        """The part of V with its ancillas at zero, times states that hold none of them."""
        return self(states)


@lru_cache(maxsize=2)
def _basis_states(size: int) -> NDArray[np.intp]:
    return np.arange(size)


@dataclass(frozen=True)
class _Pauli(Kernel):
    flips: int
    signs: int

    def __call__(self, states: States) -> States:
        sources = _basis_states(states.shape[-2]) ^ self.flips
        phase = 1j ** ((self.flips & self.signs).bit_count() % 4)
        result = states.take(sources, axis=-2, mode="clip")
        if self.signs:
            odd = np.bitwise_count(sources & self.signs) & 1
            result *= np.array([phase, -phase]).take(odd)[:, None]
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
            gathered = self.vectors.conj().T @ gathered
        result = gathered * self.values[:, None]
        if lifted:
            half, sines = gathered.shape[1] // 2, np.sqrt(np.maximum(1 - self.values**2, 0))
            result[:, half:] *= -1
            result -= np.roll(gathered, half, axis=1) * sines[:, None]
        result = result if self.vectors is None else self.vectors @ result
        return scatter(result, self.wires, states)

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
        reflected = gathered - np.outer(2 * self.state, self.state.conj() @ gathered)
        return scatter(reflected, self.wires, states)


@dataclass(frozen=True, eq=False)
class _Sum(Kernel):
    words: tuple[_Pauli, ...]
    weights: tuple[float, ...]
    turns: tuple[Floats, ...]
    """PREP: for each index wire, a real rotation for every value of the wires before it."""

    def _turn(self, states: States, level: int, back: bool) -> States:
        turns = self.turns[level].swapaxes(1, 2) if back else self.turns[level]
        parts = states.view(float).reshape(len(turns), 2, -1)
        return (turns @ parts).view(complex).reshape(states.shape)

    def __call__(self, states: States) -> States:
        levels, result = len(self.turns), states
        for level in range(levels):
            result = self._turn(result, level, back=False)
        indexed = result.reshape(1 << levels, -1, *states.shape[1:])
        for position, (word, weight) in enumerate(zip(self.words, self.weights, strict=True)):
            indexed[position] = np.sign(weight) * word(indexed[position])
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
        zero, one = np.split(states, 2)
        return np.concatenate([self.inner(zero), -self.inner(one)])


def turns_flag(step: Step) -> bool:
    """Whether the step moves the first ancilla out of zero."""
    return isinstance(step, MatrixInvolution | SectorInvolution | Family) and step.num_ancillas > 0


def bit_mask(wires: Iterable[int], num_system: int) -> int:
    """These wires' bits in the number of a basis state."""
    return sum(1 << (num_system - 1 - wire) for wire in wires)


def word_masks(wires: Iterable[int], letters: str, num_system: int) -> tuple[int, int]:
    """The bits that a Pauli word flips, and those that give it a sign."""
    pairs = list(zip(wires, letters, strict=True))
    flips, signs = (
        bit_mask((wire for wire, letter in pairs if letter in kinds), num_system)
        for kinds in ("XY", "ZY")
    )
    return flips, signs


def _rotations(angles: Floats) -> Floats:
    cos, sin = np.cos(angles / 2), np.sin(angles / 2)
    return np.ascontiguousarray(np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1))


def make_kernel(involution: Involution, num_system: int, has_flag: bool) -> Kernel:
    """The kernel of an involution whose wires are positions. Sectors have none."""
    wires: tuple[int, ...] = involution.wires
    kernel: Kernel
    if isinstance(involution, PauliInvolution):
        return _Pauli(*word_masks(wires, involution.letters, num_system))
    if isinstance(involution, MatrixInvolution):
        lifted = turns_flag(involution)
        return _Matrix(wires, involution.eigenvalues, involution.eigenvectors, lifted)
    if isinstance(involution, ProjectorInvolution):
        kernel = _Projector(wires, involution.state)
    else:
        assert isinstance(involution, SumInvolution)
        words = tuple(_Pauli(*word_masks(wires, word, num_system)) for word in involution.words)
        kernel = _Sum(words, involution.weights, tuple(map(_rotations, involution.prep_angles())))
    return _Flagged(kernel) if has_flag else kernel
