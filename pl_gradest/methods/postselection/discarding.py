"""Post-selection for a method that prepares the state once a shot: measure the flag, and discard.

The method plans as if U never failed. Each *lot* of like shots, a setting of sampling or a set of
snapshots, then gets enough more that the planned number succeed, which is about 1 / p as many.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from pennylane.tape import QuantumScript
from scipy import sparse, special

from pl_gradest.arrays import Bits, Floats
from pl_gradest.gates import Gates, Wire
from pl_gradest.methods import tails
from pl_gradest.methods.gradient import GradientSchedule
from pl_gradest.methods.hybrid import HybridSchedule
from pl_gradest.methods.sampling.schedule import SamplingSchedule
from pl_gradest.methods.sampling.settings import UNASKED, failure_bound
from pl_gradest.methods.shadows.bounds import matched_failure
from pl_gradest.methods.shadows.schedule import ShadowSchedule
from pl_gradest.methods.shadows.snapshots import SnapshotSet
from pl_gradest.plans.json_forms import FLOAT, INT, Form, json_object, many
from pl_gradest.plans.machine import IDEAL, SAVED_MACHINE, Machine
from pl_gradest.plans.options import Options
from pl_gradest.plans.outcomes import KeptShots, bit_rows
from pl_gradest.plans.postselection import Postselected, Success
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program
from pl_gradest.plans.schedule import METHODS, Schedule, counts_tape

LOTS: dict[type[Schedule], str] = {SamplingSchedule: "settings", ShadowSchedule: "snapshot_sets"}
"""The methods that discard, each with the field that holds its lots."""

# Of delta, what goes to the chance that too few shots succeed.
_SHORTFALL_SHARE = 0.03


def _lots(schedule: Schedule) -> Sequence[Any]:
    return tuple(getattr(schedule, LOTS[type(schedule)]))


def _with_shots(schedule: Any, shots: Sequence[int]) -> Schedule:
    lots = tuple(replace(lot, shots=n) for lot, n in zip(_lots(schedule), shots, strict=True))
    changed: Schedule = replace(schedule, **{LOTS[type(schedule)]: lots})
    return changed


def _shortfall(needed: int, shots: int, chance: float) -> float:
    """The probability that fewer than ``needed`` of the shots succeed."""
    return float(special.betaincc(needed, shots - needed + 1, chance)) if shots >= needed else 1.0


def _widening(lot: Any, needed: int, found: int, faults: float) -> float:
    """The factor on a lot's errors at which ``found`` shots miss no more often than ``needed``.

    The ratio of the two suffices for every bound that follows from a range and a variance. The
    exact tails of the lot's classes need not obey that, so they are computed again.
    """
    if not 0 < found < needed:
        return 1.0 if found else math.inf

    def failure(shots: int, factor: float) -> float:
        wider = (kind._replace(tolerance=factor * kind.tolerance) for kind in lot.classes)
        classes = tuple(kind for kind in wider if kind.tolerance < UNASKED)
        if isinstance(lot, SnapshotSet):
            return matched_failure(classes, shots)
        return failure_bound(classes, shots, faults)

    factor, planned = needed / found, failure(needed, 1.0)
    while failure(found, factor) > planned:
        factor *= 1.02
    return factor


@dataclass(frozen=True)
class Discarding(Postselected):
    """The inner schedule has the shots that run. Of each lot, ``needed`` successes are kept.

    The hybrid method can discard only if it samples all its means.
    """

    way: ClassVar[str] = "discarding"
    added_wires: ClassVar[int] = 1

    needed: tuple[int, ...] = ()
    seed: int = 0
    machine: Machine = IDEAL

    @classmethod
    def plan(cls, problem: Problem, options: Options) -> "Discarding":
        """Plan the shots that must succeed, and then those that must run."""
        claim, machine = options.min_success, options.machine
        assert claim is not None
        # A fault may hide a success, or pass a failure off as one.
        chance = claim * (1 - machine.query_error)
        faults = machine.query_error / (machine.query_error + chance)
        delta = (1 - _SHORTFALL_SHARE) * options.delta
        program = problem.program and cls.inner_program(problem.program)
        is_hybrid = options.method == HybridSchedule.method
        planned = (SamplingSchedule if is_hybrid else METHODS[options.method]).plan(
            replace(problem, program=program, system_wires=problem.system_wires + 1),
            replace(options, min_success=None, delta=delta, query_error=faults),
        )
        each = _SHORTFALL_SHARE * options.delta / sum(lot.copies for lot in _lots(planned))

        def enough(needed: int) -> int:
            return tails.least_enough(
                lambda n: _shortfall(needed, n, chance) < each, needed / chance
            )

        needed = tuple(lot.shots for lot in _lots(planned))
        inner: Any = _with_shots(planned, list(map(enough, needed)))
        if is_hybrid:
            inner = HybridSchedule(inner, GradientSchedule(()), None, inner.machine)
        return cls(inner, claim, needed, options.planning_seed(), machine)

    @classmethod
    def saved_form(cls) -> Form:
        return json_object(
            dict, min_success=FLOAT, needed=many(INT), seed=INT, machine=SAVED_MACHINE
        )

    @property
    def size(self) -> int:
        return self.inner.size

    @property
    def _chance(self) -> float:
        return self.min_success * (1 - self.machine.query_error)

    @property
    def _sampler(self) -> Schedule:
        """The schedule that holds the lots."""
        return self.inner.sampling if isinstance(self.inner, HybridSchedule) else self.inner

    @cached_property
    def _any_shortfall(self) -> float:
        pairs = zip(_lots(self._sampler), self.needed, strict=True)
        return sum(lot.copies * _shortfall(n, lot.shots, self._chance) for lot, n in pairs)

    @property
    def failure_bound(self) -> float:
        return _with_shots(self._sampler, self.needed).failure_bound + self._any_shortfall

    def failure_with_sums(self, weights: sparse.csr_array, allowed: Floats) -> float:
        kept = _with_shots(self._sampler, self.needed)
        return kept.failure_with_sums(weights, allowed) + self._any_shortfall

    @staticmethod
    def inner_program(program: Program) -> Program:
        return replace(program, num_system=program.num_system + 1)

    def member_groups(self) -> list[list[int]]:
        return self.inner.member_groups()

    def tapes(
        self, state_prep: Gates, program: Program, wires: Sequence[Wire]
    ) -> Iterator[QuantumScript]:
        for tape in super().tapes(state_prep, program, wires):
            measured = [wires[program.num_system], *tape.measurements[0].wires]
            yield counts_tape(tape.operations, measured, tape.shots.total_shots)

    def _successes(self, results: Sequence[Any]) -> Iterator[tuple[Any, int, list[Bits]]]:
        """Each lot, the shots needed, and those that succeeded in each of its circuits."""
        remaining = iter(results)
        for lot, needed in zip(_lots(self._sampler), self.needed, strict=True):
            shots = lot.bases[1] if isinstance(lot, SnapshotSet) else [lot.shots]
            for _ in range(lot.copies):
                circuits = (bit_rows(next(remaining), 1, count) for count in shots)
                yield lot, needed, [rows[rows[:, 0] == 0, 1:] for rows in circuits]

    def decode(self, results: Sequence[Any]) -> Floats:
        # Only RandomState promises the same numbers in every NumPy, which a saved plan needs.
        random, kept = np.random.RandomState(self.seed), []
        for _, needed, circuits in self._successes(results):
            # An exact tail does not fall with every further shot, so the surplus is dropped too.
            ends = np.cumsum(list(map(len, circuits)))
            chosen = np.split(random.permutation(ends[-1]) < needed, ends[:-1])
            kept += [KeptShots(rows[own]) for rows, own in zip(circuits, chosen, strict=True)]
        return self.inner.decode(kept)

    def success(self, results: Sequence[Any]) -> Success:
        lots = [(lot, n, sum(map(len, rows))) for lot, n, rows in self._successes(results)]
        widening = max(_widening(*each, self.inner.machine.query_error) for each in lots)
        total = sum(found for _, _, found in lots)
        is_unlikely = _shortfall(total + 1, self.queries, self._chance) < self._any_shortfall
        return Success(total / self.queries, widening, widening > 1 or is_unlikely)
