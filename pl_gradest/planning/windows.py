r"""Window states: their design, and the chance that one misreads a perfect linear phase.

A window on :math:`N` points :math:`u \in (-1/2, 1/2)` is the cosine sum
:math:`w(u) = b_0 + \sqrt2 \sum_k b_k \cos 2\pi k u`, with unit-norm *taps* :math:`b`. ``bins`` is
the width of the accepted interval, twice the tolerance, in units of the outcomes' spacing.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import NDArray
from scipy import linalg, special

Floats = NDArray[np.float64]
Taps = tuple[float, ...]

UNIFORM: Taps = (1.0,)

# Exact to rounding for every integrand here: none has more than 32 cycles across the window.
_NODES = 96
_CHEBYSHEV_DEGREE = 18
# Larger registers behave like the continuum, so they share one design.
_DESIGN_BITS = 7
# An eigenvector is far quicker than a singular vector, but has half the digits.
_SQUARES_DOWN_TO = 1e-9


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


def _cosines(points: Floats, count: int) -> Floats:
    basis = math.sqrt(2) * np.cos(2 * np.pi * np.outer(points, np.arange(count)))
    basis[:, 0] = 1
    return basis


def amplitudes(bits: int, taps: Taps) -> Floats:
    """The window's state vector."""
    return _cosines(grid(bits), len(taps)) @ taps / math.sqrt(1 << bits)


@lru_cache(maxsize=4096)
def distribution(bits: int, taps: Taps) -> tuple[Floats, Floats]:
    """Quadrature nodes, and the weights of the squared window on them."""
    nodes, weights = quadrature(bits)
    return nodes, weights * (_cosines(nodes, len(taps)) @ taps) ** 2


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
    window = weights * (_cosines(nodes, len(taps)) @ taps)
    return (np.cos(2 * np.pi * distances[..., None] * nodes) @ window) ** 2


def _missed_part(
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
    window = _cosines(quadrature(bits)[0], len(taps)) @ np.array(taps)[:, None]
    worst = 0.0
    for low, high, accepted in pieces(bins):

        def miss(offsets: Floats, accepted: Floats = accepted) -> Floats:
            parts = [_missed_part(bits, window, offset, accepted) for offset in offsets]
            return np.sum(np.abs(parts) ** 2, axis=(1, 2))

        curve = Chebyshev.interpolate(miss, _CHEBYSHEV_DEGREE, domain=[low, high])
        peaks = np.clip(curve.deriv().roots().real, low, high)
        worst = max(worst, curve(np.append(peaks, [low, high])).max())
    return float(worst) * (1 + 1e-6) + 1e-28


@lru_cache(maxsize=256)
def _miss_factors(bits: int, bins: float) -> Floats:
    """Matrices R, one for each sampled offset, such that |R b|^2 is the miss probability."""
    basis = _cosines(quadrature(bits)[0], min(1 << (bits - 1), 8 if bins <= 8 else 16))
    parts = np.array(
        [
            _missed_part(bits, basis, offset, accepted)
            for low, high, accepted in pieces(bins)
            for offset in np.linspace(low, high, 2 + math.ceil(10 * (high - low)))
        ]
    )
    return np.asarray(np.linalg.qr(np.concatenate([parts.real, parts.imag], axis=1), mode="r"))


def narrowest(bits: int, bins: float, miss: float, crowd: float) -> Taps | None:
    """The narrowest window whose miss probability is about ``miss``, or None if there is none.

    What costs queries is the reach of the sum of ``crowd`` registers like this one: their variance
    when they are many, and their tails when they are few. Both arguments are rounded to a ladder,
    so that the planner's search meets the same designs again.
    """
    crowd_rung = min(round(math.log2(max(crowd, 1.0))), 8)
    return _design(min(bits, _DESIGN_BITS), bins, math.floor(4 * math.log2(miss)), crowd_rung)


@lru_cache(maxsize=8192)
def _design(bits: int, bins: float, miss_rung: int, crowd_rung: int) -> Taps | None:
    miss = 2 ** (miss_rung / 4)
    if miss < math.exp(-math.pi * bins):  # below what any window of this support can reach
        return None
    factors = _miss_factors(bits, bins)
    count = factors.shape[-1]
    nodes, weights = quadrature(bits)
    width = -special.ndtri(miss / 2) / (2 * np.pi * bins)
    tilt = min(5 / 2 ** (crowd_rung / 2) / width, 16.0)
    penalty = weights * np.sinh(tilt * nodes / 2) ** 2 / math.sinh(tilt * width / 2) ** 2
    spread = np.asarray(np.linalg.qr(np.sqrt(penalty)[:, None] * _cosines(nodes, count), "r"))

    # Lagrangian ascent: raise the price of each offset that misses too often.
    prices = np.full(len(factors), 0.1 / miss / len(factors))
    squares, spread_square = factors.swapaxes(1, 2) @ factors, spread.T @ spread
    for _ in range(40):
        if miss > _SQUARES_DOWN_TO:
            form = (prices @ squares.reshape(len(prices), -1)).reshape(count, count) + spread_square
            taps = linalg.lapack.dsyevr(form, range="I", iu=1)[1][:, 0]
        else:
            priced = (np.sqrt(prices)[:, None, None] * factors).reshape(-1, count)
            taps = np.linalg.svd(np.vstack([priced, spread]), full_matrices=False)[2][-1]
        excess = np.square(factors @ taps).sum(axis=1) / miss
        paid, price = prices @ excess, prices.sum()
        if abs(excess.max() - 1) < 0.01 and paid > 0.97 * price:
            break
        if paid > price + 1e3 / miss:
            return None
        prices *= excess.clip(0.3, 30.0)
    if excess.max() > 1.05:
        return None
    return tuple((taps * np.sign(taps[0])).tolist())
