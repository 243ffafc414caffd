"""Window states, and how far a register errs when its phase is exactly linear.

On the N = 2^bits grid points u in (-1/2, 1/2), a window has the amplitudes w(u) / sqrt(N), with

    w(u) = b_0 + sqrt(2) sum_k b_k cos(2 pi k u).

The coefficients b have norm 1 and are called *taps*, as in signal processing. An outcome at a
distance d from the true value, in outcome spacings, has the chance |mean_u w(u) exp(2 pi i d u)|^2.
A register *misses* if that outcome lies outside the accepted interval, which is ``bins`` spacings
wide: twice the tolerance. Every bound here is for the worst true value.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import NDArray
from scipy import linalg

from pl_gradest.arrays import Floats

Taps = tuple[float, ...]

UNIFORM: Taps = (1.0,)

# Exact to rounding for every integrand here: none has more than 32 cycles across the window.
_NODES = 96
_CHEBYSHEV_DEGREE = 18


def grid(bits: int) -> Floats:
    """The paper's symmetric grid G_n, in the order of the basis states."""
    size = 1 << bits
    return (np.arange(size) - (size - 1) / 2) / size


@lru_cache
def quadrature(bits: int) -> tuple[Floats, Floats]:
    """Nodes and weights that average a smooth function over the grid (discrete Gauss rule)."""
    size = 1 << bits
    if size <= _NODES:
        return grid(bits), np.full(size, 1 / size)
    order = np.arange(1.0, _NODES)
    coupling = order / 2 * np.sqrt((1 - (order / size) ** 2) / (4 * order**2 - 1))
    nodes, vectors = linalg.eigh_tridiagonal(np.zeros(_NODES), coupling)
    return nodes, vectors[0] ** 2


def cosine_basis(points: Floats, count: int) -> Floats:
    """Evaluate the first ``count`` terms of a window at some points, in shape (points, count)."""
    basis = math.sqrt(2) * np.cos(2 * np.pi * np.outer(points, np.arange(count)))
    basis[:, 0] = 1
    return basis


def amplitudes(bits: int, taps: Taps) -> Floats:
    """The window's state vector."""
    return cosine_basis(grid(bits), len(taps)) @ taps / math.sqrt(1 << bits)


@lru_cache(maxsize=4096)
def distribution(bits: int, taps: Taps) -> tuple[Floats, Floats]:
    """Quadrature nodes, and the weights of the squared window on them."""
    nodes, weights = quadrature(bits)
    return nodes, weights * (cosine_basis(nodes, len(taps)) @ taps) ** 2


def pieces(bins: float) -> list[tuple[float, float, Floats]]:
    """Ranges of the true value's offset from an outcome, each with the outcomes it accepts.

    Neighbouring ranges share an end, so the side of each jump that misses more is always seen.
    """
    edge = abs(bins / 2 - round(bins / 2))
    outcomes = np.arange(-math.ceil(bins), math.ceil(bins) + 1.0)
    return [
        (low, high, outcomes[np.abs(outcomes - (low + high) / 2) < bins / 2])
        for low, high in ((0.0, edge), (edge, 0.5))
        if low < high
    ]


def outcome_chances(bits: int, taps: Taps, distances: Floats) -> Floats:
    """The chance of an outcome at each distance from the true value, in outcome spacings."""
    nodes, weights = quadrature(bits)
    window = weights * (cosine_basis(nodes, len(taps)) @ taps)
    return (np.cos(2 * np.pi * distances[..., None] * nodes) @ window) ** 2


def missed_part(
    bits: int, windows: Floats, offset: float, accepted: Floats
) -> NDArray[np.complex128]:
    """What is left of each column of ``windows`` once the accepted outcomes are taken out.

    Its squared norm is the miss probability, without the cancellation in 1 - P(hit).
    """
    nodes, weights = quadrature(bits)
    waves = np.sqrt(weights)[:, None] * np.exp(2j * np.pi * np.outer(nodes, accepted - offset))
    states = np.sqrt(weights)[:, None] * windows
    return states - waves @ (waves.conj().T @ states)


@lru_cache(maxsize=4096)
def miss_probability(bits: int, taps: Taps, bins: float) -> float:
    """The probability of an outcome outside the accepted interval, at the worst true value."""
    window = cosine_basis(quadrature(bits)[0], len(taps)) @ np.array(taps)[:, None]
    worst = 0.0
    for low, high, accepted in pieces(bins):

        def miss(offsets: Floats, accepted: Floats = accepted) -> Floats:
            parts = [missed_part(bits, window, offset, accepted) for offset in offsets]
            return np.sum(np.abs(parts) ** 2, axis=(1, 2))

        curve = Chebyshev.interpolate(miss, _CHEBYSHEV_DEGREE, domain=[low, high])
        peaks = np.clip(curve.deriv().roots().real, low, high)
        worst = max(worst, curve(np.append(peaks, [low, high])).max())
    return float(worst) * (1 + 1e-6) + 1e-28


_TILTS = np.append(0.0, np.geomspace(1e-4, 200.0, 240))
_OFFSETS = 33


@lru_cache(maxsize=1024)
def _moment_table(bits: int, taps: Taps, bins: float) -> Floats:
    """Tabulate :func:`log_moment` at ``_TILTS``."""
    worst = np.zeros(len(_TILTS))
    for low, high, accepted in pieces(bins):
        errors = accepted - np.linspace(low, high, _OFFSETS)[:, None]
        chances = outcome_chances(bits, taps, errors)
        for sign in (1, -1):
            growth = np.expm1(sign * _TILTS[:, None, None] * errors / (bins / 2))
            excess = np.sum(chances * growth, axis=2)
            # Between samples, a smooth curve rises by an eighth of its second difference.
            bend = np.abs(np.diff(excess, 2, axis=1)).max(axis=1)
            worst = np.maximum(worst, excess.max(axis=1) + bend / 4)
    return np.log1p(worst)


def log_moment(bits: int, taps: Taps, bins: float, tilts: Floats) -> Floats:
    """Bound log E[exp(tilt * e); |e| < 1], where e is a register's error over its tolerance.

    The expectation counts only the outcomes that do not miss. The function is convex in the tilt,
    so the chords of a table lie above it, and past the table's end its slope is below 1.
    """
    sizes = np.abs(tilts)
    beyond = np.maximum(sizes - _TILTS[-1], 0)
    return np.interp(sizes, _TILTS, _moment_table(bits, taps, bins)) + beyond
