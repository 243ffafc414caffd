"""The ``tuned`` preset: registers and rounds for one group, chosen to cost least.

A register too narrow for its tolerance reads its mean modulo a short period. A coarser round then
has to place the mean within half that period, and so on back to the whole range [-1, 1].
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

from pl_gradest.algorithm.certificate.bound import certify, shot_budget, shot_miss
from pl_gradest.algorithm.certificate.forms import SYMMETRIC
from pl_gradest.algorithm.certificate.rounds import Block, Round
from pl_gradest.algorithm.search import resting, stencils
from pl_gradest.algorithm.search.fits import ANY_ORACLE, MEAN_SQUARE, TRACE_NORM, Norm, density_of
from pl_gradest.algorithm.search.registers import best_register, prior
from pl_gradest.checks import UnsuitableMethodError
from pl_gradest.plans.tolerances import Classes, ToleranceClass, difficulty, total

SHOTS = (1, 3, 5, 7, 9, 13, 17, 25, 41, 71, 121, 201)
_ROUND_SHARES = (0.3, 0.5, 0.75)
# The least error of a phase oracle, over all harmonics, leaks about a third of this.
_SMALLEST_SHOT_BUDGET = 1e-7
# Of two norms whose rough costs are this close, both are fitted.
_CLOSE = 1.05


def _norms(probes: int, commuting: bool) -> tuple[Norm, ...]:
    """List the bounds on the stencil's error that hold for these probes."""
    if probes == 1:
        return (MEAN_SQUARE,)
    return (TRACE_NORM, MEAN_SQUARE) if commuting else (TRACE_NORM,)


def _no_stencil() -> ValueError:
    return UnsuitableMethodError(
        "No stencil reaches this accuracy in double precision. Raise epsilon or delta."
    )


@dataclass(frozen=True)
class Draft:
    """A round whose registers are chosen, and whose stencil is not yet."""

    blocks: tuple[Block, ...]
    shots: int
    shot_budget: float
    usable: tuple[Norm, ...]

    @cached_property
    def miss(self) -> float:
        """The chance of a miss under a perfect phase, which is part of ``shot_budget``."""
        return shot_miss(self.blocks, self.shots)

    @property
    def rests(self) -> bool:
        """Whether any probe rests, so that none of the ``usable`` norms holds."""
        return any(block.pool for block in self.blocks)

    def _rough(self, norm: Norm) -> float:
        return stencils.rough_queries(density_of(self.blocks), self.miss, self.shot_budget, norm)

    @cached_property
    def rough_depth(self) -> float:
        """An estimate of the queries in one shot."""
        if self.rests:
            return resting.rough_queries(self.blocks, self.miss, self.shot_budget)
        return min(map(self._rough, self.usable))

    @cached_property
    def rough_queries(self) -> float:
        """An estimate of the queries in all shots of the finished round."""
        return self.shots * self.rough_depth

    @lru_cache(maxsize=512)  # noqa: B019 (drafts are small values)
    def finish(self, thorough: bool) -> Round:
        """Fit the stencil and the degrees."""
        if self.rests:
            if (found := resting.cheapest(self.blocks, self.miss, self.shot_budget)) is None:
                raise _no_stencil()
            return Round(self.blocks, *found, self.shots, SYMMETRIC.name)
        fit = partial(stencils.cheapest, self.blocks, self.miss, self.shot_budget)
        rounds = [
            Round(self.blocks, *found, self.shots, SYMMETRIC.name, commuting=norm is MEAN_SQUARE)
            for norm in self.usable
            if self._rough(norm) <= _CLOSE * self.rough_depth
            and (found := fit(norm, thorough=thorough))
        ]
        if not rounds:
            raise _no_stencil()
        return min(rounds, key=lambda round_: round_.queries)


def _rung(value: float) -> float:
    """Round down to a power of 2^(1/4), so that the search can reuse cached registers."""
    return 2 ** (math.floor(4 * math.log2(value) + 1e-9) / 4)


class Slot(NamedTuple):
    """A block whose register is still to choose."""

    kind: ToleranceClass
    max_bits: int
    first: int
    copies: int
    """If its probes rest, how many groups have a block like it."""

    def for_shots(self, shots: int) -> "Slot":
        """A median deals the probes anew for each shot, and can do so only among those groups."""
        if shots == 1 or not self.kind.pool:
            return self
        size, pool = self.copies * self.kind.size, self.kind.pool
        pool = pool._replace(size=size, acting=min(pool.acting, size), renewed=True)
        return self._replace(kind=self.kind._replace(pool=pool))


