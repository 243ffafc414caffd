"""Choose a round's registers, depth and shots for a machine with noise or a limit on depth.

A round runs R shots of one circuit, and takes the median of each register's readings. A shot is
*bad* if a fault spoils it, with probability s (``plans/machine.py``), or if it *misses* its
tolerance without any fault. The median fails only if half of the shots are bad. So more shots can
bear a higher chance q of a bad one, which makes the circuit shallower and s smaller.

As in ``tuned.py``, a *draft* chooses registers and estimates the depth, in queries, by a formula.
*Finishing* it fits the stencil, which is slow and gives the true depth. Here each R gets a draft
whose registers may miss with probability (q - s) / (1 - s), and the best drafts are finished. The
exact certificate then sets R. So the constants below steer the search, and never the guarantee.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from pl_gradest.algorithm.certificate.bound import Certificate, certify, shot_budget
from pl_gradest.algorithm.certificate.rounds import Block, Round
from pl_gradest.algorithm.search.stencils import allowed_error
from pl_gradest.algorithm.search.tuned import SHOTS, Draft, Drafter, Slot
from pl_gradest.checks import UnsuitableMethodError
from pl_gradest.limits import MAX_REPETITIONS
from pl_gradest.plans.machine import Machine, MachineLimitError, least_odd
from pl_gradest.plans.tolerances import difficulty, total

_MOST_REDESIGNS, _MOST_FITTED = 5, 3
# In trial plans, a finished circuit had from 7 queries fewer than its draft's estimate to 15% more,
# and at least 3.5 times the root of its sum of 1 / tolerance^2.
_ROUGH_EXCESS, _ROUGH_SHORTFALL, _LEAST_DEPTH = 7, 1.15, 3.5


@dataclass(frozen=True)
class MedianDraft(Draft):
    """A draft whose number of shots is still to choose.

    ``budget`` is the chance allowed that the round's medians fail, ``shot_budget`` that a faultless
    shot misses, and ``miss`` the part of that which the windows use. The inherited field ``shots``
    only says whose miss is meant, as in any draft: that of any register if it is 1, and else that
    of each.
    """

    budget: float
    drafter: "MachineDrafter"

    def spoiled(self, depth: float) -> float:
        """Bound the chance of a fault in one shot.

        A query's error covers gates on all registers, so only the widest one adds to the depth.
        """
        return self.drafter.machine.spoiled(depth, max(b.register.bits for b in self.blocks))

    def _least_shots(self, bounds: Certificate, depth: float) -> int | None:
        def is_enough(shots: int) -> bool:
            noisy = replace(bounds, shots=shots, spoiled=self.spoiled(depth))
            return noisy.failure_bound <= self.budget

        if fixed := self.drafter.shots:
            return fixed if is_enough(fixed) else None
        return least_odd(is_enough, 1 if bounds.reuses_order else MAX_REPETITIONS)

    def predicted_queries(self, depth: float) -> float:
        """Predict the queries of all shots, if each has this depth and uses up its budget."""
        error = allowed_error(self.miss, self.shot_budget) * (1 - 1e-9)
        bounds = Certificate.of(self.blocks, error, leak_amplitude=0.0, shots=1)
        return depth * (self._least_shots(bounds, depth) or math.inf)

    @cached_property
    def rough_queries(self) -> float:
        return self.predicted_queries(self.rough_depth)

    def _rebudgeted(self, scale: float) -> tuple[float, "MedianDraft"]:
        """Find the cheapest budget for a shot, if depths are ``scale`` times the rough ones."""
        budgets = self.miss + np.geomspace(self.miss / 30, 0.5 - self.miss, 48)
        options = [
            (draft.predicted_queries(depth), draft)
            for draft in (replace(self, shot_budget=budget) for budget in budgets.tolist())
            if self.drafter.machine.allows(depth := scale * draft.rough_depth)
        ]
        return min(options, key=lambda option: option[0], default=(math.inf, self))

    @lru_cache(maxsize=512)  # noqa: B019 (drafts are small values)
    def finish(self, thorough: bool) -> Round:
        """Fit the circuit, and fit it again while its true depth suggests a better budget."""
        draft, least, best = self, math.inf, None
        for _ in range(_MOST_REDESIGNS):
            round_ = Draft.finish(draft, thorough)
            depth = round_.depth(self.drafter.fused)
            shots = self._least_shots(certify(round_), depth)
            if shots and self.drafter.machine.allows(depth) and shots * depth < least:
                least, best = shots * depth, replace(round_, shots=shots)
            queries, draft = self._rebudgeted(1.005 * depth / draft.rough_depth)
            if queries >= least:
                break
        if best is None:
            raise MachineLimitError
        return best


@dataclass(frozen=True)
class MachineDrafter(Drafter):
    """Drafts rounds for a machine.

    ``fused`` says that the U which starts a phase oracle cancels the inverse which ends the one
    before. The formula for a draft's depth assumes so, and is too low otherwise, as for a circuit's
    gradient.
    """

    machine: Machine
    fused: bool

    def _design(
        self, slots: tuple[Slot, ...], budget: float, shots: int, together: bool
    ) -> tuple[float, MedianDraft] | None:
        """Draft for about so many shots. The cost includes the coarser rounds that it needs.

        If ``together``, a shot counts as bad when any register misses. Otherwise each register's
        median is bounded on its own, and those bounds are added.
        """
        if together and shots > 1 and any(slot.copies > 1 for slot in slots):
            return None  # the registers meet others in each shot
        slots = tuple(slot.for_shots(shots) for slot in slots)
        registers = 1 if together else total(tuple(slot.kind for slot in slots))
        bearable, spoiled = shot_budget(budget, registers, shots), 0.0
        for _ in range(_MOST_REDESIGNS):
            option = self._draft(slots, (bearable - spoiled) / (1 - spoiled), 1 if together else 3)
            if option is None or not self.machine.allows(option[1].rough_depth - _ROUGH_EXCESS):
                return None
            cost, d = option
            draft = MedianDraft(d.blocks, d.shots, d.shot_budget, d.usable, budget, self)
            # Faults leave a smaller budget, which deepens the circuit, which adds faults.
            settled = draft.spoiled(d.rough_depth) <= spoiled
            if settled or (spoiled := draft.spoiled(1.02 * d.rough_depth)) >= bearable:
                break
        cost *= draft.rough_queries / d.rough_queries
        return (cost, draft) if cost < math.inf else None

    @lru_cache(maxsize=1024)  # noqa: B019 (drafters are small values)
    def _best_draft(self, slots: tuple[Slot, ...], budget: float) -> Draft | None:
        shallowest = _LEAST_DEPTH * difficulty(tuple(slot.kind for slot in slots))
        if not self.machine.allows(shallowest) or self.machine.spoiled(shallowest, 0) >= 0.5:
            return None
        designs, fitted = [], dict[tuple[Block, ...], tuple[float, Draft]]()
        for together in (True, False):
            least = math.inf
            for shots in [self.shots] if self.shots else [*SHOTS, 401, MAX_REPETITIONS]:
                if (design := self._design(slots, budget, shots, together)) is not None:
                    designs.append(design)
                    if design[0] > 2 * (least := min(least, design[0])):
                        break
        for cost, draft in sorted(designs, key=lambda design: design[0]):
            # Near the machine's limits, or for a lone probe, only a fitted circuit tells enough.
            deepest = _ROUGH_SHORTFALL * draft.rough_depth + _ROUGH_EXCESS
            is_safe = self.machine.allows(deepest) and draft.predicted_queries(deepest) < math.inf
            is_lone = sum(block.size for block in draft.blocks) == 1
            if is_safe and self.fused and not (is_lone or fitted):
                return draft
            with suppress(UnsuitableMethodError):
                if draft.blocks not in fitted:
                    round_, with_coarser = draft.finish(True), cost / draft.rough_queries
                    fitted[draft.blocks] = round_.shots * round_.queries * with_coarser, draft
            if len(fitted) == _MOST_FITTED or any(cost > other for other, _ in fitted.values()):
                break
        return min(fitted.values(), key=lambda each: each[0])[1] if fitted else None
