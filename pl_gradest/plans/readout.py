"""The linear map from means to the values that the caller asked for, and the tolerances it needs.

A value is ``offset + sum_j w_j m_j``, for means m_j in [-1, 1]. If each mean is within its
tolerance t_j, the value errs by at most sum_j |w_j| t_j. For a long sum of Pauli words, a method
may instead certify that the errors add in quadrature. Either way, the tolerances are chosen to
minimise sum_j 1 / t_j^2, whose square root the queries follow.
"""

import bisect
import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pl_gradest.arrays import Floats
from pl_gradest.observables.states import StateFunction

DIRECTIONS = 6
"""A joint bound holds a complex error in a polygon with twice this many sides. More sides fill
more of the disc, but each adds to the chance of a miss."""


@dataclass(frozen=True, eq=False)
class Readout:
    """``values = offsets + weights @ means``, where only the means in ``measured`` are estimated.

    The others are taken as zero: their whole range already fits inside epsilon. For a purity or
    an entropy, the rows are the entries of density matrices, and one value is computed from them.
    """

    offsets: NDArray[Any]
    weights: sparse.csr_array
    epsilon: Floats
    measured: NDArray[np.intp]
    names: tuple[Hashable, ...] | None = None
    shapes: tuple[tuple[int, ...], ...] | None = None
    """The shape of each observable's rows, unless each has just one."""
    summed: tuple[int, ...] = ()
    """The values that are within epsilon only because their means' errors add in quadrature."""
    directions: int = 2
    """Along how many directions of the complex plane those values' errors are bounded."""
    functions: tuple[StateFunction | None, ...] = ()
    """If any is a purity or an entropy: for each observable, the function of its rows."""

    def values(self, means: Floats) -> NDArray[Any]:
        """The values, in the shape of ``offsets`` unless there are ``functions``."""
        weights, summed = self.weights[:, self.measured], list(self.summed)
        values = weights @ np.clip(means, -1, 1)
        # Clipping brings a mean closer, but biases it, and biases do not add in quadrature.
        values[summed] = weights[summed] @ means
        values = self.offsets + values.reshape(self.offsets.shape)
        if not self.functions:
            return values
        values = self._with_functions(values, StateFunction.value)
        return values.real if all(self.is_real()) else values

    @property
    def value_epsilon(self) -> Floats:
        """The error allowed in each of :meth:`values`, or one number for them all."""
        if not self.functions:
            return self.epsilon
        return self._with_functions(self.epsilon, lambda function, _: function.epsilon)

    def _with_functions(self, array: NDArray[Any], number: Callable[..., float]) -> NDArray[Any]:
        """The array, with ``number(function, its rows)`` in place of each function's rows."""
        pairs = zip(self.functions, self.observable_rows(), strict=True)
        return np.hstack([number(f, array[rows]) if f else array[rows] for f, rows in pairs])

    def is_real(self) -> list[bool]:
        """Whether each observable's values are real, whatever the means."""
        imaginary = abs(self.weights.imag).sum(axis=1) + abs(self.offsets.imag)
        pairs = itertools.zip_longest(self.functions, self.observable_rows())
        return [bool(function) or not imaginary[rows].any() for function, rows in pairs]

    def whole_sums(self) -> tuple[sparse.csr_array, Floats]:
        """The real sums of all means that make up ``summed``, and the error each may have."""
        rows = list(self.summed)
        epsilon = np.broadcast_to(self.epsilon, self.offsets.size)[rows]
        return projections(self.weights[rows], epsilon, self.directions)

    def sums(self) -> tuple[sparse.csr_array, Floats]:
        """The real sums of measured means that make up ``summed``, and the error each may have."""
        parts, allowed = self.whole_sums()
        measured = parts[:, self.measured]
        return measured, allowed - (abs(parts).sum(axis=1) - abs(measured).sum(axis=1))

    def unsummed(self) -> tuple[sparse.csr_array, Floats]:
        """The weights and the epsilon of the values that are not in ``summed``."""
        rows = np.delete(np.arange(self.offsets.size), self.summed)
        return self.weights[rows], np.broadcast_to(self.epsilon, self.offsets.size)[rows]

    def observable_rows(self) -> list[range]:
        """The positions of each observable's rows."""
        return consecutive_rows(self.shapes or [()] * self.offsets.size)

    def users(self, members: list[int]) -> tuple[int, ...]:
        """Positions of the observables that depend on any of these measured means."""
        rows = self.weights[:, self.measured[members]].nonzero()[0]
        if self.shapes is not None:
            rows = np.searchsorted([r.stop for r in self.observable_rows()], rows, side="right")
        return tuple(np.unique(rows).tolist())


def consecutive_rows(shapes: Sequence[tuple[int, ...]]) -> list[range]:
    """The positions of arrays of these shapes, if their entries stand in one row."""
    ends = itertools.accumulate(map(math.prod, shapes), initial=0)
    return list(itertools.starmap(range, itertools.pairwise(ends)))


