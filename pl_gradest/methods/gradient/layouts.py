"""Say which means each circuit of a group reads, and in which order its probes come."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pl_gradest.algorithm.certificate.rounds import CircuitLayout, RegisterGroup, Round

Members = NDArray[np.intp]
"""A group's means, with a row for each of its copies."""


def _layout(round_: Round, order: Sequence[int]) -> CircuitLayout:
    probes = [
        (sorted(order[start : start + block.width]), block)
        for block in round_.blocks
        for start in range(block.first, block.first + block.means, block.width)
    ]
    if not round_.rests:
        probes.sort()
    members = tuple(member for members, _ in probes for member in members)
    blocks = tuple(block for _, block in probes)
    registers = tuple(block.register for block in blocks for _ in range(block.width))
    return CircuitLayout(round_, members, registers, blocks)


def _dealt_anew(group: RegisterGroup, members: Members, seed: Sequence[int]) -> Members:
    """Shuffle the probes of each block that rests, among all copies of the group."""
    # Saved plans rely on this order, and NumPy promises only that the raw bits never change.
    bits, dealt = np.random.PCG64(seed), members.copy()
    for block in group.rounds[-1].blocks:
        if block.pool:
            own = dealt[:, block.first : block.first + block.size]
            shuffle = np.argsort(bits.random_raw(own.size), kind="stable")
            own[:] = own.ravel()[shuffle].reshape(own.shape)
    return dealt


def group_circuits(
    group: RegisterGroup, members: Members, seed: Sequence[int]
) -> Iterator[tuple[int, CircuitLayout]]:
    """Yield the circuits of each copy, coarsest first, each with the place of its round."""
    most = max(round_.num_circuits for round_ in group.rounds)
    deals = [members, *(_dealt_anew(group, members, [*seed, n]) for n in range(1, most))]
    for copy in range(group.copies):
        for place, round_ in enumerate(group.rounds):
            own = replace(round_, shots=1) if round_.num_circuits > 1 else round_
            for deal in deals[: round_.num_circuits]:
                yield place, _layout(own, deal[copy].tolist())
