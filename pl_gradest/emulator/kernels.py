"""Apply gates and involutions (observables V with V^2 = 1) to states, in NumPy.

States have the shape (values of the ancillas, basis states of the system, columns). A kind of
involution that ``_KERNELS`` lists is applied from its definition, and any other from its gates.
Where no step moves the first ancilla, the flag, out of zero, the states do not hold it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.ops import Controlled

from pl_gradest.arrays import Floats
from pl_gradest.bits import pauli_masks
from pl_gradest.gates import wires_of
from pl_gradest.observables.kinds.involution import Involution
from pl_gradest.observables.kinds.matrix import MatrixInvolution
from pl_gradest.observables.kinds.pauli_sum import SumInvolution
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.kinds.projector import ProjectorInvolution
from pl_gradest.plans.program import Step, Unitary

States = NDArray[np.complex128]

MOST_FUSED = 4
# A step that repeats is worth one larger matrix, raised to a power.
MOST_POWERED = 8


def _split(states: States) -> tuple[int, ...]:
    """The shape with an axis for each of the system's wires."""
    ancillas, size, columns = states.shape
    return ancillas, *(2,) * (size.bit_length() - 1), columns


def gather(states: States, wires: Sequence[int]) -> States:
    """The states as a matrix, with a row for each value of these wires."""
    axes = [1 + wire for wire in wires]
    moved = np.moveaxis(states.reshape(_split(states)), axes, range(len(wires)))
    return moved.reshape(1 << len(wires), -1)


def scatter(gathered: States, wires: Sequence[int], like: States) -> States:
    """The inverse of :func:`gather`, for states of the shape of ``like``."""
    ancillas, *system, columns = _split(like)
    split = gathered.reshape(*system[: len(wires)], ancillas, *system[len(wires) :], columns)
    moved = np.moveaxis(split, range(len(wires)), [1 + wire for wire in wires])
    return np.ascontiguousarray(moved).reshape(like.shape)


class GateBlock(NamedTuple):
    """A matrix on the last of ``wires``, which acts where the others read ``control``."""

    matrix: States
    wires: tuple[int, ...]
    control: int = 0

    def apply(self, states: States) -> States:
        gathered, size = gather(states, self.wires), len(self.matrix)
        if size == len(gathered):
            return scatter(self.matrix @ gathered, self.wires, states)
        gathered, part = gathered.copy(), slice(self.control * size, (self.control + 1) * size)
        gathered[part] = self.matrix @ gathered[part]
        return scatter(gathered, self.wires, states)


def blocks_of(gates: Sequence[Operator]) -> Iterator[GateBlock]:
    """The gates as matrices. A wide one is decomposed, or keeps its controls apart."""
    for gate in gates:
        if isinstance(gate, qml.MultiRZ) and len(gate.wires) > MOST_FUSED:
            yield from blocks_of(gate.decomposition())
        elif isinstance(gate, Controlled) and len(gate.wires) > MOST_FUSED:
            control = int("".join(str(int(value)) for value in gate.control_values), 2)
            yield GateBlock(gate.base.matrix(), (*gate.control_wires, *gate.target_wires), control)
        else:
            yield GateBlock(np.asarray(gate.matrix(), dtype=complex), tuple(gate.wires))


def _product(blocks: Sequence[GateBlock]) -> GateBlock:
    if len(blocks) == 1:
        return blocks[0]
    wires = sorted({wire for block in blocks for wire in block.wires})
    columns = np.eye(1 << len(wires), dtype=complex)[None]
    for block in blocks:
        columns = block._replace(wires=tuple(map(wires.index, block.wires))).apply(columns)
    return GateBlock(columns[0], tuple(wires))


def _fuse(blocks: Iterator[GateBlock], most: int) -> tuple[GateBlock, ...]:
    runs: list[list[GateBlock]] = []
    wires: set[int] = set()
    for block in blocks:
        if not runs or len(wires.union(block.wires)) > most:
            runs.append([])
            wires = set()
        runs[-1].append(block)
        wires.update(block.wires)
    return tuple(map(_product, runs))


def is_small(step: Unitary) -> bool:
    """Whether the step has so few wires that it becomes one matrix."""
    return len(wires_of(step.gates)) <= (MOST_POWERED if step.repeats > 1 else MOST_FUSED)


@dataclass(frozen=True, eq=False)
class UnitaryKernel:
    """A program's unitary step as a few matrices."""

    blocks: tuple[GateBlock, ...]
    repeats: int

    @classmethod
    def of(cls, step: Unitary) -> "UnitaryKernel":
        """Fuse the step's gates."""
        blocks = _fuse(blocks_of(step.gates), MOST_FUSED)
        if step.repeats > 1 and blocks and is_small(step):
            whole = _product(blocks)
            power = np.linalg.matrix_power(whole.matrix, step.repeats)
            return cls((whole._replace(matrix=power),), 1)
        return cls(blocks, step.repeats)

    def inverse(self) -> "UnitaryKernel":
        """The kernel that undoes this one."""
        blocks = (block._replace(matrix=block.matrix.conj().T) for block in reversed(self.blocks))
        return replace(self, blocks=tuple(blocks))

    def __call__(self, states: States) -> States:
        for _ in range(self.repeats):
            for block in self.blocks:
                states = block.apply(states)
        return states


