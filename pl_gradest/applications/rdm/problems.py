"""Pose an RDM as the problems that a method chooses from, one for each way that it asks for.

A run needs the problems *listed*, with a probe for every mean. Some methods can be priced from the
numbers of means alone, and so at any size. For them the problems are only *counted*.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pl_gradest import limits
from pl_gradest.applications.rdm.elements import Elements, list_elements
from pl_gradest.applications.rdm.request import RDMRequest
from pl_gradest.checks import UnsuitableMethodError
from pl_gradest.display import stage
from pl_gradest.gates import Wire
from pl_gradest.methods.table import Candidate, Planner, candidates, check_method, methods_named
from pl_gradest.plans.machine import advising_on
from pl_gradest.plans.options import Options
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import expectation_program
from pl_gradest.plans.readout import Readout
from pl_gradest.plans.tally import Tally
from pl_gradest.plans.tolerances import Pool, ToleranceClass
from pl_gradest.plans.ways import WAYS, WORDS, Way

# On this few wires beyond the modes', the sectors' ancilla may cost more than they save.
_FEW_WIRES = 24
# From so many words a price tries only ``large_rdm_ways``, until words alone fit the limits.
_MANY_WORDS = range(5000, limits.MAX_GROUPED_WORDS)


def rdm_planner(request: RDMRequest, system_wires: int) -> Planner:
    """Price an RDM on at least so many wires. Elements are listed only if a method needs it."""
    system_wires = max(system_wires, request.num_modes)

    @cache
    def listed(*ways: Way) -> list[Problem]:
        return listed_problems(request, ways, range(request.num_modes), range(system_wires))

    def planner(options: Options) -> list[Candidate]:
        check_method(options)
        spare_wires = (options.max_wires or math.inf) - system_wires
        ways, methods = ways_for(options.method, spare_wires), methods_named(options.method)
        is_large = request.k <= 2 and _count_listed(request, WORDS) in _MANY_WORDS
        if is_large and spare_wires > _FEW_WIRES and not options.machine:
            ways = [way for way in ways if any(way in m.large_rdm_ways for m in methods)]
        if all(method.prices_counts for method in methods):
            problems = [_counted_problem(request, way, system_wires) for way in ways]
        else:
            problems = listed(*ways)
        with advising_on(request.epsilon):
            return candidates(problems, options)

    return planner


def ways_for(method: str, spare_wires: float) -> list[Way]:
    """The ways that may be the cheapest for a method, with so many wires beyond the system's."""
    wanted = {way for named in methods_named(method) for way in named.rdm_ways}
    if spare_wires <= _FEW_WIRES:
        wanted.add(WORDS)
    return [way for way in WAYS if way in wanted]


def _counted_problem(request: RDMRequest, way: Way, system_wires: int) -> Problem:
    """The means that move no fermion are real, and commute. Sectors need one ancilla."""
    counted = request.classes(way)
    has_moves = any(each.moved for each in counted)
    paired = tuple(each.moved > 0 and not request.symmetries.real for each in counted)
    return Problem(
        classes=tuple(each.kind for each in counted),
        order=None,
        system_wires=system_wires + (1 if way.sectors and has_moves else 0),
        tally=Tally(paired, commuting=not has_moves, pools=tuple(each.pool for each in counted)),
    )


@stage("listing the RDM's elements")
def listed_problems(
    request: RDMRequest, ways: Sequence[Way], wires: Sequence[Wire], other_wires: Sequence[Wire]
) -> list[Problem]:
    """The problem in each of these ways that is small enough, with the modes on ``wires``."""
    ways = _listable(request, ways)
    elements = {
        sectors: list_elements(request, wires, sectors) for sectors in {w.sectors for w in ways}
    }
    return [_listed_problem(request, way, elements[way.sectors], other_wires) for way in ways]


def words_to_list(request: RDMRequest) -> int:
    """How many Pauli words the RDM has, or zero if it is too large to be listed at all."""
    try:
        _listable(request, WAYS)
    except UnsuitableMethodError:
        return 0
    return _count_listed(request, WORDS)


def _count_listed(request: RDMRequest, way: Way) -> int:
    """How many means are listed, which includes those that are too loose to be measured."""
    return sum(each.kind.means for each in replace(request, epsilon=0.0).classes(way))


def _listable(request: RDMRequest, ways: Sequence[Way]) -> list[Way]:
    """Those of the ways that are within the limits of a run. If none is, say why."""
    means = {way: _count_listed(request, way) for way in ways}
    orders = range(1, min(request.k, request.num_modes) + 1)
    elements = sum(math.comb(request.num_modes, order) ** 2 for order in orders)
    for count, what, limit in (
        (min(means.values()), "means", limits.MAX_REGISTERS),
        (elements, "elements with ascending indices", limits.MAX_RDM_ELEMENTS),
    ):
        if count > limit:
            raise UnsuitableMethodError(
                f"This RDM has {count:,} {what}, and a run may have {limit:,}. Lower num_modes or "
                "k. ge.plan(ge.jobs.rdm(...)) prices method='gradient' or 'amplitude' at any size."
            )
    return [way for way in ways if means[way] <= limits.MAX_REGISTERS]


def _listed_problem(
    request: RDMRequest, way: Way, elements: Elements, other_wires: Sequence[Wire]
) -> Problem:
    """Give each mean its tolerance, and a probe unless that is so loose that a guess will do."""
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
    pools = tuple(_pools(request, way, elements.moved[measured], elements.spectators[measured]))
    return Problem(classes, order, program.num_wires, readout, program, labels, pools=pools)


def _pools(
    request: RDMRequest, way: Way, moved: NDArray[np.intp], spectators: NDArray[np.intp]
) -> Iterator[tuple[Pool, NDArray[np.intp]]]:
    """Yield each pool of probes that may rest, with the places of its means."""
    for fermions in request.moves:
        for parities, pool in enumerate(request.pools(way, fermions)):
            members = np.flatnonzero((moved == fermions) & (spectators == parities))
            if pool and members.size:
                yield pool, members
