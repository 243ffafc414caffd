"""Several rotations in one pass over the state, a block at a time and on many threads."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pl_gradest.emulator.rotations import Indices, Rotations
from pl_gradest.emulator.unitaries import States
from pl_gradest.emulator.workers import Crew

LANES = 4
"""The columns that make one vector in the compiled loops. States have a multiple of it."""

_CACHE_LINE = 64
_BLOCK_WIRES = 9
# Fixed, so that sums are added in the same order whoever does the work.
_ROWS_IN_A_SHARE = 1 << 17
_MOST_SHARES = 64
# A pass reports no progress, and cannot be interrupted, so it is kept short.
_ROWS_IN_A_PASS = 1 << 24


def aligned(*shape: int) -> States:
    """An empty array in which no vector of the compiled loops straddles two cache lines."""
    raw = np.empty(16 * math.prod(shape) + _CACHE_LINE, dtype=np.uint8)
    return np.ndarray(shape, complex, raw, -raw.ctypes.data % _CACHE_LINE)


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

    def starts(self, basis: Indices, size: int) -> Indices:
        """One basis state from each block that meets ``basis``."""
        leading = [1 << mask.bit_length() - 1 for mask in self._masks]
        if len(basis) == size:
            return basis[basis & sum(leading) == 0]
        for mask in self._masks:
            basis = np.minimum(basis, basis ^ mask)
        return np.unique(basis)


@dataclass(frozen=True, eq=False)
class Pass:
    """The stage of some rotations, which flip only bits that ``span`` lists. It works in place."""

    tables: Rotations
    probes: NDArray[Any]
    """Their registers count from the first of ``registers``."""
    registers: slice
    span: Indices
    shares: list[Indices]
    """The blocks, each by one of its basis states, in lists that threads can take."""

    def _rotate(
        self,
        probes: NDArray[Any],
        turns: States,
        kets: States,
        bras: States | None,
        starts: Indices,
    ) -> States:
        from pl_gradest.emulator import compiled

        tables, span, columns = self.tables, self.span, kets.shape[1]
        sums = aligned(0 if bras is None else len(turns), 2, columns)
        sums.fill(0)
        block = aligned(columns // LANES, min(len(span), len(kets)), LANES << (bras is not None))
        notes = np.empty(len(span), compiled.SLOT), np.empty(len(span) + 2, compiled.PAIR)
        states = turns, kets, kets if bras is None else bras, sums, block
        compiled.rotate(probes, tables.selectors, span, starts, tables.rows, *states, *notes)
        return sums

    def forward(self, turns: States, kets: States, crew: Crew) -> States:
        """The kets after these probes."""
        crew.map(partial(self._rotate, self.probes, turns[self.registers], kets, None), self.shares)
        return kets

    def backward(
        self, turns: States, kets: States, bras: States, sums: States, crew: Crew
    ) -> tuple[States, States]:
        """Kets and bras before these probes."""
        rotate = partial(self._rotate, self.probes[::-1].copy(), turns[self.registers], kets, bras)
        for part in crew.map(rotate, self.shares):
            sums[self.registers] += part
        return kets, bras


def passes(tables: Rotations, start: int, stop: int) -> Iterator[Pass]:
    """These of the probes, with as many in each pass as its blocks allow."""
    size, rows = len(tables.rows), len(tables.basis)
    while start < stop:
        probes = tables.probes[start : min(stop, start + max(_ROWS_IN_A_PASS // rows, 16))]
        # The first ancilla is the top bit, which an unselected state flips: that is place 1.
        span = _Span(size // 2)
        moves = list(takewhile(lambda n: n is not None, map(span.place, probes["flips"].tolist())))
        probes, start = probes[: len(moves)].copy(), start + len(moves)
        first, width = int(probes["register"][0]), int(probes["width"].sum())
        probes["move"], probes["register"] = moves, probes["register"] - first
        masks = span.all_masks(size.bit_length() - 1)
        starts = span.starts(tables.basis, size)
        # Each share has sums of its own, which must stay small beside its work.
        count = rows * len(probes) // max(_ROWS_IN_A_SHARE, 16 * width)
        shares = np.array_split(starts, max(1, min(count, len(starts), _MOST_SHARES)))
        yield Pass(tables, probes, slice(first, first + width), masks, shares)
