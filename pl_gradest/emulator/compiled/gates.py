"""Apply a long unitary step, such as a product formula, in a compiled loop.

An elementary gate mixes each basis state with at most one other. So do some products of them, such
as all three terms of a Heisenberg bond, or a rotation about a Pauli word with its basis changes.
Such a product is a few 2 x 2 matrices, each on one pair of values of its wires. Pairs that it
leaves alone cost nothing: a bond that conserves the magnetisation touches half of the state.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pennylane.ops import Controlled

from pl_gradest.emulator.kernels import MOST_FUSED, GateBlock, States, bit_mask, blocks_of, is_small
from pl_gradest.emulator.workers import Task
from pl_gradest.gates.plain import ELEMENTARY
from pl_gradest.plans.program import Unitary

# The bits of the wires, the two values of those bits, and the matrix that mixes them.
_PAIR = np.dtype([("mask", np.intp), ("states", np.intp, 2), ("matrix", complex, (2, 2))])
_ROUNDING = 1e-14
_LONGEST_PRODUCT = 40


def is_compiled(step: Unitary) -> bool:
    """Whether every gate acts on pairs, and the step is too wide to be one matrix."""
    return not is_small(step) and all(
        type(gate) in ELEMENTARY
        or len((gate.base if isinstance(gate, Controlled) else gate).wires) == 1
        for gate in step.gates
    )


def _links(matrix: States) -> NDArray[np.bool_]:
    """Which other basis states each one is mixed with."""
    return (np.abs(matrix) + np.abs(matrix.T) > _ROUNDING) & ~np.eye(len(matrix), dtype=bool)


def _first_product(blocks: Sequence[GateBlock]) -> tuple[GateBlock, int]:
    """The longest product of the first blocks that acts on pairs, and its number of factors."""
    best, wires, product = (blocks[0], 1), list[int](), np.eye(1 << MOST_FUSED, dtype=complex)[None]
    for count, block in enumerate(blocks, 1):
        wires += (new := [wire for wire in block.wires if wire not in wires])
        if len(wires) > MOST_FUSED:
            break
        product = block._replace(wires=tuple(map(wires.index, block.wires))).apply(product)
        stride = 1 << MOST_FUSED - len(wires)
        matrix = product[0, ::stride, ::stride]
        # A gate on a new wire is likely to begin the next rotation.
        if not new and _links(matrix).sum(axis=1).max() <= 1:
            best = GateBlock(matrix, tuple(wires)), count
    return best


def _pairs(block: GateBlock, num_system: int) -> Iterator[tuple[int, list[int], States]]:
    """The entries of ``_PAIR`` for a block."""
    matrix, wires, links = block.matrix, block.wires, _links(block.matrix)
    # States that only gain a phase go two at a time, and an odd one out goes with itself.
    alone = np.flatnonzero(~links.any(axis=1) & (np.abs(matrix.diagonal() - 1) > _ROUNDING))
    twos = np.append(alone, alone[-1:] if len(alone) % 2 else alone[:0]).reshape(-1, 2)
    parts = [(pair, np.diag(matrix[pair, pair])) for pair in twos]
    parts += [(pair, matrix[np.ix_(pair, pair)]) for pair in np.argwhere(np.triu(links))]
    for pair, part in parts:
        values = (pair + block.control * len(matrix)).tolist()
        ones = ([w for n, w in enumerate(reversed(wires)) if value >> n & 1] for value in values)
        yield bit_mask(wires, num_system), [bit_mask(each, num_system) for each in ones], part


@dataclass(frozen=True, eq=False)
class PairGates:
    """A stage of a sweep: ``repeats`` times the ``pairs`` and a global ``phase``, in place."""

    pairs: NDArray[Any]
    phase: complex
    repeats: int

    @classmethod
    def of(cls, step: Unitary, num_system: int) -> "PairGates":
        """Fuse the gates of a step for which :func:`is_compiled` holds."""
        blocks, pairs, phase, done = list(blocks_of(step.gates)), list[Any](), 1 + 0j, 0
        while done < len(blocks):
            block, count = _first_product(blocks[done : done + _LONGEST_PRODUCT])
            if len(block.wires) <= MOST_FUSED and not _links(block.matrix)[0].any():
                phase *= block.matrix[0, 0]
                block = block._replace(matrix=block.matrix / block.matrix[0, 0])
            pairs += _pairs(block, num_system)
            done += count
        return cls(np.array(pairs, dtype=_PAIR), phase, step.repeats)

    def forward(self, factors: States, kets: States, task: Task) -> States:
        """The kets after this step."""
        from pl_gradest.emulator.compiled import loops

        for _ in range(self.repeats):
            loops.mix_pairs(self.pairs, kets)
            task.report(0)  # A long evolution can be interrupted here.
        kets *= self.phase**self.repeats
        return kets

    def backward(
        self, factors: States, kets: States, bras: States, sums: States, task: Task
    ) -> tuple[States, States]:
        """Kets and bras before this step."""
        pairs = self.pairs[::-1].copy()
        pairs["matrix"] = pairs["matrix"].conj().swapaxes(1, 2)
        inverse = PairGates(pairs, self.phase.conjugate(), self.repeats)
        return inverse.forward(factors, kets, task), inverse.forward(factors, bras, task)
