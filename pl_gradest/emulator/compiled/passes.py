"""Apply many probes in one pass over the state, a cache-sized block at a time.

The generator G of a Pauli word, a sector or a family pairs each basis state with one other, or with
itself. So exp(-i angle G) rotates each pair, by the angle of the register that the pair selects.
:class:`ProbeTables` describes such probes as arrays for ``loops.py``. A :class:`Pass` is a run of
them whose bit flips span few enough states to stay in the processor's cache.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pl_gradest.arrays import Indices
from pl_gradest.bits import eliminate, pauli_masks
from pl_gradest.emulator.compiled import LANES
from pl_gradest.emulator.kernels import States, bit_mask, bit_places
from pl_gradest.emulator.workers import Task
from pl_gradest.observables.families import Family, Member
from pl_gradest.observables.kinds.involution import Cube
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.kinds.sector import SectorInvolution

CompiledProbe = PauliInvolution | SectorInvolution | Family

ROUNDING = 1e-13
"""A part of the state whose norm is below this is taken for zero."""

# A probe's Pauli word and its number of Ys; its first register, and how many it has; where in the
# selectors it has the masks of its parities, and then what each value of those selects; whether
# it rests where nothing is selected; and the place of its flips in the span of its pass.
_FIELDS = ("flips", "signs", "ys", "register", "width", "parities", "choices", "rests", "move")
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


def _describe(step: CompiledProbe, num_system: int) -> tuple[int, int, list[int], Sequence[Member]]:
    """The masks of the word, those of the parities, and the members."""
    word = step.word if isinstance(step, Family) else step
    wires, letters = ((), "") if word is None else (word.wires, word.letters)
    flips, signs = pauli_masks(zip(bit_places(wires, num_system), letters, strict=True))
    if isinstance(step, PauliInvolution):
        return flips, signs, [], [Member((Cube(0, 0),), 1, 0)]
    if isinstance(step, Family):
        parities, members = step.parities, step.members
    else:
        parities = step.parity_wires
        members = (Member((Cube((1 << len(parities)) - 1, step.value),), 1, 0),)
    return flips, signs, [bit_mask(wires, num_system) for wires in parities], members


@dataclass(frozen=True, eq=False)
class ProbeTables:
    """Probes that act on states with a row for each of ``basis``, and a multiple of 4 columns."""

    probes: NDArray[Any]
    selectors: Indices
    basis: Indices
    rows: NDArray[np.int32]
    """The row of each basis state, or -1."""

    @classmethod
    def of(
        cls, steps: Sequence[tuple[CompiledProbe, int]], num_system: int, wires: int
    ) -> "ProbeTables":
        """The tables of these probes, each given with its first register, on all basis states."""
        probes, selectors, start = [], [np.zeros(0, dtype=np.uint32)], 0
        for step, register in steps:
            flips, signs, masks, members = _describe(step, num_system)
            word, rests = (flips, signs, (flips & signs).bit_count()), getattr(step, "rests", False)
            probes.append((*word, register, len(members), start, start + len(masks), rests, 0))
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

    def within_reach(self, state: States) -> "ProbeTables":
        """Keep only the basis states that the probes can reach, if they are at most half."""
        from pl_gradest.emulator.compiled import loops

        seen = np.abs(state) > ROUNDING
        if len(start := np.flatnonzero(seen)) > len(state) // 2:
            return self
        queue = np.pad(start, (0, len(state) // 2 + 1 - len(start))).astype(np.uint32)
        count = loops.reach(self.probes, self.selectors, seen, queue, len(start))
        if count == len(queue) or np.linalg.norm(state[~seen]) > ROUNDING:
            return self
        rows = np.cumsum(seen, dtype=np.int32) * seen - 1
        return replace(self, basis=np.sort(queue[:count]), rows=rows)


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
        flips, place = eliminate(self._masks, flips)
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
    """A stage of probes, which flip only bits that ``span`` lists. It works in place."""

    tables: ProbeTables
    probes: NDArray[Any]
    """Their registers count from the first of ``registers``."""
    registers: slice
    span: Indices
    shares: list[Indices]
    """The blocks, each by one of its basis states, in lists that threads can take."""

    def _rotate(
        self,
        probes: NDArray[Any],
        factors: States,
        kets: States,
        bras: States | None,
        starts: Indices,
    ) -> States:
        from pl_gradest.emulator.compiled import loops

        tables, span, columns = self.tables, self.span, kets.shape[1]
        sums = aligned(0 if bras is None else len(factors), 2, columns)
        sums.fill(0)
        block = aligned(columns // LANES, min(len(span), len(kets)), LANES << (bras is not None))
        notes = np.empty(len(span), loops.SLOT), np.empty(len(span) + 2, loops.PAIR)
        states = factors, kets, kets if bras is None else bras, sums, block
        loops.rotate(probes, tables.selectors, span, starts, tables.rows, *states, *notes)
        return sums

    def forward(self, factors: States, kets: States, task: Task) -> States:
        """Apply these probes to the kets."""
        task.map(
            partial(self._rotate, self.probes, factors[self.registers], kets, None), self.shares
        )
        return kets

    def backward(
        self, factors: States, kets: States, bras: States, sums: States, task: Task
    ) -> tuple[States, States]:
        """Undo these probes on kets and bras, and add to ``sums`` as ``Stage`` describes."""
        rotate = partial(
            self._rotate, self.probes[::-1].copy(), factors[self.registers], kets, bras
        )
        for part in task.map(rotate, self.shares):
            sums[self.registers] += part
        return kets, bras


def passes(tables: ProbeTables, start: int, stop: int) -> Iterator[Pass]:
    """Cut the probes from ``start`` to ``stop`` into passes, each as long as a block allows."""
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
