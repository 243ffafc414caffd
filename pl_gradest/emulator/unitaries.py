"""Apply plain gates to a stack of state vectors, whose last axis is the system's."""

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

_MOST_FUSED = 4
# A step that repeats is worth one larger matrix, raised to a power.
_MOST_POWERED = 8


def _axes(states: States, wires: Sequence[int]) -> tuple[tuple[int, ...], list[int], range]:
    """The shape with an axis for each wire, the axes of ``wires``, and as many last axes."""
    width = states.shape[-1].bit_length() - 1
    shape = (*states.shape[:-1], *(2,) * width)
    return shape, [wire - width for wire in wires], range(-len(wires), 0)


def gather(states: States, wires: Sequence[int]) -> States:
    """Split the last axis in two: the other wires, and these."""
    shape, axes, last = _axes(states, wires)
    moved = np.moveaxis(states.reshape(shape), axes, last)
    return moved.reshape(*states.shape[:-1], -1, 1 << len(wires))


def scatter(gathered: States, wires: Sequence[int]) -> States:
    """The inverse of :func:`gather`."""
    states = gathered.reshape(*gathered.shape[:-2], -1)
    shape, axes, last = _axes(states, wires)
    return np.moveaxis(states.reshape(shape), last, axes).reshape(states.shape)


def times(matrix: States, gathered: States) -> States:
    """The matrix applied to the last axis, as one product."""
    return (gathered.reshape(-1, len(matrix)) @ matrix.T).reshape(gathered.shape)


class _Block(NamedTuple):
    """A matrix on the last of ``wires``, which acts where the others read ``control``."""

    matrix: States
    wires: tuple[int, ...]
    control: int = 0

    def apply(self, states: States) -> States:
        gathered, size = gather(states, self.wires), len(self.matrix)
        if size == gathered.shape[-1]:
            return scatter(times(self.matrix, gathered), self.wires)
        gathered, part = (
            gathered.copy(),
            np.s_[..., self.control * size : (self.control + 1) * size],
        )
        gathered[part] = times(self.matrix, gathered[part])
        return scatter(gathered, self.wires)


def _blocks(gates: Sequence[Operator]) -> Iterator[_Block]:
    for gate in gates:
        if isinstance(gate, qml.MultiRZ) and len(gate.wires) > _MOST_FUSED:
            yield from _blocks(gate.decomposition())
        elif isinstance(gate, Controlled) and len(gate.wires) > _MOST_FUSED:
            control = int("".join(str(int(value)) for value in gate.control_values), 2)
            yield _Block(gate.base.matrix(), (*gate.control_wires, *gate.target_wires), control)
        else:
            yield _Block(np.asarray(gate.matrix(), dtype=complex), tuple(gate.wires))


def _product(blocks: Sequence[_Block]) -> _Block:
    if len(blocks) == 1:
        return blocks[0]
    wires = sorted({wire for block in blocks for wire in block.wires})
    rows = np.eye(1 << len(wires), dtype=complex)
    for block in blocks:
        rows = block._replace(wires=tuple(map(wires.index, block.wires))).apply(rows)
    return _Block(rows.T, tuple(wires))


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
        blocks = _fuse(_blocks(step.gates), _MOST_FUSED)
        if step.repeats > 1 and blocks:
            whole = _fuse(iter(blocks), _MOST_POWERED)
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
