"""An RDM as the problems that a method chooses from: listed for a run, or only counted."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial

import numpy as np

from pl_gradest import limits
from pl_gradest.algorithm.search.arrangements import Arrangement
from pl_gradest.applications.rdm.elements import Elements, list_elements
from pl_gradest.applications.rdm.request import EVEN, FAMILIES, ONE_BY_ONE, WORDS, RDMRequest, Way
from pl_gradest.checks import UnsuitableMethodError
from pl_gradest.gates import Wire
from pl_gradest.methods.gradient import GradientSchedule, schedule_pairs, schedule_probes
from pl_gradest.methods.table import Candidate, Planner, candidates, check_method
from pl_gradest.plans.machine import MachineLimitError, advising_on
from pl_gradest.plans.options import Options
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import expectation_program
from pl_gradest.plans.readout import Readout
from pl_gradest.plans.tolerances import ToleranceClass, classify

COUNTED_METHODS = ("gradient", "amplitude")
"""The methods whose cost follows from the number of means."""

_WAYS = {
    "gradient": [FAMILIES],
    "amplitude": [ONE_BY_ONE],
    "auto": [FAMILIES, ONE_BY_ONE, EVEN, WORDS],
}
# On this few wires beyond the modes', the sectors' ancilla may cost more than they save.
_FEW_WIRES = 24


def ways_for(method: str, spare_wires: float) -> list[Way]:
    """The ways that may be the cheapest for a method."""
    ways = _WAYS.get(method, [FAMILIES, EVEN, WORDS])
    return [*ways, WORDS] if spare_wires <= _FEW_WIRES and WORDS not in ways else ways


def _count_means(request: RDMRequest, way: Way) -> int:
    """How many means are measured."""
    return sum(kind.means for kind, _ in request.classes(way))


def _merged(classes: Sequence[ToleranceClass]) -> Iterator[ToleranceClass]:
    """With close tolerances merged, as the planner does for a run."""
    for width in {kind.width for kind in classes}:
        tolerances, sizes = zip(*(kind[:2] for kind in classes if kind.width == width), strict=True)
        merged, _ = classify(np.repeat(tolerances, sizes))
        yield from (kind._replace(width=width) for kind in merged)


def _counted_problem(
    request: RDMRequest, way: Way, method: str, system_wires: int, fill: float = 0.0
) -> Problem:
    kinds = request.classes(way)
    classes, can_run = [k for k, _ in kinds], _count_means(request, way) <= limits.MAX_REGISTERS
    if fill:  # the paired means get this share of the semi-axes in ``problem.jointly``
        radii = [min(kind.tolerance * math.sqrt(2 if moved else 1), 1.0) for kind, moved in kinds]
        if can_run:
            merged, _ = classify(np.repeat(radii, [kind.means for kind in classes]))
            radii = [max(k.tolerance for k in merged if k.tolerance <= radius) for radius in radii]
        both = zip(kinds, radii, strict=True)
        classes = [kind._replace(tolerance=r * fill if moved else r) for (kind, moved), r in both]
    if method != "gradient":
        classes = [ToleranceClass(kind.tolerance, kind.means) for kind in classes]
    elif can_run:
        classes = list(_merged(classes))
    ancillas = way.sectors and any(moved for _, moved in kinds)
    arranged = Arrangement.of((kind, None) for kind in classes)
    return Problem(arranged.classes, None, system_wires + ancillas)


def _counted_pairs(request: RDMRequest, way: Way, problem: Problem) -> Problem:
    """As ``problem.jointly``: the real and imaginary means of a move are pairs, of width 2."""
    classes = (
        ToleranceClass(min(math.sqrt(2) * kind.tolerance, 1.0), kind.means // 2, 2)
        if moved
        else ToleranceClass(kind.tolerance, kind.means)
        for kind, moved in request.classes(way)
    )
    return replace(problem, classes=Arrangement.of((kind, None) for kind in classes).classes)


def _counted_candidates(
    request: RDMRequest, ways: Sequence[Way], options: Options, system_wires: int
) -> list[Candidate]:
    """Plan from the numbers of means alone, without a program, and so at any size."""
    problems = [_counted_problem(request, way, options.method, system_wires) for way in ways]
    if options.method == "amplitude" and not request.symmetries.real:
        problems += [_counted_pairs(request, *each) for each in zip(ways, problems, strict=True)]
    if options.method == "gradient" and not any(moved for _, moved in request.classes(ways[0])):
        # Where nothing moves, all probes commute, which a counted problem cannot say.
        with suppress(MachineLimitError):
            arranged = [Arrangement(problems[0].classes)]
            return [Candidate(problems[0], schedule_probes(arranged, options, system_wires, True))]
    with advising_on(request.epsilon):
        found = candidates(problems, options)
    if options.method == "gradient" and not request.symmetries.real:
        way = ways[problems.index(best := found[0].problem)]
        filled = partial(_counted_problem, request, way, "gradient", system_wires)
        pairs = sum(kind.means for kind, moved in request.classes(way) if moved) // 2
        with suppress(UnsuitableMethodError):
            joint = schedule_pairs(lambda f, o: GradientSchedule.plan(filled(f), o), pairs, options)
            found.append(Candidate(best, joint))
    return sorted(found, key=lambda candidate: candidate.schedule.queries)


def _listed_problem(
    request: RDMRequest, way: Way, elements: Elements, other_wires: Sequence[Wire]
) -> Problem:
    observables, tolerances = elements.observables, np.ones(len(elements.moved))
    for moved in request.moves:
        own = elements.moved == moved
        tolerances[own] = np.array(request.tolerances(way, moved))[elements.spectators[own]]
    measured = np.flatnonzero(tolerances < 1)
    readout = Readout(observables.offsets, observables.weights, np.array(request.epsilon), measured)
    labels, program = expectation_program(observables, other_wires)
    program = program.select(measured.tolist())
    # The few tolerances stay as they are, as in the counted problem.
    distinct, sizes = np.unique(tolerances[measured], return_counts=True)
    classes = tuple(map(ToleranceClass, distinct.tolist(), sizes.tolist()))
    order = tuple(np.argsort(tolerances[measured], kind="stable").tolist())
    return Problem(classes, order, program.num_wires, readout, program, labels)


def listed_problems(
    request: RDMRequest, ways: Sequence[Way], wires: Sequence[Wire], other_wires: Sequence[Wire]
) -> list[Problem]:
    """The problem in each of these ways that is small enough, with the modes on ``wires``."""
    # Means that are too loose to be measured are listed too, and so are elements that are zero.
    counts = {way: _count_means(replace(request, epsilon=0.0), way) for way in ways}
    orders = range(1, min(request.k, request.num_modes) + 1)
    elements = sum(math.comb(request.num_modes, order) ** 2 for order in orders)
    for count, what, limit in (
        (min(counts.values()), "means", limits.MAX_REGISTERS),
        (elements, "elements with ascending indices", limits.MAX_RDM_ELEMENTS),
    ):
        if count > limit:
            raise UnsuitableMethodError(
                f"This RDM has {count:,} {what}, and a run may have {limit:,}. Lower num_modes or "
                "k; plan_rdm gives the cost of method='gradient' or 'amplitude' at any size."
            )
    ways = [way for way in ways if counts[way] <= limits.MAX_REGISTERS]
    forms = {
        sectors: list_elements(request, wires, sectors) for sectors in {w.sectors for w in ways}
    }
    return [_listed_problem(request, way, forms[way.sectors], other_wires) for way in ways]


def rdm_planner(request: RDMRequest, system_wires: int) -> Planner:
    """Price an RDM on at least so many wires. Elements are listed only if a method needs it."""
    system_wires = max(system_wires, request.num_modes)

    @cache
    def listed(*ways: Way) -> list[Problem]:
        return listed_problems(request, ways, range(request.num_modes), range(system_wires))

    def planner(options: Options) -> list[Candidate]:
        check_method(options)
        ways = ways_for(options.method, (options.max_wires or math.inf) - system_wires)
        if options.method in COUNTED_METHODS:
            return _counted_candidates(request, ways, options, system_wires)
        return candidates(listed(*ways), options)

    return planner