@dataclass(frozen=True)
class Drafter:
    """Drafts rounds with this many ``shots`` each, or with the best number if that is None."""

    shots: int | None
    commuting: bool

    def _draft(
        self, slots: tuple[Slot, ...], allowed: float, shots: int
    ) -> tuple[float, Draft] | None:
        """A round with this budget for a shot, and about its cost with the rounds before it."""
        classes = tuple(slot.kind for slot in slots)
        count, hardness = total(classes), difficulty(classes)
        allowed = min(allowed, 0.5)
        if allowed < max(_SMALLEST_SHOT_BUDGET, hardness * 1e-13):
            return None
        usable = _norms(sum(kind.size for kind in classes), self.commuting)
        blocks, factor = [], 0.0
        for kind, max_bits, first, _ in slots:
            weight = kind.load / hardness**2
            # Registers that cost most may miss most; the even part keeps the others' windows short.
            miss = allowed * (0.8 * weight / kind.width + 0.2 / count) if shots == 1 else allowed
            crowd = min(_rung(max(kind.pool.share / weight, 1.0)), 2.0**20)
            choice = best_register(
                kind.tolerance, kind.gain, max_bits, _rung(miss), crowd, _rung(allowed), usable[0]
            )
            if choice is None:
                return None
            blocks.append(Block(choice[0], kind.size, first, kind.width, kind.gain, kind.pool))
            factor += kind.size * weight * choice[1]
        draft = Draft(tuple(blocks), shots, allowed, usable)
        return (draft.rough_queries * factor, draft) if draft.rough_queries < math.inf else None

    def _best_draft(self, slots: tuple[Slot, ...], budget: float) -> Draft | None:
        best: tuple[float, Draft] | None = None
        means = sum(slot.kind.means for slot in slots)
        for count in SHOTS if self.shots is None else (self.shots,):
            own = tuple(slot.for_shots(count) for slot in slots)
            option = self._draft(own, shot_budget(budget, means, count), count)
            if option is not None and (best is None or option[0] < best[0]):
                best = option
            # More shots help only by letting a narrow register gain more in each round.
            if best is not None and (best is not option or not _earlier(slots, best[1])):
                break
            if best is not None and best[0] < 2 * best[1].rough_queries:
                break
        return None if best is None else best[1]

    def chain(
        self, slots: tuple[Slot, ...], budget: float, round_share: float
    ) -> tuple[Draft, ...] | None:
        """Rounds, coarsest first. Each takes at least ``round_share`` of the budget left."""
        drafts: list[Draft] = []
        while slots:
            draft = self._best_draft(slots, budget)
            if draft is not None and _earlier(slots, draft):
                # A round far finer than the one before it is nearly the whole cost.
                gain = min(prior(b.register) / b.register.tolerance for b in draft.blocks)
                share = max(round_share, 1 - 3 / math.sqrt(gain))
                draft = self._best_draft(slots, budget * share)
                budget *= 1 - share
            if draft is None:
                return None
            drafts.append(draft)
            slots = _earlier(slots, draft)
        return tuple(reversed(drafts))


def _earlier(slots: tuple[Slot, ...], draft: Draft) -> tuple[Slot, ...]:
    """List the blocks that need a coarser round first, with the tolerance that it must reach."""
    return tuple(
        slot._replace(kind=slot.kind._replace(tolerance=prior(block.register)))
        for slot, block in zip(slots, draft.blocks, strict=True)
        if prior(block.register) < 1
    )


@lru_cache(maxsize=4096)
def draft_rounds(
    classes: Classes, max_bits: tuple[int, ...], budget: float, drafter: Drafter, copies: int = 1
) -> tuple[Draft, ...] | None:
    """Rounds, coarsest first, that fail with probability at most ``budget`` in each copy."""
    firsts = [total(classes[:position]) for position in range(len(classes))]
    sharing = [copies if kind.pool else 1 for kind in classes]
    slots = tuple(map(Slot, classes, max_bits, firsts, sharing))
    chains = filter(None, (drafter.chain(slots, budget * (1 - 1e-9), s) for s in _ROUND_SHARES))
    return min(chains, key=lambda drafts: sum(d.rough_queries for d in drafts), default=None)


@lru_cache(maxsize=512)
def for_any_oracle(round_: Round) -> Round:
    """The round for a caller's own oracle: the same registers and bound, on no more wires.

    Such an oracle has an even part, and may be linear. Decoding needs the registers alone.
    """
    if not round_.is_plain:
        raise ValueError("This plan has families, which need observables. Make it from a count.")
    blocks, bounds, form = round_.blocks, certify(round_), round_.form.for_any_oracle
    if form is round_.form and ANY_ORACLE.exact(blocks, round_.stencil) <= bounds.stencil_error:
        return round_
    miss = shot_miss(blocks, round_.shots)
    found = stencils.cheapest(blocks, miss, bounds.disturbed(miss), ANY_ORACLE, form)
    if found is None:
        raise _no_stencil()
    return Round(blocks, *found, round_.shots, form.name)
