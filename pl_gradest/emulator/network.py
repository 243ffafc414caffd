"""Find the signal F of ``sweep.py`` on a wide system, by contracting a tensor network exactly.

The network is cut into slices, one for each wire, which a boundary tensor absorbs in turn. A pass
back gives each probe's environment: the contraction of all the other tensors.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from pennylane.exceptions import DeviceError

from pl_gradest.arrays import Floats
from pl_gradest.emulator.kernels import States
from pl_gradest.emulator.tensors import Ket, Tensor
from pl_gradest.emulator.workers import SERIAL, Task
from pl_gradest.gates import Gates, positions_of
from pl_gradest.limits import MAX_NETWORK_BYTES, MAX_NETWORK_GATES
from pl_gradest.plans.program import Program, count_gates

# The time of a product, and of an entry written, in a sweep's amplitudes: measured on spin chains.
_WORK_PER_PRODUCT, _WORK_PER_ENTRY = 0.35, 15
_ENTRIES_AT_ONCE, _MOST_UNSLICED = 1 << 17, 5000


class _Slice(NamedTuple):
    """The contraction of the boundary with some tensors, two at a time, in cotengra's order."""

    leaves: dict[Any, int]
    """The number of the tensor at each leaf of cotengra's tree, or -1 for the boundary."""
    merges: list[tuple[Any, ...]]
    """Two nodes and their result, then the subscripts of each. Z is the axis of the points."""
    work: float
    entries: int
    boundary: int

    def contract(self, tensors: dict[int, States], outer: States | None = None) -> Any:
        """The next boundary; or, given its environment, those of the tensors that vary."""
        from cotengra.contract import einsum

        arrays = {leaf: tensors[number] for leaf, number in self.leaves.items()}
        for left, right, root, a, b, c in self.merges:
            arrays[root] = einsum(f"{a},{b}->{c}", arrays[left], arrays[right])
        if outer is None:
            return arrays[root]
        found = {root: outer}
        for left, right, result, a, b, c in reversed(self.merges):
            for node, other, own, rest in ((left, right, a, b), (right, left, b, a)):
                if own.startswith("Z"):
                    found[node] = einsum(f"{c},{rest}->{own}", found[result], arrays[other])
        return {number: found[leaf] for leaf, number in self.leaves.items() if leaf in found}


def _groupings(tensors: Sequence[Tensor], *orders: tuple[int, ...]) -> Iterator[list[list[int]]]:
    """Slice along each order of the wires, through small gates and around them; and not at all."""
    for rank in map(positions_of, dict.fromkeys(orders)):
        for widest_whole in (0, 4):
            groups: list[list[int]] = [[] for _ in rank]
            for number, (_, _, wire, span) in enumerate(tensors):
                homes = [wire] if wire in rank and len(span) > widest_whole else span
                groups[max(rank[home] for home in homes)].append(number)
            yield groups
    if len(tensors) <= _MOST_UNSLICED:
        yield [list(range(len(tensors)))]


def _slices(tensors: Sequence[Tensor], variables: int, groups: list[list[int]]) -> list[_Slice]:
    """The slices of these groups, or none if too large. The first tensors vary with the point."""
    from cotengra import array_contract_tree

    sizes = {i: t.array.shape[n - len(t.indices)] for t in tensors for n, i in enumerate(t.indices)}
    ahead, cut, found = Counter(i for t in tensors for i in t.indices), list[int](), []
    for group in filter(None, groups):
        inputs = [cut, *(tensors[n].indices for n in group)]
        ahead.subtract(i for each in inputs[1:] for i in each)
        cut = list({i: None for each in inputs for i in each if ahead[i]})
        if 16 * (boundary := math.prod(sizes[i] for i in cut)) > MAX_NETWORK_BYTES:
            return []
        shapes = [[sizes[i] for i in each] for each in inputs]
        tree = array_contract_tree(inputs, cut, shapes=shapes, optimize="greedy")
        if 16 * (entries := tree.total_write()) > MAX_NETWORK_BYTES:
            return []
        leaves, merges = dict(zip(tree.gen_leaves(), [-1, *group], strict=True)), []
        axis = {leaf: "Z" * (number < variables) for leaf, number in leaves.items()}
        for result, left, right in tree.traverse():
            axis[result] = axis[left] or axis[right]
            a, b, c = tree.get_einsum_eq(result).replace("->", ",").split(",")
            merges.append((left, right, result, axis[left] + a, axis[right] + b, axis[result] + c))
        work = _WORK_PER_PRODUCT * tree.total_flops() + _WORK_PER_ENTRY * entries
        found.append(_Slice(leaves, merges, work, entries, boundary))
    return found if _bytes(found) <= MAX_NETWORK_BYTES else []


