"""From a problem to the cheapest schedule of gradient estimation.

The search in ``algorithm/search/`` takes means that each have a tolerance. Two kinds of problem
bound several means at once: the two parts of a complex value, and sums whose errors add in
quadrature. For those we guess the tolerances, plan, and keep the plan if it certifies the bound.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from pl_gradest import limits
from pl_gradest.algorithm.search.arrangements import (
    Arrangement,
    classes_of,
    with_families,
    with_pools,
    within,
)
from pl_gradest.algorithm.search.grouping import least_extra_wires, plan_groups
from pl_gradest.arrays import Floats
from pl_gradest.checks import UnsuitableMethodError
from pl_gradest.methods.gradient.schedule import GradientSchedule
from pl_gradest.observables.families import find_families
from pl_gradest.plans.options import Options, spare_wires
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.readout import Readout, summed_tolerances
from pl_gradest.plans.tally import Tally
from pl_gradest.plans.tolerances import Classes, ToleranceClass, check_difficulty, classify, total

# Of delta, what the means alone may use. The pairs' corners, or the sums, get what that leaves.
_SHARE_BESIDE_PAIRS, _SHARE_BESIDE_SUMS = 0.85, 0.3
# With more pairs than this many times delta, a joint bound saves under 5%.
_MOST_PAIRS = 5e8
_RESCALINGS = 5
_CLOSE_ENOUGH = 1.015


def cheapest_schedule(problem: Problem, options: Options) -> GradientSchedule:
    """Plan a problem of any kind."""
    if (tally := problem.tally) is not None:
        if not tally.joint:
            return _schedule_counts(problem, tally, problem.classes, options)
        paired = total(tuple(compress(problem.classes, tally.paired)))
        return _schedule_pairs(partial(_fill_counted_pairs, problem, tally), paired // 2, options)
    if problem.pairs:
        return _schedule_pairs(partial(_fill_pairs, problem), len(problem.pairs), options)
    if problem.program is None and problem.order is None:
        words = [Arrangement(problem.classes)]
        return schedule_probes(words, options, problem.system_wires, commuting=False)
    if problem.readout is not None and problem.has_sums:
        return _schedule_sums(problem, problem.readout, options)
    return _schedule_means(problem, problem.tolerances, options)


def schedule_probes(
    arrangements: Sequence[Arrangement],
    options: Options,
    system_wires: int,
    commuting: bool,
    fused: bool = True,
) -> GradientSchedule:
    """The cheapest schedule for any of these arrangements of the same means, or cuts of them.

    No probe rests in the first arrangement.
    """
    if not arrangements[0].classes:
        return GradientSchedule((), fused=fused, machine=options.machine)
    alone = arrangements[0].cut(1)
    check_difficulty(alone.classes)
    least = least_extra_wires(alone.classes, options.preset)
    wires = spare_wires(options, system_wires, least)
    tried = [alone] if options.preset == "paper" else within(arrangements, wires)
    classes = tuple(arrangement.classes for arrangement in tried)
    place, groups = plan_groups(classes, replace(options, seed=None), wires, commuting, fused)
    chosen, seed = tried[place], 0
    if chosen.members and any(kind.pool for kind in chosen.classes):
        rng = np.random.default_rng(options.planning_seed())
        chosen, seed = chosen.shuffled(rng), int(rng.integers(2**53))
    return GradientSchedule(
        groups, chosen.order, fused, drops_leaks=True, machine=options.machine, seed=seed
    )


def _schedule_means(problem: Problem, tolerances: Floats, options: Options) -> GradientSchedule:
    """Plan the problem's means to these tolerances, with families where its program has any."""
    families, commuting, fused = [], False, True
    if (program := problem.program) is not None:
        commuting, fused = program.commutes, program.closing is None
        if fused and len(program.members_by_frame) == 1:
            families = find_families(program.probes)
    arrangements = with_families(tolerances, families)
    if problem.pools:
        arrangements.append(with_pools(_listed_in_pools(problem, tolerances)))
    return schedule_probes(arrangements, options, problem.system_wires, commuting, fused)


def _listed_in_pools(problem: Problem, tolerances: Floats) -> Iterator[tuple[ToleranceClass, Any]]:
    """Yield the classes of each pool and of the other means, each with a column of its means."""
    for pool, members in problem.pools:
        for kind, own in classes_of(tolerances, members[:, None]):
            # All that act may lie in one part of a pool, so each part is a pool of its own.
            part = pool._replace(size=kind.size, acting=min(pool.acting, kind.size))
            yield kind._replace(pool=part), own
    others = np.setdiff1d(np.arange(len(tolerances)), np.hstack([own for _, own in problem.pools]))
    yield from classes_of(tolerances, others[:, None])


