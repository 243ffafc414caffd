"""The loops that Numba compiles. Importing this imports Numba, so nothing does until it must.

They start no threads and hold no lock, so any number of Python threads, or a forked process, can
call them. ``passes.py`` and ``gates.py`` make their tables and run them.
"""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from pl_gradest.arrays import Indices
from pl_gradest.emulator.compiled import LANES
from pl_gradest.emulator.compiled.cache import compiled
from pl_gradest.emulator.compiled.lanes import (
    imaginaries,
    load,
    parity,
    reals,
    repeated,
    store,
    swapped,
)
from pl_gradest.emulator.kernels import States

SLOT = np.dtype([(name, np.uint32) for name in ("state", "place", "of_place")])
"""The basis state in a slot of a block, its place in the span, and the slot of that place."""
PAIR = np.dtype(
    [("sign", np.float64), *((name, np.uint32) for name in ("own", "other", "register"))],
    align=True,
)
"""Two slots, the register that rotates them, and the sign of its generator."""


_inline = numba.njit(inline="always")
_helper = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)


@_inline
def _choice(probe: Any, selectors: Indices, state: np.intp) -> np.intp:
    """What a basis state selects: 0, or twice its member's number from 1, plus 1 for a minus."""
    code = np.intp(0)
    for place in range(np.intp(probe.parities), np.intp(probe.choices)):
        code = 2 * code + parity(state & selectors[place])
    return np.intp(selectors[np.uintp(probe.choices + code)])


@compiled
def reach(probes: Any, selectors: Indices, seen: Any, queue: Indices, count: int) -> int:
    """Extend the first ``count`` of ``queue`` by the states that they lead to, until it is full."""
    done, flag = 0, len(seen) // 2
    while done < count:
        state = np.intp(queue[done])
        done += 1
        for step in range(len(probes)):
            probe = probes[step]
            unselected = 0 if probe.rests else flag
            partner = state ^ (probe.flips if _choice(probe, selectors, state) else unselected)
            if not seen[partner]:
                seen[partner], queue[count] = True, partner
                count += 1
                if count == len(queue):
                    return count
    return count


@_helper
def _list_pairs(probe: Any, selectors: Indices, slots: Any, count: int, pairs: Any) -> Any:
    """List a block's selected pairs from the start of ``pairs``, and the others from the end."""
    first, last = np.intp(0), np.intp(len(pairs) - 1)
    move, signs, minus = np.intp(probe.move), np.intp(probe.signs), np.intp(probe.ys) >> 1
    unselected_acts = np.intp(probe.rests == 0)
    for slot in range(count):
        state = np.intp(slots[slot].state)
        choice = _choice(probe, selectors, state)
        chosen = np.intp(choice > 0)
        partner = np.intp(slots[slots[slot].place ^ (move if chosen else 1)].of_place)
        # Every slot writes an entry and the first of a pair keeps it: no branch to mispredict.
        pair, kept = pairs[np.uintp(first if chosen else last)], np.intp(partner >= slot)
        pair.own, pair.other = slot, partner
        pair.register = probe.register + (choice >> 1) - chosen
        pair.sign = 1 - 2 * ((parity(state & signs) ^ choice ^ minus) & chosen)
        first, last = first + (kept & chosen), last - (kept & ~chosen & unselected_acts)
    return first, last + 1


@_helper
def _rotate_pairs(
    pairs: Any, start: int, stop: int, is_real: bool, factors: States, block: States, sums: States
) -> None:
    """-iG takes each of a pair to the other: times a sign, and times -i unless it is real."""
    columns, has_bras, width = factors.shape[1], len(sums) > 0, block.shape[2]
    to_other = repeated(1.0, 1.0 if is_real else -1.0)
    to_own = repeated(-1.0 if is_real else 1.0, -1.0)
    for lane in range(0, columns, LANES):
        first = lane // LANES * block.shape[1] * width
        for place in range(start, stop):
            pair = pairs[np.uintp(place)]
            own, other = first + pair.own * width, first + pair.other * width
            factor = load(factors, pair.register * columns + lane)
            sign = repeated(pair.sign, pair.sign)
            cos, sin = reals(factor), imaginaries(factor)
            there, back = sign * to_other, sign * to_own
            ket, ket2 = load(block, own), load(block, other)
            if is_real:
                moved, moved2 = back * ket2, there * ket
            else:
                moved, moved2 = back * swapped(ket2), there * swapped(ket)
            at = 2 * pair.register * columns + lane
            store(block, own, cos * ket + sin * moved)
            store(block, other, cos * ket2 + sin * moved2)
            if has_bras:
                bra, bra2 = load(block, own + LANES), load(block, other + LANES)
                weight, slope = bra * ket, bra * moved
                if own != other:
                    weight, slope = weight + bra2 * ket2, slope + bra2 * moved2
                store(sums, at, load(sums, at) + weight)
                store(sums, at + columns, load(sums, at + columns) + slope)
                if is_real:
                    moved, moved2 = back * bra2, there * bra
                else:
                    moved, moved2 = back * swapped(bra2), there * swapped(bra)
                store(block, own + LANES, cos * bra + sin * moved)
                store(block, other + LANES, cos * bra2 + sin * moved2)


