"""Post-selection for a method that runs U backwards, and so cannot measure whether it succeeded.

The method estimates the chance p as its first mean, to a tolerance t0. In place of each mean m it
estimates a = p m + (1 - p) r, where r is a known value on failure. For estimates p' and a',

    m' = r + (a' - r) / p'    errs by    ((a' - a) - (m - r) (p' - p)) / p'.

So m' is within (t + |m - r| t0) / p' if a' is within t. The plan makes that small enough for every
p' down to ``min_success`` less t0. Only a p' below that refutes the claim.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np
import pennylane as qml
from scipy import sparse

from pl_gradest.arrays import Floats
from pl_gradest.checks import other_observables
from pl_gradest.methods.amplitude.schedule import AmplitudeSchedule
from pl_gradest.observables.families import find_families
from pl_gradest.observables.kinds.involution import Involution
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.kinds.postselected import on_success
from pl_gradest.plans.json_forms import FLOAT, INT, Form, json_object, many
from pl_gradest.plans.options import Options
from pl_gradest.plans.pairs import Pair
from pl_gradest.plans.postselection import Postselected, Success
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program, Unitary
from pl_gradest.plans.readout import Readout, allot_tolerances
from pl_gradest.plans.schedule import METHODS
from pl_gradest.plans.tolerances import Pool, ToleranceClass, check_difficulty, difficulty


@dataclass(frozen=True)
class Weighting(Postselected):
    """The inner schedule estimates the chance of success, and each mean weighted by it."""

    way: ClassVar[str] = "weighting"
    added_wires: ClassVar[int] = 2

    chance_tolerance: float
    on_failure: tuple[int, ...]
    """The r of each mean. Empty if all are zero."""

    machine = property(attrgetter("inner.machine"))
    failure_bound = property(attrgetter("inner.failure_bound"))

    @classmethod
    def plan(cls, problem: Problem, options: Options) -> "Weighting":
        """Share each error between the chance and the weighted means, and plan those."""
        method, on_failure = METHODS[options.method], _on_failure(problem.program)
        reach = _reach(problem) * _largest_gap(on_failure)
        share = _share(problem, reach, is_linear=method is AmplitudeSchedule)
        assert options.min_success is not None
        least_chance = options.min_success / (1 + share / reach)
        tolerance = share * least_chance / reach
        weighted = _weighted_problem(problem, (1 - share) * least_chance, tolerance, on_failure)
        check_difficulty(weighted.classes)
        inner = method.plan(weighted, replace(options, min_success=None))
        return cls(inner, options.min_success, tolerance, on_failure)

    @classmethod
    def saved_form(cls) -> Form:
        return json_object(dict, min_success=FLOAT, chance_tolerance=FLOAT, on_failure=many(INT))

    @property
    def size(self) -> int:
        return self.inner.size - 1

    @property
    def _least_chance(self) -> float:
        return self.min_success - self.chance_tolerance

    def inner_program(self, program: Program) -> Program:
        if self.on_failure and self.on_failure != _on_failure(program):
            raise other_observables()
        return _weighted_program(program, self.on_failure)

    def member_groups(self) -> list[list[int]]:
        return [[member - 1 for member in group if member] for group in self.inner.member_groups()]

    def _divisor(self, chance: float) -> float:
        """The estimate of p, kept from zero. Moving it there leaves it within its tolerance."""
        return min(max(chance, self.chance_tolerance), 1.0)

    def decode(self, results: Sequence[Any]) -> Floats:
        means, on_failure = self.inner.decode(results), np.array(self.on_failure or 0)
        return on_failure + (means[1:] - on_failure) / self._divisor(means[0])

    def success(self, results: Sequence[Any]) -> Success:
        chance = float(np.clip(self.inner.decode(results)[0], 0, 1))
        widening = max(self._least_chance / self._divisor(chance), 1.0)
        return Success(chance, widening, widening > 1)

    def _chance_weights(self, weights: sparse.csr_array) -> Floats:
        """The most that each sum of the means feels of the error in the chance."""
        return abs(weights).sum(axis=1) * _largest_gap(self.on_failure)

    def failure_with_sums(self, weights: sparse.csr_array, allowed: Floats) -> float:
        left = allowed * self._least_chance - self._chance_weights(weights) * self.chance_tolerance
        return self.inner.failure_with_sums(_after_chance(weights), left)

    def sum_bounds(self, weights: sparse.csr_array, delta: float) -> Floats | None:
        with_chance = sparse.block_diag([sparse.eye_array(1), weights], format="csr")
        if (bounds := self.inner.sum_bounds(with_chance, delta)) is None:
            return None
        chance_error = max(bounds[0], self.chance_tolerance)  # the divisor may have been moved
        return (bounds[1:] + self._chance_weights(weights) * chance_error) / self._least_chance


def _on_failure(program: Program | None) -> tuple[int, ...]:
    """Events that exclude one another go on doing so if none of them happens on failure."""
    probes = () if program is None else program.probes
    values = np.zeros(len(probes), dtype=int)
    for places, _ in find_families(probes):
        values[places] = [-e.slope // 2 if (e := probes[n].event()) else 0 for n in places]
    return tuple(values.tolist()) if values.any() else ()


def _largest_gap(on_failure: tuple[int, ...]) -> int:
    """A bound on |m - r|."""
    return 2 if on_failure else 1


def _own_tolerances(readout: Readout) -> Floats:
    """The tolerances that the values outside ``summed`` ask of the measured means."""
    return allot_tolerances(*readout.unsummed())[readout.measured]


def _reach(problem: Problem) -> float:
    """If every mean errs by up to e, no mean, pair or sum uses more than e * reach of its error."""
    if problem.readout is not None and problem.has_sums:
        sums, allowed = problem.readout.sums()
        of_sums = abs(sums).sum(axis=1) / allowed
        return float(np.append(of_sums, 1 / _own_tolerances(problem.readout)).max())
    of_pairs = (math.hypot(*np.reciprocal(pair.tolerances)) for pair in problem.pairs)
    return max([*of_pairs, *(1 / kind.tolerance for kind in problem.classes)])


def _share(problem: Problem, reach: float, is_linear: bool) -> float:
    """The share s of each error that the chance gets.

    The means cost c / (1 - s) and the chance reach / s, which add as they are or in quadrature.
    """
    if is_linear:
        odds = math.sqrt(reach / sum(kind.means / kind.tolerance for kind in problem.classes))
    else:
        load = difficulty(problem.classes) ** 2
        for places, gain in find_families(problem.program.probes if problem.program else ()):
            loads = problem.tolerances[places] ** -2.0
            load -= max(loads.sum() - gain**2 * loads.max(), 0)
        odds = (reach**2 / load) ** (1 / 3)
    # Few digits suffice, and let a job that is only counted get the share of its run.
    return float(f"{odds / (1 + odds):.1e}")


def _after_chance(weights: sparse.csr_array) -> sparse.csr_array:
    """The same sums, with a first column for the chance."""
    return sparse.hstack([sparse.csr_array((weights.shape[0], 1)), weights], format="csr")


@qml.QueuingManager.stop_recording()
def _weighted_program(program: Program, on_failure: tuple[int, ...]) -> Program:
    flag, coin = program.num_system, program.num_system + 1
    values = iter(on_failure or [0] * len(program.probes))
    body = [
        on_success(step, flag, coin, next(values)) if isinstance(step, Involution) else step
        for step in program.body
    ]
    toss, chance = Unitary((qml.CRY(math.pi / 2, [flag, coin]),)), PauliInvolution((coin,), "Z")
    return Program(coin + 1, (toss, *program.lead, chance, *body))


def _flagged(pool: Pool) -> Pool:
    """The flag is one more parity that selects the states on which a probe acts."""
    return pool and pool._replace(parities=pool.parities + 1)


def _weighted_problem(
    problem: Problem, scale: float, chance_tolerance: float, on_failure: tuple[int, ...]
) -> Problem:
    """The chance, and then the weighted means, with all their allowed errors times ``scale``."""
    scaled = (kind._replace(tolerance=scale * kind.tolerance) for kind in problem.classes)
    tally, readout = problem.tally, None
    if tally is not None:
        tally = tally._replace(
            paired=(False, *tally.paired), pools=(Pool(), *map(_flagged, tally.pools))
        )
    if problem.readout is not None and problem.has_sums:
        (sums, allowed), size = problem.readout.sums(), 1 + len(problem.tolerances)
        weights = sparse.vstack([sparse.eye_array(size), _after_chance(sums)], format="csr")
        errors = scale * np.append(_own_tolerances(problem.readout), allowed)
        errors, summed = np.append(chance_tolerance, errors), range(size, size + len(allowed))
        readout = Readout(0 * errors, weights, errors, np.arange(size), summed=tuple(summed))
    return replace(
        problem,
        classes=(ToleranceClass(chance_tolerance, 1), *scaled),
        order=problem.order and (0, *(member + 1 for member in problem.order)),
        system_wires=problem.system_wires + Weighting.added_wires,
        readout=readout,
        program=problem.program and _weighted_program(problem.program, on_failure),
        pairs=tuple(
            Pair((a + 1, b + 1), (scale * x, scale * y)) for (a, b), (x, y) in problem.pairs
        ),
        tally=tally,
        pools=tuple((_flagged(pool), members + 1) for pool, members in problem.pools),
    )
