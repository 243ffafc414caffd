"""Tolerances for sums of means whose errors add in quadrature."""

import bisect

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pl_gradest.planning.readout import Readout, allot_tolerances
from pl_gradest.planning.windows import Floats

# A sum's certified error is about this times the root of the sum of (weight * tolerance)^2.
_FACTOR = 1.3
_LOOSEST = 0.5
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
    """The means that a readout with sums cannot do without."""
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
    constraints = sparse.csr_array(sparse.diags_array(_FACTOR / scale / allowed) @ sums).power(2)
    most = np.minimum(allot_tolerances(*readout.unsummed())[readout.measured], _LOOSEST)
    return np.minimum(np.sqrt(least_reciprocal_sum(constraints, most**2)), most)
