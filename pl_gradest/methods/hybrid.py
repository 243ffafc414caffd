"""Sample the large commuting groups, and use the gradient for the rest (Appendix VII)."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pennylane.tape import QuantumScript

from pl_gradest.circuits.program import Program
from pl_gradest.gates import Gates, Wire
from pl_gradest.methods import base, gradient, sampling
from pl_gradest.methods.shots import Demands, Group, rough_shots, settings_of
from pl_gradest.planning.options import Options, TooFewWiresError, UnsuitableMethodError
from pl_gradest.planning.schedules.gradient import GradientSchedule
from pl_gradest.planning.schedules.hybrid import HybridSchedule
from pl_gradest.planning.schedules.sampling import SamplingSchedule
from pl_gradest.problem import Problem

_CUTS_TRIED = 12
_PARTS = sampling.METHOD, gradient.METHOD


class _Cut(NamedTuple):
    """Groups to sample with ``delta``, and the schedule for the other means."""

    queries: int
    groups: list[Group]
    delta: float
    gradient: GradientSchedule


def _cut(
    problem: Problem, options: Options, demands: Demands, groups: list[Group], share: float
) -> _Cut:
    """Sample these groups, with this share of delta."""
    sampled = [member for group in groups for member in group.members]
    rest = problem.select(np.delete(np.arange(len(problem.tolerances)), sampled).tolist())
    planned = gradient.schedule(rest, replace(options, delta=(1 - share) * options.delta))
    delta = share * options.delta
    return _Cut(sum(demands.shots(groups, delta)) + planned.queries, groups, delta, planned)


def _joined(cut: _Cut, demands: Demands) -> HybridSchedule:
    order = [member for group in cut.groups for member in group.members]
    sampled = sorted(order)
    settings = settings_of(cut.groups, demands.shots(cut.groups, cut.delta))
    part = SamplingSchedule(settings, tuple(np.searchsorted(sampled, order).tolist()))
    return HybridSchedule(part, cut.gradient, tuple(sampled))


def _groupings(demands: Demands, delta: float) -> Iterator[list[Group]]:
    """Sampling's own groups, and groups in which no tight mean makes loose ones dear."""
    yield demands.best_groups(delta)
    program, tolerances = demands.program, demands.tolerances
    octaves = np.floor(np.log2(tolerances / tolerances.min()))
    if octaves.any():
        classes = [np.flatnonzero(octaves == octave).tolist() for octave in np.unique(octaves)]
        yield [
            group._replace(members=[members[place] for place in group.members])
            for members in classes
            for group in Demands(program.select(members), tolerances[members]).best_groups(delta)
        ]


def _burden(group: Group) -> float:
    """What it adds to the square of the gradient's cost. A family counts once, with its gain."""
    return sum(
        size * (min(width, 4) if binary else 1) / tolerance**2
        for tolerance, binary, size, width in group.classes
    )


def _inner_cuts(
    groups: list[Group], delta: float, whole_cost: int
) -> Iterator[tuple[list[Group], float]]:
    """The most promising groups to sample while some are left, with their share of delta."""
    shots = np.array([rough_shots(group.classes, delta / len(groups)) for group in groups])
    burdens = np.array(list(map(_burden, groups)))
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
        yield [groups[rank] for rank in ranks[: cut + 1]], float(share)


def _best_cuts(problem: Problem, options: Options, whole_cost: int) -> Iterator[_Cut]:
    demands = sampling.demands_of(problem, options.max_wires, options.legacy)
    for groups in _groupings(demands, options.delta):
        for sampled, share in _inner_cuts(groups, options.delta, whole_cost):
            yield _cut(problem, options, demands, sampled, share)


def schedule(problem: Problem, options: Options) -> HybridSchedule:
    """The cheapest cut, which may leave either method with nothing. Sums are never cut."""
    found, reasons = [], []
    try:
        all_sampled = sampling.schedule(problem, options.untuned())
        found.append(HybridSchedule(all_sampled, GradientSchedule(()), None))
    except (TooFewWiresError, UnsuitableMethodError) as error:
        reasons.append(error)
    with suppress(TooFewWiresError, UnsuitableMethodError):
        whole = gradient.schedule(problem, options)
        found.append(HybridSchedule(SamplingSchedule((), None), whole, None))
        if problem.program is not None and problem.classes and not problem.has_sums:
            cuts = _best_cuts(problem, options, whole.queries)
            cut = min(cuts, key=lambda each: each.queries, default=None)
            if cut is not None and cut.queries < min(each.queries for each in found):
                return _joined(cut, sampling.demands_of(problem, options.max_wires, options.legacy))
    if not found:
        raise reasons[0]
    return min(found, key=lambda each: each.queries)


def _tapes(
    schedule: HybridSchedule, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> Iterator[QuantumScript]:
    for method, (part, members) in zip(_PARTS, schedule.parts(), strict=True):
        yield from method.tapes(part, state_prep, program.select(members), wires)


def _sizes(
    schedule: HybridSchedule, state_prep_gates: int, program: Program
) -> Iterator[base.CircuitSize]:
    for method, (part, members) in zip(_PARTS, schedule.parts(), strict=True):
        yield from method.sizes(part, state_prep_gates, program.select(members))


METHOD = base.Method("hybrid", schedule, _tapes, _sizes, tunable=True, sums=True)
