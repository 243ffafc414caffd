"""Choose the commuting groups of plain sampling, and share the shots between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from pl_gradest.arrays import Floats
from pl_gradest.methods import tails
from pl_gradest.methods.sampling.bases import Basis
from pl_gradest.methods.sampling.grouping import partitions
from pl_gradest.methods.sampling.settings import (
    UNASKED,
    OutcomeClasses,
    SampledSums,
    Setting,
    failure_bound,
)
from pl_gradest.plans.options import Options
from pl_gradest.plans.pairs import pair_sums
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program, once_per_program
from pl_gradest.plans.readout import allot_weighted

# Groupings are ranked by their true shots until this many terms of sums have been worked through.
_MOST_RANKED_TERMS = 30_000


@lru_cache(maxsize=4096)
def rough_shots(classes: OutcomeClasses, delta: float) -> float:
    """Estimate one group's shots from the normal tail. A family counts as at most two means."""
    if not classes:
        return 1.0
    size = sum(kind.size * min(kind.width, 1 + kind.binary) for kind in classes)
    return float(special.ndtri(delta / size / 2) / classes[0].tolerance) ** 2


@lru_cache(maxsize=4096)
def _least_shots(classes: OutcomeClasses, delta: float, query_error: float) -> int:
    return tails.least_enough(
        lambda n: failure_bound(classes, n, query_error) <= delta, rough_shots(classes, delta)
    )


def _budgets(classes: Sequence[OutcomeClasses], copies: Sequence[int], delta: float) -> list[float]:
    """Share delta in proportion to 1 / tolerance^2, which takes the fewest shots in all."""
    weights = np.array([group[0].tolerance ** -2 if group else 0.0 for group in classes])
    return (delta * (1 - 1e-9) * weights / (weights @ np.array(copies, float) or 1)).tolist()


def least_shots(
    classes: Sequence[OutcomeClasses], copies: Sequence[int], delta: float, query_error: float
) -> list[int]:
    """Enough shots for each group, when they share ``delta``."""
    budgets = zip(classes, _budgets(classes, copies, delta), strict=True)
    return [_least_shots(own, budget, query_error) for own, budget in budgets]


@once_per_program
def _basis(program: Program, members: tuple[int, ...], ancillas: bool) -> Basis:
    first, *rest = probes = [program.probes[member] for member in members]
    # The wire of an involution reads +1 or -1, whose tail is known exactly.
    worth = not first.num_ancillas or (ancillas and not first.is_basis_projector)
    return Basis(probes, not rest and (worth or not (first.stabilisers() or first.is_dense)))


class CommutingGroup(NamedTuple):
    """The means of one setting."""

    members: list[int]
    basis: Basis
    classes: OutcomeClasses


