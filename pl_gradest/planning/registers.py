"""The cheapest register for a tolerance: its width, its grid and its window."""

import math
from functools import lru_cache

from pl_gradest.planning import stencils, windows
from pl_gradest.planning.norms import Norm
from pl_gradest.planning.rounds import Block, Register

MIN_BITS = 3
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
    """How well the mean must be known beforehand to unwrap this register's reading."""
    return register.period / 2 - register.tolerance


def _with_earlier_rounds(register: Register) -> float:
    """The cost of a register and the coarser rounds it needs, relative to its own."""
    if prior(register) >= 1:
        return 1.0
    gain = prior(register) / register.tolerance
    rounds = math.ceil(-math.log(prior(register)) / math.log(gain))
    return 1 + sum(gain ** (-0.9 * level) for level in range(1, rounds + 1))


def _grids(tolerance: float, max_bits: int, crowd: float) -> list[tuple[int, float]]:
    """The bits and bins worth a try, the fewest bins first."""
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
        taps = windows.narrowest(bits, bins, min(share * miss, 0.3), crowd)
        if taps is None:
            return math.inf, None
        step = math.pi * bins / tolerance / (1 << bits) * (1 + 2e-10)
        register = Register(bits, step, taps, tolerance)
        crowded = (Block(register, max(1, round(crowd)), gain=gain),)
        cost = stencils.rough_queries(crowded, share * budget, budget, norm)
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
