"""Choose the cheapest register for a tolerance: its qubits, its grid and its window.

The queries follow the spread of the sum of all registers' y, so a window should be as narrow as its
allowed chance of a miss lets it be. Both the spread and that chance are quadratic forms in the
window's taps, so each step of the design is an eigenvalue problem. ``crowd`` is the effective
number of probes: the total load over that of one probe like this.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import linalg, special

from pl_gradest.algorithm.certificate.rounds import Block, Register
from pl_gradest.algorithm.certificate.windows import (
    Taps,
    cosine_basis,
    missed_part,
    pieces,
    quadrature,
)
from pl_gradest.algorithm.search import stencils
from pl_gradest.algorithm.search.fits import Norm, density_of
from pl_gradest.arrays import Floats
from pl_gradest.limits import MIN_BITS

# Past this a second round adds less than 0.1% to the cost, and keeps each window small.
MAX_BITS = 18

# Whole numbers of bins do best; the others fit registers that fall just short of one.
_BINS = (1.5, 2, 2.5, 2.7, 2.9, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 9, 10, 12, 14, 16, 20, 24)
# Shares of the budget for the windows' misses. The stencil gets what they leave.
_SHARES = tuple(2 ** (-quarters / 4) for quarters in (1, 2, 4, 6, 9, 12, 16, 20))
# A qubit more on a register must save this share of the queries.
_QUBIT_PRICE = 0.03
_FEW = 8


def bits_for(tolerance: float, bins: float) -> int:
    """The width at which one register covers [-1, 1] with ``bins`` outcomes accepted."""
    bits = math.ceil(math.log2(bins * (1 + tolerance) / tolerance * (1 + 1e-8)))
    return max(bits, MIN_BITS)


def prior(register: Register) -> float:
    """Return how well the mean must already be known to unwrap this register's periodic reading."""
    return register.period / 2 - register.tolerance


def _with_earlier_rounds(register: Register) -> float:
    """The cost of a register and the coarser rounds it needs, relative to its own."""
    if prior(register) >= 1:
        return 1.0
    gain = prior(register) / register.tolerance
    rounds = math.ceil(-math.log(prior(register)) / math.log(gain))
    return 1 + sum(gain ** (-0.9 * level) for level in range(1, rounds + 1))


def _grids(tolerance: float, max_bits: int, crowd: float) -> list[tuple[int, float]]:
    """List the pairs of qubits and accepted outcomes (bins) to try, the fewest bins first."""
    whole = [(bits_for(tolerance, bins), bins) for bins in _BINS]
    # In a crowd only a window's variance counts, so the finest grid of each width does best.
    finest = {(bits, bins % 1 > 0): bins for bits, bins in whole}
    tried = set(finest.values()) if crowd > _FEW else _BINS
    return [
        (min(bits, max_bits), bins)
        for bits, bins in whole
        if ((1 << max_bits) >= 2.2 * bins if bits > max_bits else bins in tried)
    ]


@lru_cache(maxsize=8192)
def best_register(
    tolerance: float, gain: int, max_bits: int, miss: float, crowd: float, budget: float, norm: Norm
) -> tuple[Register, float] | None:
    """The cheapest register, and the cost with its coarser rounds over its own.

    It is judged among ``crowd`` probes like its own, where ``miss`` is its part of ``budget``.
    """

    def priced(bits: int, bins: float, share: float) -> tuple[float, Register | None]:
        taps = narrowest_window(bits, bins, min(share * miss, 0.3), crowd)
        if taps is None:
            return math.inf, None
        step = math.pi * bins / tolerance / (1 << bits) * (1 + 2e-10)
        register = Register(bits, step, taps, tolerance)
        # The step only scales the density, so all tolerances share that of a unit step.
        crowded = density_of((Block(Register(bits, 1.0, taps, 1.0), max(1, round(crowd))),))
        cost = stencils.rough_queries(crowded.scaled(gain * step), share * budget, budget, norm)
        return cost * _with_earlier_rounds(register) * (1 + _QUBIT_PRICE) ** bits, register

    least, best, place = math.inf, None, 0
    for bits, bins in _grids(tolerance, max_bits, crowd):
        # A finer grid lets its window miss less at little cost, so the best share only falls.
        place = max(place - 1, 0)
        cost, register = priced(bits, bins, _SHARES[place])
        while register is None and place > 0:
            place -= 1
            cost, register = priced(bits, bins, _SHARES[place])
        while register is not None and place + 1 < len(_SHARES):
            option = priced(bits, bins, _SHARES[place + 1])
            if option[0] >= cost:
                break
            (cost, register), place = option, place + 1
        if cost < least:
            least, best = cost, register
        elif register is not None and cost > 1.08 * least:
            break
    return None if best is None else (best, _with_earlier_rounds(best))


# Larger registers behave like the continuum, so they share one design.
_DESIGN_BITS = 7
# An eigenvector is far quicker than a singular vector, but has half the digits.
_SQUARES_DOWN_TO = 1e-9


@lru_cache(maxsize=256)
def _miss_factors(bits: int, bins: float) -> Floats:
    """Matrices R, one for each sampled offset, such that |R b|^2 is the miss probability."""
    basis = cosine_basis(quadrature(bits)[0], min(1 << (bits - 1), 8 if bins <= 8 else 16))
    parts = np.array(
        [
            missed_part(bits, basis, offset, accepted)
            for low, high, accepted in pieces(bins)
            for offset in np.linspace(low, high, 2 + math.ceil(10 * (high - low)))
        ]
    )
    return np.asarray(np.linalg.qr(np.concatenate([parts.real, parts.imag], axis=1), mode="r"))


def narrowest_window(bits: int, bins: float, miss: float, crowd: float) -> Taps | None:
    """The narrowest window whose miss probability is about ``miss``, or None if there is none.

    What costs queries is the reach of the sum of ``crowd`` registers like this one: their variance
    when they are many, and their tails when they are few. Both arguments are rounded to a ladder,
    so that the planner's search meets the same designs again.
    """
    crowd_rung = min(round(math.log2(max(crowd, 1.0))), 8)
    return _design(min(bits, _DESIGN_BITS), bins, math.floor(4 * math.log2(miss)), crowd_rung)


@lru_cache(maxsize=8192)
def _design(bits: int, bins: float, miss_rung: int, crowd_rung: int) -> Taps | None:
    """Minimise the window's spread, subject to its chance of a miss at each sampled true value.

    Each such constraint has a Lagrange multiplier, or price, which rises while it is violated.
    """
    miss = 2 ** (miss_rung / 4)
    if miss < math.exp(-math.pi * bins):  # below what any window of this support can reach
        return None
    factors = _miss_factors(bits, bins)
    count = factors.shape[-1]
    nodes, weights = quadrature(bits)
    width = -special.ndtri(miss / 2) / (2 * np.pi * bins)
    tilt = min(5 / 2 ** (crowd_rung / 2) / width, 16.0)
    penalty = weights * np.sinh(tilt * nodes / 2) ** 2 / math.sinh(tilt * width / 2) ** 2
    spread = np.asarray(np.linalg.qr(np.sqrt(penalty)[:, None] * cosine_basis(nodes, count), "r"))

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
