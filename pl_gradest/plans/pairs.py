"""Bound the real and the imaginary part of a complex value together.

An error within epsilon lies in a disc. Giving each part epsilon / sqrt(2) uses only the square
inside that disc, although both parts are rarely at their worst together.
``docs/theory/baselines.md`` derives the bounds.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pl_gradest.arrays import Floats
from pl_gradest.plans.json_forms import FLOAT, INT, json_object, many
from pl_gradest.plans.readout import DIRECTIONS, Readout, projections, rounded


class Pair(NamedTuple):
    """Two means whose errors e must satisfy ``sum((e / tolerances)**2) <= 1``."""

    members: tuple[int, ...]
    tolerances: tuple[float, ...]


SAVED_PAIRS = many(json_object(Pair, members=many(INT), tolerances=many(FLOAT))).added([])


def pair_sums(pairs: Sequence[Pair], size: int) -> tuple[sparse.csr_array, Floats]:
    """Real sums of ``size`` means, and errors for them that keep every pair in its ellipse."""
    members, tolerances = map(np.array, zip(*pairs, strict=True))
    entries = ([1, 1j] / tolerances).ravel(), members.ravel(), np.arange(0, members.size + 1, 2)
    return projections(sparse.csr_array(entries, (len(pairs), size)), 1.0, DIRECTIONS)


def _partners(columns: sparse.csc_array, frames: Sequence[list[int]]) -> list[tuple[int, int]]:
    """Means of one state that enter the same values, one as a real part and one as an imaginary."""
    sides: dict[tuple[int, bytes], tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    leading = columns.data[columns.indptr[:-1]]
    # Squaring puts perpendicular weights on opposite sides of a line, here a slightly tilted one.
    is_imaginary = ((leading**2 * (1 + 0.1j)).real < 0).tolist()
    for frame, members in enumerate(frames):
        for member in sorted(members, key=np.abs(leading).__getitem__, reverse=True):
            rows = columns.indices[columns.indptr[member] : columns.indptr[member + 1]]
            sides[frame, rows.tobytes()][is_imaginary[member]].append(member)
    return [pair for side in sides.values() for pair in zip(*side, strict=False)]


def find_pairs(readout: Readout, tolerances: Floats, frames: Sequence[list[int]]) -> list[Pair]:
    """Pairs whose ellipses let no value err by more than the means' own ``tolerances`` do.

    ``tolerances`` has an entry for each measured mean, and ``frames`` lists those of each state.
    """
    weights = readout.weights.sorted_indices()
    columns = sparse.csc_array(weights[:, readout.measured])
    members = np.array(_partners(columns, frames), dtype=int).T
    if not members.size:
        return []
    sizes = np.abs(columns.data[columns.indptr[members]])
    axes = np.minimum(np.hypot(*(sizes * tolerances[members])) / sizes, 1.0)
    first, second = (columns[:, own].multiply(t) for own, t in zip(members, axes, strict=True))
    # The largest |a u + b v| on the unit disc of (u, v), for each value and each pair.
    radii = (abs(first).power(2) + abs(second).power(2) + abs(first**2 + second**2)).sqrt() / 2**0.5

    def worst_errors(errors: Floats) -> Floats:
        every = np.ones(weights.shape[1])  # a mean that is not measured errs by up to 1
        every[readout.measured] = errors
        return np.hypot(abs(weights.real) @ every, abs(weights.imag) @ every)

    unpaired = np.where(np.isin(np.arange(len(tolerances)), members), 0, tolerances)
    room, entries = worst_errors(tolerances) - worst_errors(unpaired), radii.tocoo()
    scales = np.full(members.shape[1], np.inf)
    np.minimum.at(scales, entries.col, room[entries.row] / radii.sum(axis=1)[entries.row])
    axes = rounded(axes * scales)
    if (axes < tolerances[members] / 2).any():  # the unpaired means have left too little room
        return []
    return list(map(Pair, map(tuple, members.T.tolist()), map(tuple, axes.T.tolist())))