def _schedule_counts(
    problem: Problem, tally: Tally, classes: Classes, options: Options
) -> GradientSchedule:
    """Plan counted probes. If a run is possible, its price is the run's."""
    kinds = _merged(classes) if total(classes) <= limits.MAX_REGISTERS else classes
    arrangements = [Arrangement.of((kind, None) for kind in kinds)]
    if any(tally.pools):
        pooled = zip(classes, tally.pools, strict=True)
        lone = [ToleranceClass(kind.tolerance, kind.means, pool=pool) for kind, pool in pooled]
        arrangements.append(with_pools((kind, None) for kind in lone))
    return schedule_probes(arrangements, options, problem.system_wires, tally.commuting)


def _merged(classes: Classes) -> Iterator[ToleranceClass]:
    """Merge close tolerances among probes of equal width, as ``with_families`` does for a run."""
    for width in {kind.width for kind in classes}:
        alike = [kind for kind in classes if kind.width == width]
        merged, _ = classify(np.repeat([k.tolerance for k in alike], [k.size for k in alike]))
        yield from (kind._replace(width=width) for kind in merged)


def _schedule_pairs(
    schedule: Callable[[float, Options], GradientSchedule], pairs: int, options: Options
) -> GradientSchedule:
    """Try a few fills. ``schedule`` plans the paired means to that share of their semi-axes.

    At a fill of sqrt(1/2), the errors of two means that both hit lie within their ellipse. At a
    larger one they may fall in a corner outside it, which the certificate must show to be rare.
    """
    is_worth_trying = options.preset == "tuned" and 0 < pairs < _MOST_PAIRS * options.delta
    # The bound on corners holds for single shots only, and those must all be free of faults.
    if is_worth_trying and options.query_error:
        ideal = schedule(math.sqrt(0.5), options.for_any_machine())
        is_worth_trying = options.machine.spoiled(ideal.queries / 2, 0) < options.delta
    if is_worth_trying:
        # Fitted to the largest fills that 1 to 1e8 pairs allow.
        most_added = min(0.68 / math.log(pairs / options.delta), 0.09)
        for share in (1, 0.8, 0.6):
            fill = math.sqrt(0.5) + share * most_added
            planned = schedule(fill, replace(options, delta=_SHARE_BESIDE_PAIRS * options.delta))
            joint = replace(planned, num_pairs=pairs, fill=fill)
            if joint.failure_bound <= options.delta:
                return joint
            if any(group.rounds[-1].shots > 1 for group in planned.groups):
                break
    raise UnsuitableMethodError("The pairs could not be certified jointly.")


def _fill_pairs(problem: Problem, fill: float, options: Options) -> GradientSchedule:
    """Plan with each paired mean's tolerance at ``fill`` times its semi-axis."""
    tolerances = problem.tolerances.copy()
    tolerances[[pair.members for pair in problem.pairs]] *= fill
    return _schedule_means(problem, tolerances, options)


def _fill_counted_pairs(
    problem: Problem, tally: Tally, fill: float, options: Options
) -> GradientSchedule:
    """The same for counted means."""
    radii = tally.radii(problem.classes)
    if total(problem.classes) <= limits.MAX_REGISTERS:  # a run merges close radii
        merged, _ = classify(np.repeat(radii, [kind.means for kind in problem.classes]))
        radii = [max(k.tolerance for k in merged if k.tolerance <= radius) for radius in radii]
    classes = tuple(
        kind._replace(tolerance=radius * fill if is_paired else radius)
        for kind, radius, is_paired in zip(problem.classes, radii, tally.paired, strict=True)
    )
    return _schedule_counts(problem, tally, classes, options)


def _schedule_sums(problem: Problem, readout: Readout, options: Options) -> GradientSchedule:
    """Plan, see what error the certificate gives the sums, and scale the tolerances to suit."""
    if options.preset == "paper" or (options.repetitions or 1) > 1:
        raise UnsuitableMethodError("The errors of medians do not add in quadrature.")
    sums, allowed = readout.sums()
    own = replace(options, delta=_SHARE_BESIDE_SUMS * options.delta)
    scale, found = 1.0, []
    for _ in range(_RESCALINGS):
        planned = _schedule_means(problem, summed_tolerances(readout, scale), own)
        spare = planned.sum_errors(sums).spare(allowed, options.delta)
        if spare >= 1:
            found.append(planned)
            if spare < _CLOSE_ENOUGH or len(found) > 1:
                break
        scale *= spare / math.sqrt(_CLOSE_ENOUGH)
    if not found:
        raise UnsuitableMethodError("The sums could not be certified word by word.")
    return min(found, key=lambda planned: planned.queries)
