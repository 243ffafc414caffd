"""Find the cheapest stencil for a round whose probes rest.

``certificate/resting.py`` gives that stencil in closed form, so nothing is fitted. What is left to
choose is the width w that smooths it, and how much of the error allowed it leaves to the leakage.
A wider w needs a longer triangle wave, but fewer harmonics.
"""

import math
from functools import lru_cache

import numpy as np

from pl_gradest.algorithm import qsp
from pl_gradest.algorithm.certificate import resting
from pl_gradest.algorithm.certificate.forms import SYMMETRIC
from pl_gradest.algorithm.certificate.phase_error import PHASE_TO_DISTANCE
from pl_gradest.algorithm.certificate.rounds import Block, Stencil
from pl_gradest.algorithm.search import stencils
from pl_gradest.arrays import Floats

# Widths w, in units of sigma.
_SMOOTHINGS, _TYPICAL_SMOOTHING = (0.2, 0.25, 0.31, 0.38, 0.47, 0.6, 0.8, 1.1), 0.38
# Shares of the distance allowed that the stencil takes, and of its T that dropped harmonics take.
_DISTANCE_SHARES, _DROPPED_SHARE = (0.3, 0.6, 0.75, 0.85, 0.92, 0.97), 0.1
_MULTIPLES = np.arange(1.0, 400.0, 2)
_FINISHED = 3
# Below this error T, or this share of R, the least leakage or rounding may rule out every stencil.
_DELICATE_ERROR, _DELICATE_SHARE = 1e-8, 1e-13


@lru_cache(maxsize=4096)
def _integrals(blocks: tuple[Block, ...], smoothing: float) -> tuple[float, Floats, Floats]:
    """Return w itself, and each kappa with the logarithm of its integral."""
    width, table = smoothing * resting.deviation(blocks), resting.growth(blocks)
    return width, table.kappas, table.log_integrals(width)


def _half_width(blocks: tuple[Block, ...], smoothing: float, error: float) -> float:
    """The least R at which the contour's part of T is ``error``."""
    _, kappas, logs = _integrals(blocks, smoothing)
    log_sinh = logs - math.log(error)
    arcsinh = np.logaddexp(log_sinh, np.logaddexp(2 * log_sinh, 0) / 2)
    return float((arcsinh / kappas).min())


def rough_queries(blocks: tuple[Block, ...], miss: float, budget: float) -> float:
    """Estimate what :func:`cheapest` needs, in the form of ``stencils.rough_queries``."""
    if (allowed := stencils.allowed_error(miss, budget)) <= 0:
        return math.inf
    error = allowed**2 / PHASE_TO_DISTANCE
    reach = _half_width(blocks, _TYPICAL_SMOOTHING, error)
    if error < max(_DELICATE_ERROR, _DELICATE_SHARE * reach) and not cheapest(blocks, miss, budget):
        return math.inf
    return 1.91 * reach + (3.8 - 1.55 * math.log(allowed * math.sqrt(budget))) * reach**0.42


def _stencil(blocks: tuple[Block, ...], smoothing: float, distance: float) -> Stencil:
    """The stencil of this width that moves the state by about this distance."""
    error, width = distance**2 / PHASE_TO_DISTANCE, _integrals(blocks, smoothing)[0]
    frequency = math.pi / (2 * _half_width(blocks, smoothing, (1 - _DROPPED_SHARE) * error))
    beyond = resting.dropped_harmonics(frequency, width, _MULTIPLES + 2)
    multiples = _MULTIPLES[: 1 + np.count_nonzero(beyond > _DROPPED_SHARE * error)]
    coefficients = resting.triangle_wave(frequency, width, multiples)
    return Stencil(frequency, tuple(map(int, multiples)), tuple(coefficients.tolist()), width)


@lru_cache(maxsize=256)
def cheapest(blocks: tuple[Block, ...], miss: float, budget: float) -> stencils.Fitted | None:
    """A stencil and degrees that keep the disturbed chance ``miss`` within ``budget``."""
    if (allowed := stencils.allowed_error(miss, budget)) <= 0:
        return None
    ranked = []
    for share in _DISTANCE_SHARES:
        leak = stencils.leak_allowance(budget, miss, share * allowed)
        for smoothing in _SMOOTHINGS:
            stencil = _stencil(blocks, smoothing, share * allowed)
            if (eta := (leak / len(stencil.multiples)) ** 2 / 2) > qsp.MIN_ERROR:
                guessed = stencils.rough_degrees(np.abs(stencil.coefficients), eta)
                ranked.append(stencils.Fitted(stencil, tuple(guessed)))
    found: list[stencils.Fitted] = []
    for stencil, _ in sorted(ranked, key=lambda rough: rough.cost):
        if len(found) == _FINISHED:
            break
        leak = stencils.leak_allowance(budget, miss, resting.by_complex_times(blocks, stencil))
        if (degrees := stencils.least_degrees(stencil, leak, SYMMETRIC)) is not None:
            found.append(stencils.Fitted(stencil, degrees))
    return min(found, key=lambda fitted: fitted.cost, default=None)
