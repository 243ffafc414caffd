"""Split the means into groups, each of which fits the wires of one circuit.

A group costs about the square root of its sum of 1 / tolerance^2. That is concave, so it is
cheapest to fill each group, tightest tolerances first. What is left to choose is how wide the
registers are: narrower ones need more rounds, and fewer groups. The candidates are ranked three
times, ever more carefully: by a closed form, by drafts without stencils, and by finished rounds.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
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
# Past its best number of groups, a machine's cost rises, with bumps of up to this factor. It can
# fall again only where groups get so small that their cost is no longer a root.
_BUMP, _SMALL_GROUP = 1.3, 32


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


def _crude_queries(classes: Classes, bits: _Bits, sizes: _Sizes) -> float:
    """Rank a group by a closed form, whose constants are heuristic.

    A register too narrow for its tolerance pays for coarser rounds, steeply as it nears 3 qubits.
    The cost of a group interpolates between the sum of its probes' costs (few) and their root
    (many).
    """
    effort = []
    for kind, n in zip(classes, bits, strict=True):
        with_coarser_rounds = 1 if n >= bits_for(kind.tolerance, 3) else 1 + 4 / (2**n - 7.2)
        effort.append(with_coarser_rounds * math.sqrt(kind.load))
    few, many = np.dot(sizes, effort), 2 * math.sqrt(np.dot(sizes, np.square(effort)))
    return float(few * many / math.hypot(few, many))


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


@dataclass(eq=False)
class _Filling:
    """A split in the making. Its groups are drafted one by one, and only while it may still win."""

    place: int
    room: int
    groups: list[tuple[_Sizes, int]]
    """The sizes and the copies of each kind of group."""
    crude: list[float]
    """The crude cost of each kind, with its copies."""
    drafted: dict[int, _DraftGroup] = field(default_factory=dict)

    def floor(self) -> float:
        """The rough cost of the groups drafted so far."""
        return self.split().rough_queries()

    def split(self) -> _Split:
        return _Split(self.place, tuple(self.drafted[n] for n in sorted(self.drafted)))

    def dearest_left(self) -> int | None:
        left = (n for n in range(len(self.groups)) if n not in self.drafted)
        return max(left, key=self.crude.__getitem__, default=None)


def _promising(fillings: Sequence[_Filling]) -> Iterator[_Filling]:
    """Of fillings in the order of their crude costs, the first few."""
    groups = 0
    for filling in fillings:
        if groups > _MAX_DRAFTED_GROUPS or sum(filling.crude) > 1.5 * sum(fillings[0].crude):
            return
        groups += len(filling.groups)
        yield filling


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

    def _fillings(self, place: int, classes: Classes) -> Iterator[_Filling]:
        """Fill the groups with registers of each width that is worth a try."""
        choices = _bit_choices(classes, self._max_bits)
        room = _room(classes, self.wires) if self.wires else total(classes) * MAX_BITS
        for bits in choices if self.wires else choices[-1:]:
            if all(kind.width * n <= room for kind, n in zip(classes, bits, strict=True)):
                groups = list(_fill(classes, bits, room, self.most_load))
                crude = [copies * _crude_queries(classes, bits, sizes) for sizes, copies in groups]
                yield _Filling(place, room, groups, crude)

    def _starts(self, arrangements: Sequence[Classes]) -> tuple[list[_Filling], list[_Filling]]:
        """Draft each arrangement as one group if it fits, and list the fillings of the others."""
        wholes, fillings, least = [], list[_Filling](), math.inf
        for place, classes in enumerate(arrangements):
            # Few probes cost in step with their number, at worst twice as much as the root says.
            if difficulty(classes) > 2 * least:
                continue
            if (whole := self._whole(classes)) is not None:
                least = min(least, difficulty(classes))
                wholes.append(_Filling(place, 0, [], [], {0: whole}))
            elif self.wires is not None or self.most_load < difficulty(classes) ** 2:
                fillings += self._fillings(place, classes)
        return wholes, sorted(fillings, key=lambda filling: sum(filling.crude))

    def _splits(self, arrangements: Sequence[Classes]) -> Iterator[_Split]:
        """Yield the split of the least rough cost, and then those close to it, in order.

        Each step drafts one more group of the filling that has cost least so far. A few kinds of
        group hold most of the cost, so a filling that loses is left after those.
        """
        wholes, fillings = self._starts(arrangements)
        done: dict[_Filling, _Split] = {}
        ceiling = math.inf
        while open_ := [f for f in (*wholes, *_promising(fillings)) if f not in done]:
            best = min(open_, key=_Filling.floor)
            if best.floor() > ceiling:
                return
            if (n := best.dearest_left()) is None:
                if best.split() not in done.values():
                    yield best.split()
                done[best], ceiling = best.split(), min(ceiling, _CLOSE * best.floor())
            elif group := self._group(arrangements[best.place], best.room, *best.groups[n]):
                best.drafted[n] = group
            else:
                fillings.remove(best)

    def _shallow_splits(self, arrangements: Sequence[Classes]) -> list[_Split]:
        """The same for a machine: try ever more groups of ever shallower circuits."""
        found, least = list[_Split](), math.inf
        for place, classes in enumerate(arrangements):
            costs = []
            for most_load in _load_limits(classes):
                splits = list(replace(self, most_load=most_load)._splits([classes]))
                if not splits:
                    continue
                found += [split._replace(place=place) for split in splits]
                groups, cost = splits[0].groups, splits[0].rough_queries()
                costs.append(cost)
                least = min(least, cost)
                # Smaller groups cost at least what one shot of each of these circuits does.
                one_shot = sum(g.copies * g.drafts[-1].rough_depth for g in groups)
                is_large = total(classes) > _SMALL_GROUP * sum(g.copies for g in groups)
                has_turned = min(costs[-2:]) > max(min(costs), _BUMP * least)
                if one_shot >= least or cost / 3 >= least or (is_large and has_turned):
                    break
        close = (split for split in dict.fromkeys(found) if split.rough_queries() <= _CLOSE * least)
        return sorted(close, key=_Split.rough_queries)

    def cheapest(self, arrangements: Sequence[Classes]) -> tuple[int, tuple[RegisterGroup, ...]]:
        """Return the index of the cheapest arrangement, and the groups that it is read in."""
        search = self._shallow_splits if self.options.machine else self._splits
        finished, rounds = [], 0
        for split in search(arrangements):
            cost = split.rough_queries()
            finished.append((split.place, tuple(group.finish(cost) for group in split.groups)))
            rounds += sum(len(group.drafts) for group in split.groups)
            if rounds > _MAX_FINISHED_ROUNDS:
                break
        if not finished and self.options.machine:
            raise MachineLimitError
        if not finished:
            raise UnsuitableMethodError(
                f"No plan with repetitions={self.options.repetitions} meets "
                f"delta={self.options.delta:g} at this width. Raise delta, max_wires or "
                "repetitions, or leave repetitions to the planner."
            )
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
