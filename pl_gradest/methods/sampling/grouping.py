"""Split the means into commuting groups, each of which one measurement reads.

The fewest groups are as hard to find as a graph's colouring, so several heuristics are tried: first
fit, PennyLane's colourings, and mutually unbiased bases where a few wires hold most of their words.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from pl_gradest import limits
from pl_gradest.arrays import Floats
from pl_gradest.bits import pauli_masks
from pl_gradest.checks import UnsuitableMethodError
from pl_gradest.methods.sampling.bases import commuting_sets, letters
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.paulis import Letters, colourings, first_fit_sets, unbiased_bases
from pl_gradest.plans.program import Program, once_per_program

Partition = list[list[int]]

# First fit is repeated up to so many times, for so many words in all.
_MOST_PASSES, _MOST_REFITTED = 8, 50_000


class _Unit(NamedTuple):
    """Means that stay together, and the words that all else in their group must commute with."""

    members: list[int]
    words: list[Letters]


def _joined(units: Sequence[_Unit]) -> _Unit:
    return _Unit([m for u in units for m in u.members], [w for u in units for w in u.words])


@once_per_program
def _units(program: Program, members: tuple[int, ...]) -> list[_Unit]:
    probes = program.probes
    alike: dict[Hashable, list[int]] = defaultdict(list)
    dense: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for member in members:
        probe = probes[member]
        (dense[probe.wires] if probe.is_dense else alike[probe.basis_key]).append(member)
    if len(alike) > limits.MAX_GROUPED_WORDS:
        raise UnsuitableMethodError(
            f"Commuting groups are found for up to {limits.MAX_GROUPED_WORDS:,} observables. "
            "Choose another method, or pass fewer observables."
        )
    units = []
    for own in alike.values():
        words: list[Letters] = list(map(letters, probes[own[0]].stabilisers()))
        units += [_Unit(own, words)] if words else [_Unit([member], []) for member in own]
    for wires, own in dense.items():
        # Only the identity commutes with both X and Z, so this keeps the wires to themselves.
        words = [{wire: letter} for wire in wires for letter in "XZ"]
        sets = commuting_sets([probes[member] for member in own])
        units += [_Unit([own[place] for place in places], words) for places in sets]
    return units


def _first_fit(units: Sequence[_Unit]) -> Partition:
    groups = first_fit_sets([unit.words for unit in units])
    return [[member for place in group for member in units[place].members] for group in groups]


def _refitted(units: Sequence[_Unit]) -> Iterator[Partition]:
    """Group by first fit, and again with the groups reversed, which never makes more."""
    passes = min(_MOST_PASSES, _MOST_REFITTED // sum(len(unit.words) for unit in units))
    for number in range(passes + 1):
        groups = [[units[n] for n in own] for own in first_fit_sets([u.words for u in units])]
        if number in (0, passes):
            yield [_joined(group).members for group in groups]
        units = [unit for group in reversed(groups) for unit in group]


def _in_unbiased_bases(program: Program, units: list[_Unit]) -> list[_Unit]:
    """The units, with the words on any wires that have most of theirs joined in 2^n + 1 groups."""
    by_wires: dict[tuple[int, ...], list[_Unit]] = defaultdict(list)
    joined: list[_Unit] = []
    for unit in units:
        probe = program.probes[unit.members[0]]
        (by_wires[probe.wires] if isinstance(probe, PauliInvolution) else joined).append(unit)
    for wires in sorted(by_wires, key=len, reverse=True):
        if 1 < len(wires) <= limits.MAX_DENSE_WIRES and len(by_wires[wires]) > 2 ** len(wires):
            table, groups = unbiased_bases(len(wires)), defaultdict(list)
            for part in (p for n in range(len(wires)) for p in combinations(wires, n + 1)):
                for unit in by_wires.pop(part, []):
                    masks = pauli_masks(enumerate(unit.words[0].get(wire, "I") for wire in wires))
                    groups[table[masks]].append(unit)
            joined += map(_joined, groups.values())
    return joined + [unit for own in by_wires.values() for unit in own]


def _ways(program: Program, units: list[_Unit], spread: bool) -> Iterator[Partition]:
    if not units:
        yield []
        return
    for groups in _refitted(units):
        yield groups
        if len(groups) == 1:
            return
    if len(joined := _in_unbiased_bases(program, units)) < len(units):
        yield _first_fit(joined)
    if spread:
        yield from _refitted([units[n] for n in np.random.default_rng(0).permutation(len(units))])
    words = [u for u in units if isinstance(program.probes[u.members[0]], PauliInvolution)]
    others = [u for u in units if not isinstance(program.probes[u.members[0]], PauliInvolution)]
    if others and words:
        # Diagonal observables and products of Z belong together, whatever else is more urgent.
        diagonal = [all(set(w.values()) == {"Z"} for w in unit.words) for unit in units]
        yield _first_fit([units[n] for n in np.argsort(np.logical_not(diagonal), kind="stable")])
    for colours in colourings([unit.words[0] for unit in words]) if words else ():
        yield _first_fit([_joined([words[n] for n in own]) for own in colours] + others)


def _by_urgency(program: Program, members: tuple[int, ...], urgency: Floats) -> tuple[int, ...]:
    """The places of the units, the most urgent first."""
    most = [max(urgency[m] for m in unit.members) for unit in _units(program, members)]
    return tuple(np.argsort(np.negative(most), kind="stable").tolist())


@once_per_program
def _partitions(
    program: Program, members: tuple[int, ...], order: tuple[int, ...], spread: bool
) -> list[Partition]:
    units = list(map(_units(program, members).__getitem__, order))
    apart = [unit.members for unit in units if not unit.words]
    ways = _ways(program, [unit for unit in units if unit.words], spread)
    return [apart + list(map(sorted, groups)) for groups in ways]


def partitions(program: Program, urgency: Floats, spread: bool = False) -> list[Partition]:
    """Ways to split the means into such groups.

    The most urgent mean of a group sets its shots, so urgent ones should meet first. With
    ``spread``, one way parts neighbours: the words of a sum gain by being in different groups.
    """
    by_frame = [
        _partitions(program, own, _by_urgency(program, own, urgency), spread)
        for own in map(tuple, program.members_by_frame)
    ]
    return [
        [group for ways in by_frame for group in ways[min(way, len(ways) - 1)]]
        for way in range(max(map(len, by_frame), default=1))
    ]
