"""The ``tuned`` preset: registers and rounds for one group, chosen to cost least.

A register too narrow for its tolerance reads its mean modulo a short period. A coarser round then
has to place the mean within half that period, and so on back to the whole range [-1, 1].
"""

import math
from dataclasses import dataclass
from functools import lru_cache

from pl_gradest.planning import certificate, stencils, windows
from pl_gradest.planning.rounds import Block, Register, Round
from pl_gradest.planning.tolerances import Classes, ToleranceClass, difficulty, total

MIN_BITS = 3
# Past this a second round adds less than 0.1% to the cost, and keeps each window small.
MAX_BITS = 18

# Whole numbers of bins do best; the others fit registers that fall just short of one.
_BINS = (1.5, 2, 2.5, 2.7, 2.9, 3, 3.5, 4, 4.5, 5, 6, 7, 8, 10, 12, 16, 20, 24)
# Shares of the budget for the windows' misses, each with what it costs over the best share.
_WINDOW_SHARES = ((0.5, 1.0), (0.71, 1.02), (0.85, 1.06))
# A qubit more on a register must save this share of the queries.
_QUBIT_PRICE = 0.03
_SHOTS = (1, 3, 5, 7, 9, 13, 17, 25, 41, 71, 121, 201)
_ROUND_SHARES = (0.3, 0.5, 0.75)
_SMALLEST_SHOT_BUDGET = 1e-6


@dataclass(frozen=True)
class Draft:
    """A round whose registers are chosen, and whose stencil is not yet."""

    blocks: tuple[Block, ...]
    shots: int
    shot_budget: float

    def rough_queries(self, paired: bool) -> float:
        """About what the finished round will cost."""
        return self.shots * stencils.rough_queries(self.blocks, self.shot_budget, paired)

    @lru_cache(maxsize=512)  # noqa: B019 (drafts are small values)
    def finish(self, paired: bool) -> Round:
        """Fit the stencil and the degrees."""
        misses = tuple(certificate.window_miss(block.register) for block in self.blocks)
        sizes = tuple(block.size for block in self.blocks)
        miss = certificate.any_miss(misses, sizes) if self.shots == 1 else max(misses)
        found = stencils.cheapest(self.blocks, miss, self.shot_budget, paired)
        if found is None:
            raise ValueError(
                "No stencil reaches this accuracy in double precision. Raise epsilon or delta."
            )
        return Round(self.blocks, *found, self.shots, "paired" if paired else "signed")


def bits_for(tolerance: float, bins: float) -> int:
    """The width at which one register covers [-1, 1] with ``bins`` outcomes accepted."""
    bits = math.ceil(math.log2(bins * (1 + tolerance) / tolerance * (1 + 1e-8)))
    return max(bits, MIN_BITS)


def _prior(register: Register) -> float:
    """How well the mean must be known beforehand to unwrap this register's reading."""
    return register.period / 2 - register.tolerance


def _with_earlier_rounds(register: Register) -> float:
    """The cost of a register and the coarser rounds it needs, relative to its own."""
    if _prior(register) >= 1:
        return 1.0
    gain = _prior(register) / register.tolerance
    rounds = math.ceil(-math.log(_prior(register)) / math.log(gain))
    return 1 + sum(gain ** (-0.9 * level) for level in range(1, rounds + 1))


@lru_cache(maxsize=8192)
def _best_register(
    tolerance: float, max_bits: int, miss: float, crowd: float, budget: float
) -> tuple[Register, float] | None:
    """The cheapest register whose ``miss`` is its part of ``budget``, and a price factor."""
    best: tuple[float, Register, float] | None = None
    for bins in _BINS:
        bits = min(bits_for(tolerance, bins), max_bits)
        if bits < bits_for(tolerance, bins) and (1 << bits) < 2.2 * bins:
            break
        designs = (
            (taps, surcharge)
            for share, surcharge in _WINDOW_SHARES
            if (taps := windows.narrowest(bits, bins, min(share * miss, 0.3), crowd))
        )
        taps, surcharge = next(designs, (None, 0.0))
        if taps is None:
            continue
        step = math.pi * bins / tolerance / (1 << bits) * (1 + 2e-10)
        register = Register(bits, step, taps, tolerance)
        factor = surcharge * _with_earlier_rounds(register)
        crowded = (Block(register, max(1, round(crowd))),)
        cost = stencils.rough_queries(crowded, budget, False) * factor * (1 + _QUBIT_PRICE) ** bits
        if best is None or cost < best[0]:
            best = cost, register, factor
        elif cost > 1.08 * best[0]:
            break
    return None if best is None else best[1:]


