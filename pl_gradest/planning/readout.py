"""The linear map from the means of involutions to the values that the caller asked for."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pl_gradest.planning.windows import Floats


@dataclass(frozen=True, eq=False)
class Readout:
    """``values = offsets + weights @ means``, where only the means in ``measured`` are estimated.

    The others are taken as zero: their whole range already fits inside epsilon.
    """

    offsets: NDArray[Any]
    weights: sparse.csr_array
    epsilon: Floats
    measured: NDArray[np.intp]
    names: tuple[Hashable, ...] | None = None

    def values(self, means: Floats) -> NDArray[Any]:
        """The values, in the shape of ``offsets``."""
        return self.offsets + (self.weights[:, self.measured] @ means).reshape(self.offsets.shape)

    def users(self, members: list[int]) -> tuple[int, ...]:
        """Positions of the values that depend on any of these measured means."""
        return tuple(np.unique(self.weights[:, self.measured[members]].nonzero()[0]).tolist())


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
    tolerances = allot_weighted(weights, epsilon)
    # Rounding keeps equal tolerances equal, and is far inside the margin of Register.bins.
    mantissa, exponent = np.frexp(np.minimum(tolerances, 1.0))
    return np.ldexp(np.round(mantissa * 2.0**44) / 2.0**44, exponent)


def make_readout(
    offsets: NDArray[Any],
    weights: sparse.csr_array,
    epsilon: Floats,
    names: tuple[Hashable, ...] | None = None,
) -> tuple[Readout, Floats]:
    """The readout, and the tolerance of each mean that has to be measured."""
    tolerances = allot_tolerances(weights, epsilon.ravel())
    measured = np.flatnonzero(tolerances < 1)
    return Readout(offsets, weights, epsilon, measured, names), tolerances[measured]
