"""Sort the means to be estimated into a few classes of equal tolerance.

A *mean* is an expectation value that has been scaled to [-1, 1], and its *tolerance* is the error
that it may have. Gradient estimation takes about 15 sqrt(sum of 1 / tolerance^2) queries.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pl_gradest import limits
from pl_gradest.arrays import Floats
from pl_gradest.checks import UnsuitableMethodError

_FEW_CLASSES, _MANY_CLASSES = 8, 32
# Merging may add this share to the sum of 1 / tolerance^2, and so half as much to its root.
_MERGE_ALLOWANCE = 0.08


class Pool(NamedTuple):
    """``size`` probes that may rest, of which at most ``acting`` act on any basis state.

    A circuit holds some of them, drawn at random and in a random order. An empty pool is false,
    and stands for probes that act on every state.
    """

    size: int = 0
    acting: int = 0
    renewed: bool = False
    """Whether each shot makes that draw anew, as a median needs."""
    parities: int = 1
    """How many products of Z select the states that a probe acts on. Gate counts need it."""

    def __bool__(self) -> bool:
        return self.size > 0

    @property
    def share(self) -> float:
        """The largest share of the probes that act on one basis state."""
        return self.acting / self.size if self else 1.0


class ToleranceClass(NamedTuple):
    """A number (``size``) of probes, each of which reads ``width`` means to one ``tolerance``.

    A Pauli word has a probe of its own, of width 1. The 8 outcomes of ``qml.probs`` on 3 wires are
    a family, which shares one probe of width 8. A probe evolves for ``gain`` times the number in
    its register. The gain is 2 for a family of projectors P, since their means are those of 1 - 2P.
    """

    tolerance: float
    size: int
    width: int = 1
    gain: int = 1
    pool: Pool = Pool()

    @property
    def means(self) -> int:
        """How many means there are."""
        return self.size * self.width

    @property
    def load(self) -> float:
        """What one probe adds to the square of the cost."""
        return self.pool.share * (self.gain / self.tolerance) ** 2


Classes = tuple[ToleranceClass, ...]


def total(classes: Classes) -> int:
    """How many means there are."""
    return sum(kind.means for kind in classes)


def difficulty(classes: Classes) -> float:
    """The square root of the sum of all probes' loads, which the cost follows."""
    return math.sqrt(sum(kind.size * kind.load for kind in classes))


def classify(tolerances: Floats) -> tuple[Classes, NDArray[np.intp]]:
    """Classes from the tightest tolerance up, and the indices of their members in that order.

    Tolerances within 1% start in one class. Planning time grows with the number of classes, so
    neighbours within a factor of two are then merged, at the tighter tolerance, where that adds
    least to the cost. That goes on until 8 are left, or at most 32 once the allowance is spent.
    """
    order = np.argsort(tolerances, kind="stable")
    ordered = tolerances[order]
    _, starts, sizes = np.unique(
        np.floor(100 * np.log(ordered / ordered[:1])), return_index=True, return_counts=True
    )
    tightest, loosest = ordered[starts], ordered[starts + sizes - 1]
    allowance = _MERGE_ALLOWANCE * np.sum(ordered**-2.0)
    while len(sizes) > _FEW_CLASSES:
        added = sizes[1:] * (tightest[:-1] ** -2 - tightest[1:] ** -2)
        added[loosest[1:] > 2 * tightest[:-1]] = np.inf
        keep = int(np.argmin(added))
        allowance -= added[keep]
        if np.isinf(allowance) or (allowance < 0 and len(sizes) <= _MANY_CLASSES):
            break
        sizes[keep] += sizes[keep + 1]
        sizes, tightest = np.delete(sizes, keep + 1), np.delete(tightest, keep + 1)
        loosest = np.delete(loosest, keep)
    return tuple(map(ToleranceClass, tightest.tolist(), sizes.tolist())), order


def check_difficulty(classes: Classes) -> None:
    """Refuse accuracies that double precision cannot certify."""
    if classes and (
        classes[0].tolerance < 1 / limits.MAX_DIFFICULTY
        or difficulty(classes) > limits.MAX_DIFFICULTY
    ):
        raise UnsuitableMethodError(
            "epsilon is too small for observables of this norm and number: the root of the sum "
            f"of (norm / epsilon)^2 may be at most {limits.MAX_DIFFICULTY:g}. Raise epsilon."
        )
