"""Words, sectors and families as tables for the compiled loops, and the states that they reach.

Each of these probes pairs every basis state with one other, or with itself, and turns the pair by
one register. So each takes one pass over the state.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pl_gradest.emulator.kernels import bit_mask, word_masks
from pl_gradest.emulator.unitaries import States
from pl_gradest.observables.events import Cube
from pl_gradest.observables.families import Family, Member
from pl_gradest.observables.involutions import PauliInvolution
from pl_gradest.observables.sectors import SectorInvolution

Rotation = PauliInvolution | SectorInvolution | Family
Indices = NDArray[np.uint32]

ROUNDING = 1e-13
"""A part of the state whose norm is below this is taken for zero."""

# A probe's word and its number of Ys; its first register, and how many it has; where in the
# selectors it has the masks of its parities, and then what each value of those selects; and the
# place of its flips in the span of its pass.
_FIELDS = ("flips", "signs", "ys", "register", "width", "parities", "choices", "move")
_PROBE = np.dtype([(name, np.uint32) for name in _FIELDS])


def _choices(members: Sequence[Member], bits: int) -> Indices:
    """For each value of the parities: 0, or twice its member's number from 1, plus 1 if minus."""
    table = np.zeros(1 << bits, dtype=np.uint32)
    for number, member in enumerate(members, 1):
        choice = 2 * number + (member.slope < 0)
        for mask, value in member.cubes:
            if mask == len(table) - 1:
                table[value] = choice
            else:
                places = (value >> n & 1 if mask >> n & 1 else slice(None) for n in range(bits))
                table.reshape((2,) * bits)[tuple(places)[::-1]] = choice
    return table


def _describe(step: Rotation, num_system: int) -> tuple[int, int, list[int], Sequence[Member]]:
    """The masks of the word, those of the parities, and the members."""
    word = step.word if isinstance(step, Family) else step
    flips, signs = (0, 0) if word is None else word_masks(word.wires, word.letters, num_system)
    if isinstance(step, PauliInvolution):
        return flips, signs, [], [Member((Cube(0, 0),), 1, 0)]
    if isinstance(step, Family):
        parities, members = step.parities, step.members
    else:
        parities = step.parity_wires
        members = (Member((Cube((1 << len(parities)) - 1, step.value),), 1, 0),)
    return flips, signs, [bit_mask(wires, num_system) for wires in parities], members


@dataclass(frozen=True, eq=False)
class Rotations:
    """Probes that act on states with a row for each of ``basis``, and a multiple of 4 columns."""

    probes: NDArray[Any]
    selectors: Indices
    basis: Indices
    rows: NDArray[np.int32]
    """The row of each basis state, or -1."""

    @classmethod
    def of(cls, steps: Sequence[tuple[Rotation, int]], num_system: int, wires: int) -> "Rotations":
        """The tables of these probes, each given with its first register, on all basis states."""
        probes, selectors, start = [], [np.zeros(0, dtype=np.uint32)], 0
        for step, register in steps:
            flips, signs, masks, members = _describe(step, num_system)
            ys = (flips & signs).bit_count()
            probes.append((flips, signs, ys, register, len(members), start, start + len(masks), 0))
            selectors += [np.array(masks, dtype=np.uint32), _choices(members, len(masks))]
            start += len(masks) + (1 << len(masks))
        every = np.arange(1 << wires, dtype=np.uint32)
        return cls(
            np.array(probes, dtype=_PROBE), np.concatenate(selectors), every, every.view(np.int32)
        )

    @property
    def is_real(self) -> bool:
        """Whether every generator is a real matrix."""
        return not (self.probes["ys"] & 1).any()

    def within_reach(self, state: States) -> "Rotations":
        """The same on only the basis states that the probes lead to, if that saves a half."""
        from pl_gradest.emulator import compiled

        seen = np.abs(state) > ROUNDING
        if len(start := np.flatnonzero(seen)) > len(state) // 2:
            return self
        queue = np.pad(start, (0, len(state) // 2 + 1 - len(start))).astype(np.uint32)
        count = compiled.reach(self.probes, self.selectors, seen, queue, len(start))
        if count == len(queue) or np.linalg.norm(state[~seen]) > ROUNDING:
            return self
        rows = np.cumsum(seen, dtype=np.int32) * seen - 1
        return replace(self, basis=np.sort(queue[:count]), rows=rows)
