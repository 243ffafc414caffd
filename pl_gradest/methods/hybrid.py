"""Sample the large commuting groups, and use gradient estimation for the rest.

This is Appendix VII of arXiv:2111.09283. Sampling a group costs the same however many means it
holds, while each of them adds to the gradient's cost. So the groups are ranked by their shots over
that burden, and a few *cuts* of this ranking are planned in full.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pennylane.tape import QuantumScript
from scipy import sparse

from pl_gradest.aliases import Turning
from pl_gradest.arrays import Floats
from pl_gradest.checks import TooFewWiresError, UnsuitableMethodError
from pl_gradest.gates import Gates, Wire
from pl_gradest.gates.counting import Circuits
from pl_gradest.methods.gradient import GradientSchedule
from pl_gradest.methods.sampling.schedule import SamplingSchedule, demands_of
from pl_gradest.methods.sampling.shots import CommutingGroup, Demands, rough_shots, settings_of
from pl_gradest.plans.json_forms import INDICES, Form, json_object
from pl_gradest.plans.machine import IDEAL, SAVED_MACHINE, Machine, MachineLimitError
from pl_gradest.plans.options import Options
from pl_gradest.plans.outcomes import Leaks
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program
from pl_gradest.plans.schedule import CircuitSize, Schedule
from pl_gradest.plans.ways import FAMILIES, Way

_CUTS_TRIED = 12


class _Cut(NamedTuple):
    """Groups to sample with ``delta``, and the schedule for the other means."""

    queries: int
    groups: list[CommutingGroup]
    delta: float
    gradient: GradientSchedule


def _cut(
    problem: Problem, options: Options, demands: Demands, groups: list[CommutingGroup], share: float
) -> _Cut:
    """Sample these groups, with this share of delta."""
    sampled = [member for group in groups for member in group.members]
    rest = problem.select(np.delete(np.arange(len(problem.tolerances)), sampled).tolist())
    planned = GradientSchedule.plan(rest, replace(options, delta=(1 - share) * options.delta))
    delta = share * options.delta
    return _Cut(sum(demands.shots(groups, delta)) + planned.queries, groups, delta, planned)


@dataclass(frozen=True)
class HybridSchedule(Schedule):
    """The means in ``sampled``, in ascending order, go to sampling, and its circuits come first."""

    method: ClassVar[str] = "hybrid"
    tunable: ClassVar[bool] = True
    certifies_sums: ClassVar[bool] = True
    large_rdm_ways: ClassVar[tuple[Way, ...]] = (FAMILIES,)

    sampling: SamplingSchedule
    gradient: GradientSchedule
    sampled: tuple[int, ...] | None
    """None if either part has all the means."""
    machine: Machine = IDEAL

    @classmethod
    def plan(cls, problem: Problem, options: Options) -> "HybridSchedule":
        """The cheapest cut, which may leave either method nothing. Sums and pairs are not cut."""
        found, reasons = [], []
        try:
            all_sampled = SamplingSchedule.plan(problem, options.untuned())
            found.append(cls(all_sampled, GradientSchedule(()), None, options.machine))
        except (TooFewWiresError, UnsuitableMethodError) as error:
            reasons.append(error)
        with suppress(TooFewWiresError, UnsuitableMethodError):
            whole = GradientSchedule.plan(problem, options)
            found.append(cls(SamplingSchedule((), None), whole, None, options.machine))
            if problem.program and problem.classes and not (problem.has_sums or problem.pairs):
                cuts = _best_cuts(problem, options, whole.queries, min(f.queries for f in found))
                cut = min(cuts, key=lambda each: each.queries, default=None)
                if cut is not None and cut.queries < min(each.queries for each in found):
                    return _joined(cut, demands_of(problem, options))
        if not found:
            raise reasons[0]
        return min(found, key=lambda each: each.queries)

    @classmethod
    def saved_form(cls) -> Form:
        sampling, gradient = SamplingSchedule.saved_form(), GradientSchedule.saved_form()
        return json_object(
            cls, sampling=sampling, gradient=gradient, sampled=INDICES, machine=SAVED_MACHINE
        )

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
    def depths(self) -> tuple[int, ...]:
        return self.sampling.depths + self.gradient.depths

    @property
    def extra_wires(self) -> int:
        return (self.gradient if self.gradient.size else self.sampling).extra_wires

    @property
    def num_circuits(self) -> int:
        return self.sampling.num_circuits + self.gradient.num_circuits

    @property
    def failure_bound(self) -> float:
        return self.sampling.failure_bound + self.gradient.failure_bound

    def failure_with_sums(self, weights: sparse.csr_array, allowed: Floats) -> float:
        if self.sampled is not None:
            return 1.0
        whole = self.gradient if self.gradient.size else self.sampling
        return whole.failure_with_sums(weights, allowed)

    def _shares(self) -> list[tuple[Schedule, list[int]]]:
        """Each part, with its means."""
        sampled = list(range(self.sampling.size) if self.sampled is None else self.sampled)
        rest = np.delete(np.arange(self.size), sampled).tolist()
        return [(self.sampling, sampled), (self.gradient, rest)]

    def describe(self) -> list[str]:
        return self.sampling.describe() + self.gradient.describe()

    def member_groups(self) -> list[list[int]]:
        return [
            [members[position] for position in group]
            for part, members in self._shares()
            for group in part.member_groups()
        ]

    def decode(self, results: Sequence[Any]) -> Floats:
        means, start = np.zeros(self.size), 0
        for part, members in self._shares():
            means[members] = part.decode(results[start : start + part.num_circuits])
            start += part.num_circuits
        return means

    def leaks(self, results: Sequence[Any]) -> Leaks:
        return self.gradient.leaks(results[self.sampling.num_circuits :])

    @property
    def spared_ancillas(self) -> int:
        return self.gradient.spared_ancillas  # probes rest only if none is sampled

    @property
    def has_registers(self) -> bool:
        return self.gradient.has_registers

    def parts(self, program: Program) -> list[tuple[Schedule, Program]]:
        return [(part, program.select(members)) for part, members in self._shares()]

    def tapes(
        self, state_prep: Gates, program: Program, wires: Sequence[Wire]
    ) -> Iterator[QuantumScript]:
        for part, own in self.parts(program):
            yield from part.tapes(state_prep, own, wires)

    def sizes(self, state_prep_gates: int, program: Program) -> Iterator[CircuitSize]:
        for part, own in self.parts(program):
            yield from part.sizes(state_prep_gates, own)

    def gate_counts(
        self, program: Program | None, system: int, turning: Turning
    ) -> Iterator[Circuits]:
        unlisted = [(self.sampling, None), (self.gradient, None)]
        for part, own in unlisted if program is None else self.parts(program):
            yield from part.gate_counts(own, system, turning)


def _joined(cut: _Cut, demands: Demands) -> HybridSchedule:
    order = [member for group in cut.groups for member in group.members]
    sampled = sorted(order)
    settings = settings_of(cut.groups, demands.shots(cut.groups, cut.delta))
    places, machine = tuple(np.searchsorted(sampled, order).tolist()), cut.gradient.machine
    part = SamplingSchedule(settings, places, machine=machine)
    return HybridSchedule(part, cut.gradient, tuple(sampled), machine)


def _groupings(demands: Demands, delta: float) -> Iterator[list[CommutingGroup]]:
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


def _burden(group: CommutingGroup) -> float:
    """What it adds to the square of the gradient's cost. A family counts once, with its gain."""
    return sum(
        size * (min(width, 4) if binary else 1) / tolerance**2
        for tolerance, binary, size, width in group.classes
    )


def _inner_cuts(
    groups: list[CommutingGroup], delta: float, whole_cost: int, ceiling: float
) -> Iterator[tuple[list[CommutingGroup], float]]:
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
            if sampled_costs[cut] < 1.2 * whole_cost and costs[cut] < ceiling:
                tried.setdefault(cut, min(max(sampled_costs[cut] / costs[cut], 0.05), 0.95))
    for cut, share in tried.items():
        yield [groups[rank] for rank in ranks[: cut + 1]], float(share)


def _best_cuts(problem: Problem, options: Options, whole_cost: int, least: int) -> Iterator[_Cut]:
    # Planning for a machine is slow, so there only the cuts that promise to win are tried.
    ceiling = 1.2 * least if options.machine else np.inf
    demands = demands_of(problem, options)
    for groups in _groupings(demands, options.delta):
        for sampled, share in _inner_cuts(groups, options.delta, whole_cost, ceiling):
            with suppress(MachineLimitError):
                yield _cut(problem, options, demands, sampled, share)