class Kernel(ABC):
    """Applies an involution V to states. Each call returns a new array."""

    @abstractmethod
    def __call__(self, states: States) -> States:
        """V times each state."""

    def block(self, states: States) -> States:
        """Apply the block of V in which its ancillas are zero, to states without ancillas."""
        return self(states)


@lru_cache(maxsize=2)
def _basis_states(size: int) -> NDArray[np.intp]:
    return np.arange(size)


@dataclass(frozen=True)
class _Pauli(Kernel):
    flips: int
    signs: int

    @classmethod
    def of(cls, wires: Iterable[int], letters: str, num_system: int) -> "_Pauli":
        return cls(*pauli_masks(zip(bit_places(wires, num_system), letters, strict=True)))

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
    prep: tuple[Floats, ...]
    """PREP: for each index wire, a real rotation for every value of the wires before it."""

    def _prepare(self, states: States, level: int, back: bool) -> States:
        prep = self.prep[level].swapaxes(1, 2) if back else self.prep[level]
        parts = states.view(float).reshape(len(prep), 2, -1)
        return (prep @ parts).view(complex).reshape(states.shape)

    def __call__(self, states: States) -> States:
        levels, result = len(self.prep), states
        for level in range(levels):
            result = self._prepare(result, level, back=False)
        indexed = result.reshape(1 << levels, -1, *states.shape[1:])
        for position, (word, weight) in enumerate(zip(self.words, self.weights, strict=True)):
            indexed[position] = np.sign(weight) * word(indexed[position])
        for level in reversed(range(levels)):
            result = self._prepare(result, level, back=True)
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


@dataclass(frozen=True, eq=False)
class _FromGates(Kernel):
    """T^dagger Z T, where the gates of T have the involution's ancillas before the system."""

    rotation: UnitaryKernel
    wire: int
    ancilla_values: int

    @classmethod
    def of(cls, involution: Involution, num_system: int) -> "_FromGates":
        count = involution.num_ancillas
        gates, wire = involution.relabel(range(count, count + num_system)).rotation(range(count))
        return cls(UnitaryKernel.of(Unitary(gates)), wire, 1 << count)

    def __call__(self, states: States) -> States:
        parts = states.reshape(self.ancilla_values, -1, *states.shape[1:]).swapaxes(0, 1)
        rotated = self.rotation(parts.reshape(len(parts), -1, states.shape[2]))
        result = self.rotation.inverse()(
            GateBlock(qml.Z.compute_matrix(), (self.wire,)).apply(rotated)
        )
        return result.reshape(parts.shape).swapaxes(0, 1).reshape(states.shape)

    def block(self, states: States) -> States:
        zeros = (0, (self.ancilla_values - 1) * len(states))
        return self(np.pad(states, (zeros, (0, 0), (0, 0))))[: len(states)]


# These kinds act on the flag as Z.
_KEEP_FLAG = (ProjectorInvolution, SumInvolution)


def moves_flag(step: Step) -> bool:
    """Whether the step moves the first ancilla out of zero."""
    return not isinstance(step, Unitary) and step.num_ancillas > 0 and type(step) not in _KEEP_FLAG


def bit_places(wires: Iterable[int], num_system: int) -> list[int]:
    """The places of these wires' bits in the number of a basis state."""
    return [num_system - 1 - wire for wire in wires]


def bit_mask(wires: Iterable[int], num_system: int) -> int:
    """These wires' bits in the number of a basis state."""
    return sum(1 << place for place in bit_places(wires, num_system))


def _ry_matrices(angles: Floats) -> Floats:
    cos, sin = np.cos(angles / 2), np.sin(angles / 2)
    return np.ascontiguousarray(np.array([[cos, -sin], [sin, cos]]).transpose(2, 0, 1))


def _sum_kernel(involution: SumInvolution, num_system: int) -> Kernel:
    words = tuple(_Pauli.of(involution.wires, word, num_system) for word in involution.words)
    return _Sum(words, involution.weights, tuple(map(_ry_matrices, involution.prep_angles())))


_KERNELS: dict[type[Involution], Callable[[Any, int], Kernel]] = {
    PauliInvolution: lambda v, num_system: _Pauli.of(v.wires, v.letters, num_system),
    MatrixInvolution: lambda v, _: _Matrix(v.wires, v.eigenvalues, v.eigenvectors, moves_flag(v)),
    ProjectorInvolution: lambda v, _: _Projector(v.wires, v.state),
    SumInvolution: _sum_kernel,
}


def make_kernel(involution: Involution, num_system: int, has_flag: bool) -> Kernel:
    """The kernel of an involution whose wires are positions."""
    kernel = _KERNELS.get(type(involution), _FromGates.of)(involution, num_system)
    return _Flagged(kernel) if has_flag and type(involution) in _KEEP_FLAG else kernel
