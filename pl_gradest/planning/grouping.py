"""Split the means into groups that fit the wires (Appendix VI of the paper).

A group costs about the square root of its sum of 1 / tolerance^2. That is concave, so it is
cheapest to fill each group, tightest tolerances first. What is left to choose is how wide the
registers are: narrower ones need more rounds, and fewer groups.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from pl_gradest.planning import paper, tuned
from pl_gradest.planning.schedules.gradient import Group
from pl_gradest.planning.tolerances import Classes, ToleranceClass, total

Widths = tuple[int, ...]
_Sizes = tuple[int, ...]

# The rough cost is good to a few per cent, so splits that close to the best are finished too.
_CLOSE = 1.04
# Limits on the search, which matter only with many different tolerances.
_MAX_DRAFTED_GROUPS = 40
_MAX_FINISHED_ROUNDS = 12


def control_wires(paired: bool) -> int:
    return 2 if paired else 3


def least_extra_wires(classes: Classes, preset: str) -> int:
    """The fewest wires, beyond the system's, that any plan needs."""
    bits = paper.register_bits(classes[0].tolerance) if preset == "paper" else tuned.MIN_BITS
    return bits + control_wires(paired=True)


def _wires(sizes: _Sizes, widths: Widths) -> int:
    return sum(size * bits for size, bits in zip(sizes, widths, strict=True))


def _fill(classes: Classes, widths: Widths, room: int) -> Iterator[tuple[_Sizes, int]]:
    """Each kind of group, as its number of members from each class, and its number of copies."""
    left = [kind.size for kind in classes]
    while any(left):
        sizes, free = [0] * len(left), room
        for position, bits in enumerate(widths):
            sizes[position] = min(left[position], free // bits)
            free -= sizes[position] * bits
            if sizes[position] < left[position]:
                break
        copies = min(remaining // size for remaining, size in zip(left, sizes, strict=True) if size)
        left = [remaining - copies * size for remaining, size in zip(left, sizes, strict=True)]
        yield tuple(sizes), copies


def _members(classes: Classes, sizes: _Sizes) -> Classes:
    return tuple(
        ToleranceClass(d.tolerance, size) for d, size in zip(classes, sizes, strict=True) if size
    )


def _width_choices(classes: Classes, max_bits: int) -> list[Widths]:
    def widths(bins: float, cap: int) -> Widths:
        return tuple(min(tuned.bits_for(kind.tolerance, bins), cap) for kind in classes)

    capped = [widths(6, cap) for cap in range(tuned.MIN_BITS, max_bits + 1)]
    whole = [widths(bins, max_bits) for bins in (2.5, 4, 12, 24)]
    return sorted({*capped, *whole})


def _crude_queries(classes: Classes, widths: Widths, room: int) -> float:
    """A closed form that only has to rank the ways of filling."""
    effort = []
    for kind, bits in zip(classes, widths, strict=True):
        whole = bits >= tuned.bits_for(kind.tolerance, 3)
        effort.append((1 if whole else 1 + 4 / (2**bits - 7.2)) / kind.tolerance)
    cost = 0.0
    for sizes, copies in _fill(classes, widths, room):
        few, many = np.dot(sizes, effort), 2 * math.sqrt(np.dot(sizes, np.square(effort)))
        cost += copies * few * many / math.hypot(few, many)
    return cost


@dataclass(frozen=True)
class _DraftGroup:
    drafts: tuple[tuned.Draft, ...]
    paired: bool
    size: int
    copies: int

    def rough_queries(self) -> float:
        return self.copies * sum(draft.rough_queries(self.paired) for draft in self.drafts)

    def finish(self) -> Group:
        return Group(tuple(d.finish(self.paired) for d in self.drafts), self.size, self.copies)


@dataclass(frozen=True)
class _Search:
    classes: Classes
    delta: float
    wires: int
    shots: int | None
    choices: list[Widths]

    def _group(self, sizes: _Sizes, copies: int) -> _DraftGroup | None:
        """A group with wires to spare takes wider registers, or a sign wire."""
        members, options = _members(self.classes, sizes), []
        budget = self.delta * sum(sizes) / total(self.classes)
        for paired in (False, True):
            room = self.wires - control_wires(paired)
            fitting = [choice for choice in self.choices if _wires(sizes, choice) <= room]
            if not fitting:
                continue
            widest = max(fitting, key=partial(_wires, sizes))
            max_bits = tuple(bits for bits, size in zip(widest, sizes, strict=True) if size)
            drafts = tuned.draft_rounds(members, max_bits, budget, self.shots)
            if drafts is not None:
                options.append(_DraftGroup(drafts, paired, sum(sizes), copies))
        return min(options, key=_DraftGroup.rough_queries, default=None)

    def splits(self) -> Iterator[tuple[_DraftGroup, ...]]:
        rooms = [self.wires - control_wires(paired) for paired in (False, True)]
        fillings = [(w, room) for w in self.choices for room in rooms if max(w) <= room]
        fillings.sort(key=lambda filling: _crude_queries(self.classes, *filling))
        drafted = 0
        for widths, room in fillings:
            split = [self._group(*group) for group in _fill(self.classes, widths, room)]
            if all(split):
                yield tuple(filter(None, split))
                drafted += len(split)
                if drafted > _MAX_DRAFTED_GROUPS:
                    return


def tuned_groups(
    classes: Classes, delta: float, wires: int | None, shots: int | None, max_bits: int
) -> tuple[Group, ...]:
    """The cheapest groups found that need at most ``wires`` beyond the system's."""
    whole = tuned.draft_rounds(classes, (max_bits,) * len(classes), delta, shots)
    if whole is not None:
        registers = max(sum(b.register.bits * b.size for b in draft.blocks) for draft in whole)
        if wires is None or registers + control_wires(paired=False) <= wires:
            return (_DraftGroup(whole, False, total(classes), 1).finish(),)

    splits: dict[tuple[_DraftGroup, ...], float] = {}
    if wires is not None:
        for split in _Search(
            classes, delta, wires, shots, _width_choices(classes, max_bits)
        ).splits():
            splits[split] = sum(group.rough_queries() for group in split)
    if not splits:
        raise ValueError(
            f"No plan with repetitions={shots} meets delta={delta:g} at this width. Raise delta, "
            "max_wires or repetitions, or leave repetitions to the planner."
        )

    finished, rounds = [], 0
    for split in sorted(splits, key=splits.__getitem__):
        if splits[split] > _CLOSE * min(splits.values()) or rounds > _MAX_FINISHED_ROUNDS:
            break
        finished.append(tuple(group.finish() for group in split))
        rounds += sum(len(group.drafts) for group in split)
    return min(finished, key=lambda groups: sum(group.queries for group in groups))


def paper_groups(
    classes: Classes, delta: float, wires: int | None, shots: int | None
) -> tuple[Group, ...]:
    """Full groups of the paper's registers."""
    widths = tuple(paper.register_bits(kind.tolerance) for kind in classes)
    everything = _wires(tuple(kind.size for kind in classes), widths)
    room = everything if wires is None else wires - control_wires(paired=True)
    groups = []
    for sizes, copies in _fill(classes, widths, room):
        budget = delta * sum(sizes) / total(classes)
        round_ = paper.paper_round(_members(classes, sizes), budget, shots)
        groups.append(Group((round_,), sum(sizes), copies))
    return tuple(groups)
