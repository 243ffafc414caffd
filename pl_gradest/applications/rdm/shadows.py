"""Estimate the shots that fermionic shadows would take for an RDM, from published variances.

The library does not run this method, and the estimate is no proved bound: it takes the errors to be
normal. As in our own plans, every element's error must be within epsilon in modulus, except with
the chance delta. Of two random ensembles, on all modes or on each spin's, it takes the cheapest.
``docs/theory/baselines.md`` derives the formulas.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

from scipy.optimize import brentq

from pl_gradest.applications.rdm.request import RDMRequest
from pl_gradest.applications.rdm.symmetries import Sector
from pl_gradest.methods.table import ShadowShots


def paired_variance(sector: Sector, moved: int, spectators: int) -> float:
    """An element's variance in one shot, if the Majorana operators are paired at random.

    A product of 2k of them is measured in one of C(2N, 2k) / C(N, k) shots (Zhao, Rubin and Miyake,
    arXiv:2010.16094). The element sums such products, whose errors are taken as independent.
    """
    total = 0.0
    for parities in range(spectators + 1):
        k = moved + parities
        rarity = math.comb(2 * sector.modes, 2 * k) / math.comb(sector.modes, k)
        total += math.comb(spectators, parities) * rarity
    return total / 4 ** (moved + spectators)


def rotated_variance(sector: Sector, moved: int, spectators: int) -> float:
    """The average element's variance in one shot, in random orbitals (Low, arXiv:2208.08964).

    In those orbitals the estimate of the k-RDM is diagonal. A set of k of them gets a weight that
    depends on how many were found occupied, so the squares of all elements have a fixed sum.
    """
    (modes, electrons), k = sector, moved + spectators
    holes, total = modes - electrons, 0.0
    for full in range(min(k, electrons) + 1):
        weight = math.comb(electrons - full, k - full) * math.comb(holes + full, full)
        sets = math.comb(electrons, full) * math.comb(holes, k - full)
        total += sets * weight**2 / (math.comb(k, full) * math.comb(modes, k)) ** 2
    return total


Variance = Callable[[Sector, int, int], float]


class _Kind(NamedTuple):
    """What the chance that an element misses depends on, and how many modes it creates in."""

    order: int
    is_diagonal: bool
    variance: float


def _elements(sectors: Sequence[Sector], k: int, variance: Variance) -> Counter[_Kind]:
    """Count the elements up to order k. An element is a product of one factor from each sector."""
    kinds = Counter({_Kind(0, True, 1.0): 1})
    for sector in sectors:
        before, kinds, modes = kinds, Counter(), sector.modes
        for moved, spectators in product(range(min(k, modes) + 1), repeat=2):
            if (order := moved + spectators) > k or order + moved > modes:
                continue
            ways = math.comb(modes, order) * math.comb(order, moved)
            ways *= math.comb(modes - order, moved)
            factor = variance(sector, moved, spectators)
            for kind, count in before.items():
                if kind.order + order <= k:
                    diagonal = kind.is_diagonal and not moved
                    joined = _Kind(kind.order + order, diagonal, kind.variance * factor)
                    kinds[joined] += count * ways
    return Counter({kind: count for kind, count in kinds.items() if kind.order and kind.variance})


def ensemble_shots(
    request: RDMRequest, delta: float, sectors: Sequence[Sector], variance: Variance
) -> ShadowShots:
    """The shots at which the elements' chances of a miss add up to delta."""
    if not (elements := _elements(sectors, request.k, variance)):
        return ShadowShots(0, 0.0, request.num_modes)

    def miss(kind: _Kind, shots: float) -> float:
        ratio = shots * request.epsilon**2 / kind.variance
        if request.symmetries.real:
            # The imaginary half of the variance is dropped. That is granted to the diagonal too,
            # since a few more shots without any rotation would give it.
            return math.erfc(math.sqrt(ratio))
        return math.erfc(math.sqrt(ratio / 2)) if kind.is_diagonal else math.exp(-ratio)

    def excess(shots: float) -> float:
        # Off the diagonal, an element and its conjugate miss together.
        misses = (n * miss(e, shots) / (1 if e.is_diagonal else 2) for e, n in elements.items())
        return sum(misses) - delta

    largest = max(kind.variance for kind in elements)
    enough = 2 * largest * math.log(2 * elements.total() / delta) / request.epsilon**2
    return ShadowShots(math.ceil(brentq(excess, 0, enough)), largest, request.num_modes)


def _divisions(request: RDMRequest) -> Iterator[Sequence[Sector]]:
    """All modes as one sector, and a sector for each spin if no element moves between them."""
    known, spins = request.symmetries.sectors, Counter(request.symmetries.spins or ())
    total = sum(electrons for _, electrons in known)

    def filled(modes: int) -> Sector:
        """A shot shows its electrons, so an unknown number is taken at its worst: half."""
        share = math.ceil(total * modes / request.num_modes)
        return Sector(modes, share if known else (modes + 1) // 2)

    yield [filled(request.num_modes)]
    if len(known) > 1:
        yield known
    elif len(spins) == 2 or (spins and request.k == 1):
        yield [filled(modes) for modes in spins.values()]


def shadow_shots(request: RDMRequest, delta: float) -> ShadowShots:
    """Estimate the shots of the best ensemble for what the request states."""
    choices = product(_divisions(request), (paired_variance, rotated_variance))
    return min(ensemble_shots(request, delta, *choice) for choice in choices)