def _bytes(slices: Sequence[_Slice]) -> int:
    """For one point: every boundary, and one slice's tensors with their environments."""
    return 16 * (sum(s.boundary for s in slices) + 2 * max(s.entries for s in slices))


class Network:
    """Stands in for a ``Sweep``, whose methods and attributes it has. U is in checked gates."""

    def __init__(self, program: Program, state_prep: Gates, symmetric: bool) -> None:
        wide = f"The observables feel {program.num_system} wires, too many for a state vector"
        if find_spec("cotengra") is None:
            raise DeviceError(f"{wide}. For a tensor network, install 'pl_gradest[tensor]'.")
        if (gates := len(state_prep) + count_gates(program.steps)) > MAX_NETWORK_GATES:
            raise DeviceError(f"{wide}, and {gates:,} gates, too many for a tensor network.")
        ket, self._closes = Ket(state_prep, program), program.closing is not None
        bra = ket.conjugated([*ket.phases, *ket.constants[: -1 if self._closes else None]])
        tensors = [*ket.phases, *bra, *ket.constants]
        used = tuple(wire for wire in ket.ends if wire < program.num_system)
        groupings = _groupings(tensors, used, tuple(sorted(used)))
        ways = filter(None, (_slices(tensors, 2 * len(ket.phases), g) for g in groupings))
        self._slices = min(ways, key=lambda way: sum(s.work for s in way), default=[])
        if not self._slices:
            raise DeviceError(
                f"{wide}, and their tensor network needs over {MAX_NETWORK_BYTES >> 30} GiB: too "
                "many gates and probes cross some cut of the system. Use a shallower circuit, a "
                "smaller bond dimension, or fewer and shorter observables, listed site by site. "
                "If you passed max_wires, lower it or leave it out."
            )
        self._arrays, self._probes = [t.array for t in tensors], len(ket.phases)
        self.is_symmetric, self.steps = symmetric, len(program.body)
        self.work = int(sum(s.work for s in self._slices)) * (2 - (symmetric and not self._closes))
        self.points_at_once = max(1, _ENTRIES_AT_ONCE // max(s.entries for s in self._slices))
        self.piece_bytes = self.points_at_once * _bytes(self._slices)

    def cut(self, points: int) -> list[slice]:
        return [slice(n, n + self.points_at_once) for n in range(0, points, self.points_at_once)]

    def _overlap(self, kets: States, bras: States, phase: complex, task: Task, back: bool) -> Any:
        """Re(phase <bra|ket>) at these factors, with sums; then both with bra and ket swapped.

        The sums, of shape (registers, points), hold that value with G^2 put in at the register's
        probe in the ket, and as their imaginary part the same with -iG.
        """
        tensors, count = dict(enumerate(self._arrays)), self._probes
        for n, (registers, signs) in enumerate(self._arrays[: 2 * count]):
            factors = (kets if n < count else bras.conj()).T[:, registers]
            tensors[n] = np.select([signs > 0, signs < 0], [factors.conj(), factors], 1)
        boundaries = [outer := np.ones(kets.shape[1], complex)]
        for part in self._slices:
            tensors[-1] = boundaries[-1]
            boundaries.append(part.contract(tensors))
            task.report((0.25 if back else 1) / len(self._slices))
        value, sums = boundaries.pop(), np.zeros((2, *kets.shape), complex)
        for part in reversed(self._slices if back else []):
            tensors[-1] = boundaries.pop()
            outer = (environments := part.contract(tensors, outer)).pop(-1)
            for n, environment in environments.items():
                (registers, signs), terms = self._arrays[n], environment * tensors[n]
                terms = phase * (terms if n < count else terms.conj())
                terms = np.select([signs > 0, signs < 0], [terms, terms.conj()], 0)
                np.add.at(sums[n // count], registers, np.moveaxis(terms, 0, -1))
            task.report(0.75 / len(self._slices))
        return ((phase * value).real, sums[0]), ((phase * value.conj()).real, sums[1])

    def sinusoids(self, factors: States, task: Task, back: bool = True) -> tuple[Floats, States]:
        if self.is_symmetric and not self._closes:  # negating the angles swaps bra and ket
            plus, minus = self._overlap(factors, factors.conj(), -1j, task, back)
        else:
            phase, half = 1 if self._closes else -1j, task.scaled(0.5)
            plus, minus = (
                self._overlap(f, f if self.is_symmetric else np.ones_like(f), phase, half, back)[0]
                for f in (factors, factors.conj())
            )
        return (minus[0] - plus[0]) / 2, (minus[1] - plus[1].conj()) / 2

    def values(self, factors: States, task: Task) -> Floats:
        return self.sinusoids(factors, task, back=False)[0]

    def weights(self, factors: States) -> Floats:
        return np.asarray(self._overlap(factors, factors, 1, SERIAL, True)[0][1].real)
