"""Words, sectors and families as tables for the compiled loops, and the states that they reach.

Each of these probes pairs every basis state with one other, or with itself, and turns the pair by
one register. So each takes one pass over the state.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pl_gradest.emulator.kernels import bit_mask, word_masks
from pl_gradest.emulator.unitaries import States
from pl_gradest.observables.events import Cube
from pl_gradest.observables.families import Family, Member
from pl_gradest.observables.involutions import PauliInvolution, SectorInvolution

Rotation = PauliInvolution | SectorInvolution | Family
Indices = NDArray[np.uint32]

ROUNDING = 1e-13
"""A part of the state whose norm is below this is taken for zero."""

# A probe's word, its number of Ys and its first register; where in the selectors it has the masks
# of its parities, followed by what each value of those selects; and its flips' place in its span.
_FIELDS = ("flips", "signs", "ys", "register", "parities", "choices", "move")
_PROBE = np.dtype([(name, np.uint32) for name in _FIELDS])

LANES = 4
"""The columns that make one vector in the compiled loops."""

_CACHE_LINE = 64
_BLOCK_WIRES = 9
# A compiled call cannot be interrupted, and reports no progress, so each is kept short.
_ROWS_IN_ONE_CALL = 1 << 24


def aligned(*shape: int) -> States:
    """An empty array in which no vector of the compiled loops straddles two cache lines."""
    raw = np.empty(16 * math.prod(shape) + _CACHE_LINE, dtype=np.uint8)
    return np.ndarray(shape, complex, raw, -raw.ctypes.data % _CACHE_LINE)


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


class _Span:
    """The masks that some flips make together, up to 2 ** ``_BLOCK_WIRES`` of them."""

    def __init__(self, first: int) -> None:
        self._masks = [first]

    def place(self, flips: int) -> int | None:
        """Where :meth:`all_masks` lists these flips, which are added if there is room."""
        place = 0
        for bit, mask in enumerate(self._masks):
            if flips ^ mask < flips:
                flips, place = flips ^ mask, place | 1 << bit
        if not flips:
            return place
        if len(self._masks) == _BLOCK_WIRES:
            return None
        self._masks.append(flips)
        return place | 1 << len(self._masks) - 1

    def all_masks(self, wires: int) -> Indices:
        """Every mask, after filling up with the lowest bits, whose states are neighbours."""
        for bit in range(wires):
            self.place(1 << bit)
        masks = np.zeros(1, dtype=np.uint32)
        for mask in self._masks:
            masks = np.concatenate([masks, masks ^ mask])
        return masks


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
            probes.append((flips, signs, ys, register, start, start + len(masks), 0))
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

    def passes(self, start: int, stop: int) -> Iterator["Pass"]:
        """These of the probes, with as many in each pass as its blocks allow."""
        wires, most = len(self.rows).bit_length() - 1, max(_ROWS_IN_ONE_CALL // len(self.basis), 16)
        while start < stop:
            # The first ancilla is the top bit, and an unselected state flips it.
            span, probes = _Span(1 << wires - 1), self.probes[start : min(stop, start + most)]
            places = map(span.place, probes["flips"].tolist())
            moves = list(takewhile(lambda place: place is not None, places))
            probes = probes[: len(moves)].copy()
            probes["move"], start = moves, start + len(moves)
            yield Pass(replace(self, probes=probes), span.all_masks(wires))


@dataclass(frozen=True, eq=False)
class Pass:
    """The stage of rotations that flip only bits which ``span`` lists. It works in place."""

    rotations: Rotations
    span: Indices

    def _rotate(
        self, probes: NDArray[Any], turns: States, kets: States, bras: States, sums: States
    ) -> None:
        from pl_gradest.emulator import compiled

        tables, span = self.rotations, self.span
        width = LANES * (2 if len(sums) else 1)
        block = aligned(kets.shape[1] // LANES, min(len(span), len(kets)), width)
        notes = np.empty(len(span), compiled.SLOT), np.empty(len(span) + 2, compiled.PAIR)
        fixed = tables.selectors, span, tables.basis, tables.rows
        visited = np.zeros(len(kets), dtype=bool)
        compiled.rotate(probes, *fixed, turns, kets, bras, sums, block, *notes, visited)

    def forward(self, turns: States, kets: States) -> States:
        """The kets after these probes."""
        no_sums = np.empty((0, 2, 0), dtype=complex)
        self._rotate(self.rotations.probes, turns, kets, kets, no_sums)
        return kets

    def backward(
        self, turns: States, kets: States, bras: States, sums: States
    ) -> tuple[States, States]:
        """Kets and bras before these probes."""
        self._rotate(self.rotations.probes[::-1].copy(), turns, kets, bras, sums)
        return kets, bras
