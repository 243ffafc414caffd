"""Split the means into groups, each of which fits the wires of one circuit.

A group costs about the square root of its sum of 1 / tolerance^2. That is concave, so it is
cheapest to fill each group, tightest tolerances first. What is left to choose is how wide the
registers are: narrower ones need more rounds, and fewer groups. The candidates are ranked three
times, ever more carefully: by a closed form, by drafts without stencils, and by finished rounds.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from pl_gradest.algorithm.certificate.rounds import CONTROL_WIRES, RegisterGroup
from pl_gradest.algorithm.search import paper, tuned
from pl_gradest.algorithm.search.medians import MachineDrafter
from pl_gradest.algorithm.search.registers import MAX_BITS, bits_for
from pl_gradest.checks import UnsuitableMethodError
from pl_gradest.limits import MIN_BITS
from pl_gradest.plans.machine import MachineLimitError
from pl_gradest.plans.options import Options
from pl_gradest.plans.tolerances import Classes, difficulty, total

_Bits = tuple[int, ...]
"""The qubits of each class's registers."""
_Sizes = tuple[int, ...]
"""A group's probes from each class."""

# The rough cost is good to a few per cent, so splits that close to the best are finished too.
_CLOSE = 1.04
# A round with less than this share of the cost gets a quick search.
_MINOR = 0.02
# Limits on the search, which matter only with many different tolerances.
_MAX_DRAFTED_GROUPS = 40
_MAX_FINISHED_ROUNDS = 8


def least_extra_wires(classes: Classes, preset: str) -> int:
    """The fewest wires, beyond the system's, that any plan needs."""
    bits = paper.register_bits(classes[0].tolerance) if preset == "paper" else MIN_BITS
    return bits + CONTROL_WIRES


def _room(classes: Classes, wires: int) -> int:
    """The wires left for registers."""
    flag_wires = 1 if any(kind.width > 1 for kind in classes) else 0
    return wires - CONTROL_WIRES - flag_wires


def _wires(classes: Classes, sizes: _Sizes, bits: _Bits) -> int:
    return sum(kind.width * size * n for kind, size, n in zip(classes, sizes, bits, strict=True))


