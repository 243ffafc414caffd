"""The window of amplitude estimation's phase register, and the chance that one shot misses.

The register starts in a Slepian window, which maximises the chance that the phase is read to within
2 arcsin(tolerance / 2). Since the cosine's slope is at most 1, the mean is then within tolerance.
The window is a sum of cosines, whose coefficients are called *taps*.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev
from scipy import special

from pl_gradest.arrays import Floats

_TAPS = 32
ROUNDING = 1e-14
_NODES, _WEIGHTS = special.roots_legendre(64)
# Those nodes integrate this many lobes of a window's spectrum.
_MOST_LOBES = 16
_CHANCES = 48
_STRIPS = 48


def cosine_norms(levels: int) -> Floats:
    """List the factor that normalises each cosine of a window on so many levels."""
    return np.sqrt(np.where(np.arange(min(levels // 2, _TAPS)) == 0, 1, 2) / levels)


def _spectra(levels: int, errors: Floats) -> Floats:
    """The amplitude of each phase error, with a last axis for the taps."""
    norms = cosine_norms(levels)
    shifts = 2 * np.pi * np.arange(len(norms)) / levels
    return np.asarray(
        sum(
            np.sinc(levels * x / (2 * np.pi)) / np.sinc(x / (2 * np.pi))
            for x in (errors[..., None] + shifts, errors[..., None] - shifts)
        )
        * (norms * levels / 2)
    )


def _hits(levels: int, reach: float) -> Floats:
    """The quadratic form in the taps that is the chance of a phase error within ``reach``."""
    spectra = _spectra(levels, reach * _NODES)
    return np.asarray(spectra.T * (_WEIGHTS * reach / (2 * np.pi)) @ spectra)


def _for_exclusive_events(
    levels: int, tolerance: float, width: int, least: float
) -> tuple[float, Floats]:
    """A rare event's phase may err further, and at most 1 / p events have probability p.

    Any line ``a + b p`` above the chance of a miss bounds the sum by ``width a + b``.
    """
    chances = np.geomspace(0.25 / width, 0.5, _CHANCES)
    means = np.maximum(1 - 2 * chances, tolerance / 2)
    reaches = (np.arccos(means - tolerance) - np.arccos(means)) * (1 - 1e-4)
    reaches = np.maximum(np.minimum(reaches, np.pi * min(1, _MOST_LOBES / levels)), least)
    reaches[-1] = least
    hits = np.array([_hits(levels, reach) for reach in reaches])
    crowds = np.minimum(1 / chances, width)
    taps = np.linalg.eigh(np.tensordot(crowds, hits, 1))[1][:, -1]
    # Each chance of a miss holds from the probability before its own.
    misses, starts = np.maximum(1 - hits @ taps @ taps, 0) + ROUNDING, np.append(0, chances[:-1])
    slopes = misses[-1] * np.geomspace(0.1, 100, 512)
    heights = (misses - slopes[:, None] * starts).max(axis=1)
    return float((width * heights + slopes).min()), taps


@lru_cache(maxsize=4096)
def slepian(levels: int, tolerance: float, width: int = 1) -> tuple[float, Floats]:
    """The cosine sum whose phase estimate misses least: that chance, and its taps.

    For ``width`` events that exclude one another, it is a bound on the sum of their chances.
    """
    reach = 2 * math.asin(tolerance / 2) * (1 - 1e-10)
    if width > 1:
        return _for_exclusive_events(levels, tolerance, width, reach)
    hits, vectors = np.linalg.eigh(_hits(levels, reach))
    return max(1 - float(hits[-1]), 0.0) + ROUNDING, vectors[:, -1]


@lru_cache(maxsize=4096)
def strip_chances(levels: int, tolerance: float, radius: float) -> Floats:
    """The chance of an error in each strip, from ``sqrt(radius**2 - tolerance**2)`` outwards."""
    angles = np.linspace(math.acos(tolerance / radius), math.asin(tolerance / radius), _STRIPS + 1)
    edges = 2 * np.arcsin(radius * np.sin(angles) / 2) * (1 - 1e-10)
    nodes, weights = special.roots_legendre(6)
    halves = np.diff(edges)[:, None] / 2
    spectra = _spectra(levels, edges[:-1, None] + halves * (1 + nodes))
    return np.asarray((spectra @ slepian(levels, tolerance)[1]) ** 2 * halves @ weights / np.pi)


@lru_cache(maxsize=4096)
def one_sided_miss(levels: int, tolerance: float) -> float:
    """Bound the chance that one shot reads a mean too low; the same holds for too high.

    For a mean cos(a) and cos(b) = cos(a) - tolerance, it is T(b - a) + T(b + a), where T is the
    tail of the phase error. On a grid of (b + a) / 2, each term is taken at its worse end.
    """
    taps, end = slepian(levels, tolerance)[1], np.pi * min(1, 2 * _MOST_LOBES / levels)
    density = Chebyshev.interpolate(lambda e: (_spectra(levels, e) @ taps) ** 2, 96, [0, end])
    mass = density.integ(lbnd=0) / (2 * np.pi)
    variation = np.abs(taps * cosine_norms(levels)) @ (2 + 4 * np.arange(len(taps)))

    def tail(z: Floats) -> Floats:
        return np.minimum(0.5 - mass(np.minimum(z, end)), variation**2 / 4 / np.pi / np.tan(z / 2))

    ends = math.asin(math.sqrt(tolerance / 2)), np.pi / 2
    middles = np.union1d(np.geomspace(*ends, 128), np.linspace(*ends, 128))
    gaps = 2 * np.arcsin(tolerance / 2 / np.sin(middles)) * (1 - 1e-10)
    return float((tail(gaps[1:]) + tail(2 * middles[:-1])).max()) + 10 * ROUNDING