@dataclass(frozen=True, eq=False)
class Demands:
    """The means of a program's probes, each to its tolerance, and some sums of them."""

    program: Program
    tolerances: Floats
    sums: tuple[tuple[sparse.csr_array, Floats], ...] = ()
    """Real weights with a row for each sum, and the error that each may have."""
    ancillas: bool = True
    """Whether there is room for the probes' ancillas."""
    query_error: float = 0.0

    @classmethod
    def asked(cls, problem: Problem, options: Options) -> "Demands":
        """Read a problem under the caller's options."""
        ancillas = options.max_wires is None or options.max_wires >= problem.system_wires
        return cls.of(problem, ancillas, options.query_error)

    @classmethod
    @lru_cache(maxsize=4)
    def of(cls, problem: Problem, ancillas: bool, query_error: float = 0.0) -> "Demands":
        """Read a problem. A mean that enters only sums or a pair gets no tolerance of its own."""
        program, readout, rest = problem.program, problem.readout, (ancillas, query_error)
        assert program is not None
        if problem.pairs:
            tolerances = problem.tolerances.copy()
            tolerances[[pair.members for pair in problem.pairs]] = UNASKED
            return cls(program, tolerances, (pair_sums(problem.pairs, len(tolerances)),), *rest)
        if readout is None or not problem.has_sums:
            return cls(program, problem.tolerances, (), *rest)
        tolerances = allot_weighted(*readout.unsummed())[readout.measured]
        asked = tolerances < UNASKED
        tolerances[asked] = Problem.of_tolerances(np.minimum(tolerances[asked], 1), 0).tolerances
        return cls(program, np.minimum(tolerances, UNASKED), (readout.sums(),), *rest)

    def _group(self, members: list[int]) -> CommutingGroup:
        basis = _basis(self.program, tuple(members), self.ancillas)
        return CommutingGroup(members, basis, basis.classes(self.tolerances[members].tolist()))

    def _sums(self, groups: Sequence[CommutingGroup], exactly: bool) -> SampledSums:
        members = [group.members for group in groups]
        decoders = [group.basis.decoders for group in groups] if exactly else None
        return SampledSums.joined([SampledSums.of(*each, members, decoders) for each in self.sums])

    @cached_property
    def _ways(self) -> list[list[CommutingGroup]]:
        urgency = self.tolerances**-2
        for weights, allowed in self.sums:
            urgency = urgency + allowed**-2 @ weights.power(2)
        found = partitions(self.program, urgency, bool(self.sums))
        return [list(map(self._group, partition)) for partition in found]

    def _rough_shots(self, groups: Sequence[CommutingGroup], delta: float) -> Floats:
        classes = [group.classes for group in groups]
        shots = list(map(rough_shots, classes, _budgets(classes, [1] * len(groups), delta)))
        return np.maximum(shots, 1)

    def ranked_groups(self, delta: float) -> list[list[CommutingGroup]]:
        """The ways to form commuting groups, by the rough number of their shots."""

        def cost(groups: list[CommutingGroup]) -> float:
            shots = self._rough_shots(groups, delta)
            if self.sums:
                shots = self._sums(groups, exactly=False).rough_shots(shots, delta)
            return float(shots.sum())

        return sorted(self._ways, key=cost)

    def best_groups(self, delta: float) -> list[CommutingGroup]:
        """The commuting groups that take the fewest shots."""
        # The rough cost ignores that the words of a sum can cancel within a group.
        ranked, terms = self.ranked_groups(delta), sum(weights.nnz for weights, _ in self.sums)
        if not 0 < 2 * terms <= _MOST_RANKED_TERMS:
            return ranked[0]
        tried = ranked[: _MOST_RANKED_TERMS // terms]
        return min(tried, key=lambda groups: sum(self.shots(groups, delta)))

    def shots(self, groups: Sequence[CommutingGroup], delta: float) -> list[int]:
        """Find each group's shots, with ``delta`` shared between the means and the sums."""
        classes, ones = [group.classes for group in groups], [1] * len(groups)
        failure = partial(failure_bound, query_error=(rate := self.query_error))
        if not self.sums or not (sums := self._sums(groups, exactly=True).with_faults(rate)):
            return least_shots(classes, ones, delta, rate)
        own = self._rough_shots(groups, delta)
        share = np.clip(own.sum() / sums.rough_shots(own, delta).sum(), 0.02, 0.9)
        least = least_shots(classes, ones, float(share) * delta, rate)
        left = delta * (1 - 1e-9) - sum(map(failure, classes, least))
        shots = sums.least_shots(np.array(least, dtype=float), left)
        # The exact tail does not fall with every single shot, so a larger count is checked too.
        for place, (kinds, fewest) in enumerate(zip(classes, least, strict=True)):
            allowed, count = failure(kinds, fewest), max(int(shots[place]), fewest)
            while failure(kinds, count) > allowed:
                count += 1 + count // 10**6
            least[place] = count
        return least


def settings_of(groups: Sequence[CommutingGroup], shots: Sequence[int]) -> tuple[Setting, ...]:
    """One setting for each group."""
    pairs = zip(groups, shots, strict=True)
    return tuple(Setting(group.basis.decoders, group.classes, count) for group, count in pairs)