def _fill(
    classes: Classes, bits: _Bits, room: int, most_load: float = math.inf
) -> Iterator[tuple[_Sizes, int]]:
    """Fill groups up to ``room`` wires and ``most_load``. Yield each filling and its copies."""
    left = [kind.size for kind in classes]
    while any(left):
        sizes, free, load = [0] * len(left), room, most_load
        for position, kind in enumerate(classes):
            fitting = min(free // (kind.width * bits[position]), load / kind.load)
            sizes[position] = int(min(left[position], fitting))
            load -= sizes[position] * kind.load
            free -= sizes[position] * kind.width * bits[position]
            if sizes[position] < left[position]:
                break
        copies = min(remaining // size for remaining, size in zip(left, sizes, strict=True) if size)
        left = [remaining - copies * size for remaining, size in zip(left, sizes, strict=True)]
        yield tuple(sizes), copies


def _members(classes: Classes, sizes: _Sizes) -> Classes:
    return tuple(
        kind._replace(size=size) for kind, size in zip(classes, sizes, strict=True) if size
    )


def _bit_choices(classes: Classes, max_bits: int) -> list[_Bits]:
    """List the register widths that are worth a try, each with an entry for every class."""

    def bits(bins: float, cap: int) -> _Bits:
        return tuple(min(bits_for(kind.tolerance, bins), cap) for kind in classes)

    capped = [bits(6, cap) for cap in range(MIN_BITS, max_bits + 1)]
    whole = [bits(bins, max_bits) for bins in (2.5, 4, 12, 24)]
    return sorted({*capped, *whole})


def _crude_queries(classes: Classes, bits: _Bits, room: int, most_load: float) -> float:
    """Rank a way of filling the groups by a closed form, whose constants are heuristic.

    A register too narrow for its tolerance pays for coarser rounds, steeply as it nears 3 qubits.
    The cost of a group interpolates between the sum of its probes' costs (few) and their root
    (many).
    """
    effort = []
    for kind, n in zip(classes, bits, strict=True):
        with_coarser_rounds = 1 if n >= bits_for(kind.tolerance, 3) else 1 + 4 / (2**n - 7.2)
        effort.append(with_coarser_rounds * math.sqrt(kind.load))
    cost = 0.0
    for sizes, copies in _fill(classes, bits, room, most_load):
        few, many = np.dot(sizes, effort), 2 * math.sqrt(np.dot(sizes, np.square(effort)))
        cost += copies * few * many / math.hypot(few, many)
    return cost


def _load_limits(classes: Classes) -> list[float]:
    """Limits on a group's load that make 1, 2, 3, ... groups, in three steps to each doubling.

    Each limit holds a whole number of the heaviest probes, and the last holds one.
    """
    heaviest = max(kind.load for kind in classes)
    probes = difficulty(classes) ** 2 / heaviest
    ladder = np.geomspace(1, probes, 2 + int(3 * math.log2(probes)))
    num_groups = np.ceil(ladder - 0.4)  # rounded, with a lean upwards
    # The two tiny terms keep a rounding error from adding a probe, or from dropping one.
    sizes = set(np.ceil(probes / num_groups - 1e-6).tolist())
    return [size * heaviest * (1 + 1e-12) for size in sorted(sizes, reverse=True)]


class _DraftGroup(NamedTuple):
    drafts: tuple[tuned.Draft, ...]
    size: int
    copies: int

    def rough_queries(self) -> float:
        return self.copies * sum(draft.rough_queries for draft in self.drafts)

    def finish(self, whole_cost: float) -> RegisterGroup:
        rounds = (
            d.finish(self.copies * d.rough_queries > _MINOR * whole_cost) for d in self.drafts
        )
        return RegisterGroup(tuple(rounds), self.size, self.copies)


class _Split(NamedTuple):
    """Drafted groups that hold all the means of the arrangement at ``place``."""

    place: int
    groups: tuple[_DraftGroup, ...]

    def rough_queries(self) -> float:
        return sum(group.rough_queries() for group in self.groups)


@dataclass(frozen=True)
class _GroupSearch:
    """The search for the ``tuned`` groups that need at most ``wires`` beyond the system's."""

    options: Options
    wires: int | None
    commuting: bool
    fused: bool = True
    most_load: float = math.inf
    """The most that the loads of one group's probes may add up to, which limits its depth."""

    @property
    def _max_bits(self) -> int:
        return min(self.options.max_register_qubits or MAX_BITS, MAX_BITS)

    def _draft(
        self, classes: Classes, bits: _Bits, copies: int, share: float
    ) -> _DraftGroup | None:
        drafter = tuned.Drafter(self.options.repetitions, self.commuting)
        if machine := self.options.machine:
            drafter = MachineDrafter(drafter.shots, self.commuting, machine, self.fused)
        drafts = tuned.draft_rounds(classes, bits, share * self.options.delta, drafter, copies)
        return None if drafts is None else _DraftGroup(drafts, total(classes), copies)

    def _whole(self, classes: Classes) -> _DraftGroup | None:
        """Draft one group of all the probes with their best registers, or None if it cannot fit."""
        room = math.inf if self.wires is None else _room(classes, self.wires)
        if total(classes) * MIN_BITS > room or difficulty(classes) ** 2 > self.most_load:
            return None
        group = self._draft(classes, (self._max_bits,) * len(classes), 1, 1.0)
        drafts = group.drafts if group else ()
        fits = all(sum(b.register.bits * b.means for b in d.blocks) <= room for d in drafts)
        return group if fits else None

    def _group(self, classes: Classes, room: int, sizes: _Sizes, copies: int) -> _DraftGroup | None:
        """Draft one group with the widest registers that its wires allow."""
        wires, members = partial(_wires, classes, sizes), _members(classes, sizes)
        widest = max(
            (c for c in _bit_choices(classes, self._max_bits) if wires(c) <= room), key=wires
        )
        bits = tuple(n for n, size in zip(widest, sizes, strict=True) if size)
        return self._draft(members, bits, copies, total(members) / total(classes))

    def _splits(self, arrangements: Sequence[Classes]) -> Iterator[_Split]:
        """Draft each arrangement as one group if it fits, and then the most promising fillings."""
        fillings, least = [], math.inf
        for place, classes in enumerate(arrangements):
            # Few probes cost in step with their number, at worst twice as much as the root says.
            if difficulty(classes) > 2 * least:
                continue
            if (whole := self._whole(classes)) is not None:
                least = min(least, difficulty(classes))
                yield _Split(place, (whole,))
            elif self.wires is not None or self.most_load < difficulty(classes) ** 2:
                choices = _bit_choices(classes, self._max_bits)
                room = _room(classes, self.wires) if self.wires else total(classes) * MAX_BITS
                fillings += [
                    (_crude_queries(classes, bits, room, self.most_load), place, bits, room)
                    for bits in (choices if self.wires else choices[-1:])
                    if all(kind.width * n <= room for kind, n in zip(classes, bits, strict=True))
                ]
        drafted, best = 0, math.inf
        for crude, place, bits, room in sorted(fillings):
            if drafted > _MAX_DRAFTED_GROUPS or crude > 1.5 * best:
                return
            classes = arrangements[place]
            groups = _fill(classes, bits, room, self.most_load)
            split = [self._group(classes, room, *group) for group in groups]
            if all(split):
                yield _Split(place, tuple(filter(None, split)))
                drafted, best = drafted + len(split), min(best, crude)

    def _shallow_splits(self, arrangements: Sequence[Classes]) -> Iterator[_Split]:
        """Try ever more groups of ever shallower circuits, until that cannot pay."""
        least = math.inf
        for place, classes in enumerate(arrangements):
            for most_load in _load_limits(classes):
                splits = list(replace(self, most_load=most_load)._splits([classes]))
                if not splits:
                    continue
                yield from (split._replace(place=place) for split in splits)
                cost = min(split.rough_queries() for split in splits)
                least = min(least, cost)
                # Smaller groups cost at least what one shot of each of these circuits does.
                one_shot = sum(g.copies * g.drafts[-1].rough_depth for g in splits[0].groups)
                if one_shot >= least or cost / 3 >= least:
                    break

    def cheapest(self, arrangements: Sequence[Classes]) -> tuple[int, tuple[RegisterGroup, ...]]:
        """Return the index of the cheapest arrangement, and the groups that it is read in."""
        search = self._shallow_splits if self.options.machine else self._splits
        splits = sorted(dict.fromkeys(search(arrangements)), key=_Split.rough_queries)
        if not splits and self.options.machine:
            raise MachineLimitError
        if not splits:
            raise UnsuitableMethodError(
                f"No plan with repetitions={self.options.repetitions} meets "
                f"delta={self.options.delta:g} at this width. Raise delta, max_wires or "
                "repetitions, or leave repetitions to the planner."
            )
        finished, rounds = [], 0
        for split in splits:
            cost = split.rough_queries()
            if cost > _CLOSE * splits[0].rough_queries() or rounds > _MAX_FINISHED_ROUNDS:
                break
            finished.append((split.place, tuple(group.finish(cost) for group in split.groups)))
            rounds += sum(len(group.drafts) for group in split.groups)
        return min(finished, key=lambda found: sum(group.queries for group in found[1]))


def paper_groups(
    classes: Classes, options: Options, wires: int | None
) -> tuple[RegisterGroup, ...]:
    """Fill each group with as many of the paper's registers as its wires allow."""
    bits = tuple(paper.register_bits(kind.tolerance) for kind in classes)
    everything = _wires(classes, tuple(kind.size for kind in classes), bits)
    groups, room = [], everything if wires is None else _room(classes, wires)
    for sizes, copies in _fill(classes, bits, room):
        budget = options.delta * sum(sizes) / total(classes)
        round_ = paper.paper_round(_members(classes, sizes), budget, options.repetitions)
        groups.append(RegisterGroup((round_,), sum(sizes), copies))
    return tuple(groups)


@lru_cache(maxsize=256)
def plan_groups(
    arrangements: tuple[Classes, ...],
    options: Options,
    wires: int | None,
    commuting: bool,
    fused: bool,
) -> tuple[int, tuple[RegisterGroup, ...]]:
    """Choose one of these ways to class the means, and return its place and its groups."""
    if options.preset == "paper":
        return 0, paper_groups(arrangements[0], options, wires)
    if options.max_depth and not options.query_error:
        found = plan_groups(arrangements, options.for_any_machine(), wires, commuting, fused)
        if max(r.depth(fused) for group in found[1] for r in group.rounds) <= options.max_depth:
            return found
    return _GroupSearch(options, wires, commuting, fused).cheapest(arrangements)