def _rung(value: float) -> float:
    """Round down to a ladder, so that the search meets the same registers again."""
    return 2 ** (math.floor(4 * math.log2(value) + 1e-9) / 4)


@dataclass(frozen=True)
class _Need:
    kind: ToleranceClass
    max_bits: int
    first: int


def _draft(needs: tuple[_Need, ...], budget: float, shots: int) -> tuple[float, Draft] | None:
    """One round, and about what it costs together with the rounds before it."""
    classes = tuple(need.kind for need in needs)
    count, hardness = total(classes), difficulty(classes)
    allowed = min(certificate.shot_budget(budget, count, shots), 0.5)
    if allowed < max(_SMALLEST_SHOT_BUDGET, (hardness * 1e-12) ** 2):
        return None
    blocks, factor = [], 0.0
    for need in needs:
        tolerance, size = need.kind
        weight = (tolerance * hardness) ** -2
        # Registers that cost most may miss most; the even part keeps the others' windows short.
        miss = allowed * (0.8 * weight + 0.2 / count) if shots == 1 else allowed
        crowd = min(_rung(1 / weight), 2.0**20)
        choice = _best_register(tolerance, need.max_bits, _rung(miss), crowd, _rung(allowed))
        if choice is None:
            return None
        blocks.append(Block(choice[0], size, need.first))
        factor += size * weight * choice[1]
    draft = Draft(tuple(blocks), shots, allowed)
    return draft.rough_queries(False) * factor, draft


def _best_draft(needs: tuple[_Need, ...], budget: float, shots: int | None) -> Draft | None:
    best: tuple[float, Draft] | None = None
    for count in _SHOTS if shots is None else (shots,):
        option = _draft(needs, budget, count)
        if option is not None and (best is None or option[0] < best[0]):
            best = option
        # More shots help only by letting a narrow register gain more in each round.
        if best is not None and (best is not option or not _earlier_needs(needs, best[1])):
            break
        if best is not None and best[0] < 2 * best[1].rough_queries(False):
            break
    return None if best is None else best[1]


def _earlier_needs(needs: tuple[_Need, ...], draft: Draft) -> tuple[_Need, ...]:
    return tuple(
        _Need(ToleranceClass(_prior(block.register), block.size), need.max_bits, need.first)
        for need, block in zip(needs, draft.blocks, strict=True)
        if _prior(block.register) < 1
    )


def _chain(
    needs: tuple[_Need, ...], budget: float, shots: int | None, round_share: float
) -> tuple[Draft, ...] | None:
    drafts: list[Draft] = []
    while needs:
        draft = _best_draft(needs, budget, shots)
        if draft is not None and _earlier_needs(needs, draft):
            # A round far finer than the one before it is nearly the whole cost.
            gain = min(_prior(block.register) / block.register.tolerance for block in draft.blocks)
            share = max(round_share, 1 - 3 / math.sqrt(gain))
            draft = _best_draft(needs, budget * share, shots)
            budget *= 1 - share
        if draft is None:
            return None
        drafts.append(draft)
        needs = _earlier_needs(needs, draft)
    return tuple(reversed(drafts))


@lru_cache(maxsize=4096)
def draft_rounds(
    classes: Classes, max_bits: tuple[int, ...], budget: float, shots: int | None
) -> tuple[Draft, ...] | None:
    """Rounds, coarsest first, that together fail with probability at most ``budget``."""
    firsts = [total(classes[:position]) for position in range(len(classes))]
    needs = tuple(map(_Need, classes, max_bits, firsts))
    chains = []
    for share in _ROUND_SHARES:
        chain = _chain(needs, budget * (1 - 1e-9), shots, share)
        if chain is not None:
            chains.append(chain)
    return min(chains, key=lambda drafts: sum(d.rough_queries(False) for d in drafts), default=None)
