"""Sample the large commuting groups, and use the gradient for the rest (Appendix VII)."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from pennylane.tape import QuantumScript

from pl_gradest.gates import Gates, Wire
from pl_gradest.methods import base, gradient, sampling
from pl_gradest.methods.sampling import SamplingSchedule
from pl_gradest.planning.options import Options, TooFewWiresError
from pl_gradest.planning.schedule import GradientSchedule, Leaks, Schedule
from pl_gradest.planning.windows import Floats
from pl_gradest.templates.program import Program

_CUTS_TRIED = 12


@dataclass(frozen=True)
class HybridSchedule(Schedule):
    """The means in ``sampled``, in ascending order, go to sampling, and its circuits come first."""

    method: ClassVar[str] = "hybrid"

    sampling: SamplingSchedule
    gradient: GradientSchedule
    sampled: tuple[int, ...] | None
    """None if either part has all the means."""

    @property
    def size(self) -> int:
        return self.sampling.size + self.gradient.size

    @property
    def queries(self) -> int:
        return self.sampling.queries + self.gradient.queries

    @property
    def depth(self) -> int:
        return max(self.sampling.depth, self.gradient.depth)

    @property
    def extra_wires(self) -> int:
        return self.gradient.extra_wires

    @property
    def num_circuits(self) -> int:
        return self.sampling.num_circuits + self.gradient.num_circuits

    @property
    def failure_bound(self) -> float:
        return self.sampling.failure_bound + self.gradient.failure_bound

    def parts(self) -> list[tuple[Schedule, list[int]]]:
        """Each part, with its means."""
        sampled = list(range(self.sampling.size) if self.sampled is None else self.sampled)
        rest = np.delete(np.arange(self.size), sampled).tolist()
        return [(self.sampling, sampled), (self.gradient, rest)]

    def describe(self) -> list[str]:
        return self.sampling.describe() + self.gradient.describe()

    def member_groups(self) -> list[list[int]]:
        return [
            [members[position] for position in group]
            for part, members in self.parts()
            for group in part.member_groups()
        ]

    def decode(self, results: Sequence[Any]) -> Floats:
        means, start = np.zeros(self.size), 0
        for part, members in self.parts():
            means[members] = part.decode(results[start : start + part.num_circuits])
            start += part.num_circuits
        return means

    def leaks(self, results: Sequence[Any]) -> Leaks:
        return self.gradient.leaks(results[self.sampling.num_circuits :])


def _subtask(task: base.Task, members: Sequence[int]) -> base.Task:
    assert task.program is not None
    tolerances, program = task.tolerances[list(members)], task.program.select(members)
    return base.Task.of(tolerances, task.system_wires, program, task.seed)


def _cut(
    task: base.Task, options: Options, groups: list[list[int]], share: float
) -> HybridSchedule:
    """Sample these groups, with this share of delta."""
    sampled = sorted(member for group in groups for member in group)
    rest = np.delete(np.arange(len(task.tolerances)), sampled).tolist()
    places = [np.searchsorted(sampled, group).tolist() for group in groups]
    return HybridSchedule(
        sampling.schedule_groups(_subtask(task, sampled), places, share * options.delta),
        gradient.schedule(
            _subtask(task, rest), replace(options, delta=(1 - share) * options.delta)
        ),
        tuple(sampled),
    )


def _groupings(task: base.Task, delta: float) -> Iterator[list[list[int]]]:
    """Sampling's own groups, and groups in which no tight mean makes loose ones dear."""
    yield sampling.best_partition(task, delta)
    octaves = np.floor(np.log2(task.tolerances / task.tolerances.min()))
    if octaves.any():
        classes = [np.flatnonzero(octaves == octave).tolist() for octave in np.unique(octaves)]
        yield [
            [members[place] for place in group]
            for members in classes
            for group in sampling.best_partition(_subtask(task, members), delta)
        ]


def _inner_cuts(
    task: base.Task, options: Options, groups: list[list[int]], whole_cost: int
) -> Iterator[HybridSchedule]:
    """The most promising cuts that give each method some of the means."""
    share = options.delta / len(groups)
    shots = np.array([sampling.rough_shots(sampling.needs_of(task, g), share) for g in groups])
    burdens = np.array([np.sum(task.tolerances[group] ** -2) for group in groups])
    ranks = np.argsort(shots / burdens, kind="stable")
    sampled_costs = np.cumsum(shots[ranks])[:-1]
    left = np.cumsum(burdens[ranks][::-1])[::-1][1:] / burdens.sum()
    tried: dict[int, float] = {}
    # The gradient's cost grows as the root of its burden, or in step with it when wires are short.
    for power in (0.5, 1.0):
        costs = sampled_costs + whole_cost * left**power
        for cut in np.argsort(costs)[: _CUTS_TRIED // 2].tolist():
            if sampled_costs[cut] < 1.2 * whole_cost:
                tried.setdefault(cut, min(max(sampled_costs[cut] / costs[cut], 0.05), 0.95))
    for cut, share in tried.items():
        yield _cut(task, options, [groups[rank] for rank in ranks[: cut + 1]], float(share))


def schedule(task: base.Task, options: Options) -> HybridSchedule:
    """The cheapest cut, which may leave either method with nothing."""
    all_sampled = sampling.schedule(task, options.without_gradient_choices())
    candidates = [HybridSchedule(all_sampled, GradientSchedule(()), None)]
    with suppress(TooFewWiresError):
        whole = gradient.schedule(task, options)
        candidates.append(HybridSchedule(SamplingSchedule((), None), whole, None))
        if task.program is not None and task.demands:
            for groups in _groupings(task, options.delta):
                candidates.extend(_inner_cuts(task, options, groups, whole.queries))
    return min(candidates, key=lambda candidate: candidate.queries)


@base.build_tapes.register
def _tapes(
    schedule: HybridSchedule, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> Iterator[QuantumScript]:
    for part, members in schedule.parts():
        yield from base.build_tapes(part, state_prep, program.select(members), wires)


@base.list_loads.register
def _loads(
    schedule: HybridSchedule, state_prep_gates: int, program: Program
) -> Iterator[base.Load]:
    for part, members in schedule.parts():
        yield from base.list_loads(part, state_prep_gates, program.select(members))
