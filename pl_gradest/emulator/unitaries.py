"""Apply plain gates to states with the axes (ancillas, system, column)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.ops import Controlled

from pl_gradest.circuits.program import Unitary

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


class _Block(NamedTuple):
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


def _blocks(gates: Sequence[Operator]) -> Iterator[_Block]:
    for gate in gates:
        if isinstance(gate, qml.MultiRZ) and len(gate.wires) > MOST_FUSED:
            yield from _blocks(gate.decomposition())
        elif isinstance(gate, Controlled) and len(gate.wires) > MOST_FUSED:
            control = int("".join(str(int(value)) for value in gate.control_values), 2)
            yield _Block(gate.base.matrix(), (*gate.control_wires, *gate.target_wires), control)
        else:
            yield _Block(np.asarray(gate.matrix(), dtype=complex), tuple(gate.wires))


def _product(blocks: Sequence[_Block]) -> _Block:
    if len(blocks) == 1:
        return blocks[0]
    wires = sorted({wire for block in blocks for wire in block.wires})
    columns = np.eye(1 << len(wires), dtype=complex)[None]
    for block in blocks:
        columns = block._replace(wires=tuple(map(wires.index, block.wires))).apply(columns)
    return _Block(columns[0], tuple(wires))


def _fuse(blocks: Iterator[_Block], most: int) -> tuple[_Block, ...]:
    runs: list[list[_Block]] = []
    wires: set[int] = set()
    for block in blocks:
        if not runs or len(wires.union(block.wires)) > most:
            runs.append([])
            wires = set()
        runs[-1].append(block)
        wires.update(block.wires)
    return tuple(map(_product, runs))


@dataclass(frozen=True, eq=False)
class UnitaryKernel:
    """A program's unitary step as a few matrices."""

    blocks: tuple[_Block, ...]
    repeats: int

    @classmethod
    def of(cls, step: Unitary) -> "UnitaryKernel":
        """Fuse the step's gates."""
        blocks = _fuse(_blocks(step.gates), MOST_FUSED)
        if step.repeats > 1 and blocks:
            whole = _fuse(iter(blocks), MOST_POWERED)
            if len(whole) == 1:
                power = np.linalg.matrix_power(whole[0].matrix, step.repeats)
                return cls((whole[0]._replace(matrix=power),), 1)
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