def projections(
    weights: sparse.csr_array, epsilon: Any, directions: int
) -> tuple[sparse.csr_array, Floats]:
    """Real sums, and errors for them that keep the modulus of each row's error within epsilon.

    A complex number lies within an angle pi / 2K of one of K evenly spaced lines, so its modulus
    is at most its largest projection over cos(pi / 2K). For K = 2, each part gets epsilon / sqrt 2.
    """
    weights = weights.sorted_indices()  # SciPy would sort a view of the real part in place
    angles = np.pi * np.arange(directions) / directions
    units = np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
    sums = sparse.csr_array(sparse.vstack([c * weights.real + s * weights.imag for c, s in units]))
    has_real, has_imag = (abs(part).sum(axis=1) > 0 for part in (weights.real, weights.imag))
    both = has_real & has_imag
    kept = np.tile(both, (directions, 1))
    kept[0], kept[directions // 2] = has_real, has_imag
    shares = epsilon / np.where(both, np.sqrt(2 / (1 + units[1, 0])), 1)
    return sums[np.flatnonzero(kept)], np.tile(shares, directions)[kept.ravel()]


def allot_weighted(weights: sparse.csr_array, epsilon: Floats) -> Floats:
    """How closely each entry of x must be known for ``weights @ x`` to be within epsilon."""
    entries = weights.tocoo()
    rows, count = entries.row, weights.shape[0]
    # The cost is the root of the sum of 1 / tolerance^2, least when a row shares out like this.
    shares = np.abs(entries.data) ** (-1 / 3)
    parts = [
        np.bincount(rows, np.abs(part(entries.data)) * shares, count) for part in (np.real, np.imag)
    ]
    allowed = np.broadcast_to(epsilon, count)[rows] * shares / np.hypot(*parts)[rows]
    tolerances = np.full(weights.shape[1], np.inf)
    np.minimum.at(tolerances, entries.col, allowed)
    return tolerances


def allot_tolerances(weights: sparse.csr_array, epsilon: Floats) -> Floats:
    """As :func:`allot_weighted` for means in [-1, 1], where a tolerance of 1 asks for nothing."""
    return rounded(allot_weighted(weights, epsilon))


def rounded(tolerances: Floats) -> Floats:
    """Cap tolerances at 1, and drop their last bits, so that rounding splits no equal ones."""
    # The change is far inside the margin that Register.bins leaves.
    mantissa, exponent = np.frexp(np.minimum(tolerances, 1.0))
    return np.ldexp(np.round(mantissa * 2.0**44) / 2.0**44, exponent)


def make_readout(
    offsets: NDArray[Any], weights: sparse.csr_array, epsilon: Floats, **layout: Any
) -> tuple[Readout, Floats]:
    """The readout, and the tolerance of each mean that has to be measured."""
    tolerances = allot_tolerances(weights, epsilon.ravel())
    measured = np.flatnonzero(tolerances < 1)
    return Readout(offsets, weights, epsilon, measured, **layout), tolerances[measured]


# A sum's certified error is about this times the root of the sum of (weight * tolerance)^2.
_QUADRATURE_FACTOR = 1.3
_LOOSEST_TOLERANCE = 0.5
# Words that together add at most this share of epsilon to each sum are not measured.
_NEGLECTED_SHARE = 0.003
_ASCENT_STEPS = 300


def least_reciprocal_sum(constraints: sparse.csr_array, most: Floats) -> Floats:
    """The u that minimises ``sum(1 / u)`` under ``constraints @ u <= 1`` and ``u <= most``.

    The constraints have no negative entry. This is dual ascent, made feasible at the end.
    """
    prices, transposed = np.square(constraints.sqrt().sum(axis=1)), constraints.T.tocsr()
    for _ in range(_ASCENT_STEPS):
        u = np.minimum(most, np.maximum(transposed @ prices, 1e-300) ** -0.5)
        used = constraints @ u
        if used.max(initial=0) < 1 + 1e-4 and prices @ used >= 0.999 * prices.sum():
            break
        prices *= np.clip(used, 1e-3, 1e3) ** 1.5
    return np.where(np.diff(transposed.indptr) > 0, u / used.max(initial=1.0), most)


def worth_measuring(readout: Readout) -> NDArray[np.intp]:
    """The means to measure. The others together add a negligible error to each sum."""
    sums, allowed = readout.whole_sums()
    shares = sparse.csr_array(sparse.diags_array(1 / allowed) @ abs(sums))
    ranks = np.argsort(np.argsort(shares.sum(axis=0), kind="stable"))
    kept = bisect.bisect(
        range(1, len(ranks) + 1),
        _NEGLECTED_SHARE,
        key=lambda n: (shares @ (ranks < n)).max(initial=0),
    )
    return np.flatnonzero((ranks >= kept) | (allot_tolerances(*readout.unsummed()) < 1))


def summed_tolerances(readout: Readout, scale: float = 1.0) -> Floats:
    """The cheapest tolerance of each measured mean, if sums may err by ``scale`` times epsilon."""
    sums, allowed = readout.sums()
    constraints = sparse.csr_array(
        sparse.diags_array(_QUADRATURE_FACTOR / scale / allowed) @ sums
    ).power(2)
    most = np.minimum(allot_tolerances(*readout.unsummed())[readout.measured], _LOOSEST_TOLERANCE)
    return np.minimum(np.sqrt(least_reciprocal_sum(constraints, most**2)), most)
