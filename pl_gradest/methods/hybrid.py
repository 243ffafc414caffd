"""Sample the large commuting groups, and use the gradient for the rest (Appendix VII)."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from pennylane.tape import QuantumScript

from pl_gradest.circuits.program import Program
from pl_gradest.gates import Gates, Wire
from pl_gradest.methods import base, gradient, sampling
from pl_gradest.planning.options import Options, TooFewWiresError
from pl_gradest.planning.schedules.gradient import GradientSchedule
from pl_gradest.planning.schedules.hybrid import HybridSchedule
from pl_gradest.planning.schedules.sampling import SamplingSchedule
from pl_gradest.problem import Problem

_CUTS_TRIED = 12
_PARTS = sampling.METHOD, gradient.METHOD


def _cut(
    problem: Problem, options: Options, groups: list[list[int]], share: float
) -> HybridSchedule:
    """Sample these groups, with this share of delta."""
    sampled = sorted(member for group in groups for member in group)
    rest = np.delete(np.arange(len(problem.tolerances)), sampled).tolist()
    places = [np.searchsorted(sampled, group).tolist() for group in groups]
    return HybridSchedule(
        sampling.schedule_groups(problem.select(sampled), places, share * options.delta),
        gradient.schedule(
            problem.select(rest), replace(options, delta=(1 - share) * options.delta)
        ),
        tuple(sampled),
    )


def _groupings(problem: Problem, delta: float) -> Iterator[list[list[int]]]:
    """Sampling's own groups, and groups in which no tight mean makes loose ones dear."""
    yield sampling.best_partition(problem, delta)
    octaves = np.floor(np.log2(problem.tolerances / problem.tolerances.min()))
    if octaves.any():
        classes = [np.flatnonzero(octaves == octave).tolist() for octave in np.unique(octaves)]
        yield [
            [members[place] for place in group]
            for members in classes
            for group in sampling.best_partition(problem.select(members), delta)
        ]


def _inner_cuts(
    problem: Problem, options: Options, groups: list[list[int]], whole_cost: int
) -> Iterator[HybridSchedule]:
    """The most promising cuts that give each method some of the means."""
    share = options.delta / len(groups)
    shots = np.array(
        [sampling.rough_shots(sampling.outcome_classes(problem, g), share) for g in groups]
    )
    burdens = np.array([np.sum(problem.tolerances[group] ** -2) for group in groups])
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
        yield _cut(problem, options, [groups[rank] for rank in ranks[: cut + 1]], float(share))


def schedule(problem: Problem, options: Options) -> HybridSchedule:
    """The cheapest cut, which may leave either method with nothing."""
    all_sampled = sampling.schedule(problem, options.untuned())
    candidates = [HybridSchedule(all_sampled, GradientSchedule(()), None)]
    with suppress(TooFewWiresError):
        whole = gradient.schedule(problem, options)
        candidates.append(HybridSchedule(SamplingSchedule((), None), whole, None))
        if problem.program is not None and problem.classes:
            for groups in _groupings(problem, options.delta):
                candidates.extend(_inner_cuts(problem, options, groups, whole.queries))
    return min(candidates, key=lambda candidate: candidate.queries)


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


METHOD = base.Method("hybrid", schedule, _tapes, _sizes, tunable=True)