@compiled
def rotate(
    probes: Any,
    selectors: Indices,
    span: Indices,
    starts: Indices,
    rows: NDArray[np.int32],
    factors: States,
    kets: States,
    bras: States,
    sums: States,
    block: States,
    slots: Any,
    pairs: Any,
) -> None:
    """Apply each probe to the kets in place, with ``factors`` = exp(i angle) by register.

    If there are ``sums``, the bras rotate too, and the two parts of ``sums[register]`` add up to
    the real parts of <bra|G^2|ket> and <bra|-iG|ket>. No column depends on another.

    The probes flip only bits that ``span`` lists, so each of ``starts`` stands for a block of basis
    states that stays apart. It is copied to ``block``, where it meets all probes without leaving
    the cache. The axes there are the vectors of a row, the slots, and the ket's and bra's lanes.
    """
    columns, has_bras, (_, room, width) = kets.shape[1], len(sums) > 0, block.shape
    for start in range(len(starts)):
        count = np.intp(0)
        for place in range(len(span)):
            state = starts[start] ^ span[place]
            row = rows[state]
            if row >= 0:
                slots[count].state, slots[count].place, slots[place].of_place = state, place, count
                for lane in range(0, columns, LANES):
                    inside, outside = (lane // LANES * room + count) * width, row * columns + lane
                    store(block, inside, load(kets, outside))
                    if has_bras:
                        store(block, inside + LANES, load(bras, outside))
                count += 1
        for step in range(len(probes)):
            probe = probes[step]
            chosen, others = _list_pairs(probe, selectors, slots, count, pairs)
            for part in range(2):
                first, stop = (others, len(pairs)) if part else (0, chosen)
                _rotate_pairs(pairs, first, stop, probe.ys & 1 > part, factors, block, sums)
        for slot in range(count):
            row = rows[slots[slot].state]
            for lane in range(0, columns, LANES):
                inside, outside = (lane // LANES * room + slot) * width, row * columns + lane
                store(kets, outside, load(block, inside))
                if has_bras:
                    store(bras, outside, load(block, inside + LANES))


@_inline
def _as_factor(number: complex) -> Any:
    """Vectors r and i such that the number times v is r * v + i * swapped(v)."""
    return repeated(number.real, number.real), repeated(-number.imag, number.imag)


@compiled
def mix_pairs(pairs: Any, states: States) -> None:
    """Apply each 2 x 2 matrix in place, to all rows whose bits in its mask have its two values."""
    rows, columns = states.shape
    for place in range(len(pairs)):
        pair = pairs[place]
        mask, first, second = pair.mask, pair.states[0], pair.states[1]
        (a, ai), (b, bi) = _as_factor(pair.matrix[0, 0]), _as_factor(pair.matrix[0, 1])
        (c, ci), (d, di) = _as_factor(pair.matrix[1, 0]), _as_factor(pair.matrix[1, 1])
        rest = 0
        while rest < rows:
            own, other = (rest | first) * columns, (rest | second) * columns
            for lane in range(0, columns, LANES):
                u, v = load(states, own + lane), load(states, other + lane)
                ui, vi = swapped(u), swapped(v)
                store(states, own + lane, a * u + ai * ui + b * v + bi * vi)
                store(states, other + lane, c * u + ci * ui + d * v + di * vi)
            rest = ((rest | mask) + 1) & ~mask
