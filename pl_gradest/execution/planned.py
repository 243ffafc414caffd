"""A job as it is posed, and as it is planned: with circuits, and a way to read their counts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pennylane.queuing import QueuingManager
from pennylane.tape import QuantumScript

from pl_gradest.arrays import Floats
from pl_gradest.execution.backend import Backend
from pl_gradest.execution.preparations import Preparations
from pl_gradest.execution.result import Result
from pl_gradest.gates import Gates, Wire, lower, relabel
from pl_gradest.gates.foreign import evolutions_as_for
from pl_gradest.gates.postselection import FLAG
from pl_gradest.plans.options import Options
from pl_gradest.plans.outcomes import leak_rate
from pl_gradest.plans.plan import Plan, parts_of
from pl_gradest.plans.postselection import check_success
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program
from pl_gradest.plans.schedule import Schedule

EarlierWays = Mapping[int, Callable[[], Sequence[Problem]]]
"""For a version of the checkpoint, how the release that wrote it posed a job, if not as today."""


@dataclass(frozen=True, eq=False)
class PosedJob:
    """A state preparation, and the ways to pose what is asked about it."""

    state: Preparations
    problems: Sequence[Problem]
    earlier: EarlierWays = field(default_factory=dict)

    def as_posed_for(self, version: int) -> "PosedJob":
        """The job as the release posed it that wrote checkpoints of this version."""
        with evolutions_as_for(version):
            state = Preparations.read(self.state.parts) if self.state.parts else self.state
            problems = self.earlier[version]() if version in self.earlier else self.problems
        return PosedJob(state, problems)

    def for_each_state(self, options: Options) -> Options:
        """The options of one member of a batch, which gets an equal share of delta."""
        self.state.check_claim(options.min_success)
        claim = options.min_success if self.state.postselects else None
        return replace(options, delta=options.delta / len(self.state.each), min_success=claim)


@QueuingManager.stop_recording()
def tapes_on(
    wires: Sequence[Wire],
    schedule: Schedule,
    state_prep: Gates,
    labels: Sequence[Wire],
    program: Program,
    emulated: bool = False,
) -> list[QuantumScript]:
    """The schedule's circuits, with the system moved from ``labels`` to the first ``wires``."""
    gates = relabel(state_prep, dict(zip((*labels, FLAG), wires, strict=False)))
    # The emulator takes a state vector whole, and a template writes out what it holds.
    gates = gates if emulated or schedule.in_templates else lower(gates)
    return list(schedule.tapes(gates, program, wires))


@dataclass(frozen=True, eq=False)
class PlannedTapes:
    """Circuits that are ready to execute, and how to read their counts."""

    tapes: list[QuantumScript]
    plan: Plan
    problem: Problem
    tolerances: Floats
    """How closely the plan finds each mean that it measures."""
    batch: int | None
    backend: Backend
    evolution_time: float

    @classmethod
    def built(
        cls, state: Preparations, problem: Problem, plan: Plan, backend: Backend
    ) -> "PlannedTapes":
        """The circuits of a plan that was made for this problem."""
        schedule, labels, program = parts_of(plan).schedule, problem.labels, problem.program
        assert program is not None
        runs, tapes = len(state.each), []
        if schedule.queries:
            wires = backend.layout(labels, plan.num_wires)
            for gates in state.each:
                tapes += tapes_on(wires, schedule, gates, labels, program, backend.is_emulator)
        time = runs * schedule.evolution_time(program)
        batch = runs if state.batched else None
        return cls(tapes, plan, problem, problem.tolerances, batch, backend, time)

    def result(self, counts: Sequence[Any]) -> Result:
        """Decode what the tapes returned."""
        (schedule, readout, _), runs = parts_of(self.plan), self.batch or 1
        assert readout is not None
        each = len(self.tapes) // runs
        parts = [list(counts[run * each : (run + 1) * each]) for run in range(runs)]
        means = np.array([schedule.decode(part) for part in parts])
        values = np.array([readout.values(row) for row in means])
        values = values if self.batch else values[0]
        # The emulator does not model the work wires, so it has no leak rate to report.
        leaks = [] if self.backend.is_emulator else list(map(schedule.leaks, parts))
        chances, widening = check_success(schedule, parts)
        return Result(
            values=values,
            epsilon=np.broadcast_to(widening * readout.value_epsilon, values.shape),
            queries=runs * self.plan.queries,
            plan=self.plan,
            device=self.backend.name,
            names=readout.names,
            leak_rate=leak_rate(leaks),
            dropped_shots=sum(run.dropped for run in leaks),
            evolution_time=self.evolution_time,
            success_probability=chances if self.batch or chances is None else chances[0],
            _means=means,
        )
