"""The one path from a problem to its result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pennylane.queuing import QueuingManager
from pennylane.tape import QuantumScript

from pl_gradest.estimation import sizing
from pl_gradest.estimation.problem import Preparations, Problem
from pl_gradest.estimation.result import Result
from pl_gradest.estimation.runner import Runner
from pl_gradest.estimation.target import Target
from pl_gradest.gates import Gates, Wire, effort, relabel
from pl_gradest.methods.base import build_tapes, list_loads
from pl_gradest.methods.choice import check_method, make_schedule
from pl_gradest.planning.noise import leak_rate
from pl_gradest.planning.options import Options, read_seed
from pl_gradest.planning.plan import Plan
from pl_gradest.planning.schedule import Schedule
from pl_gradest.templates.program import Program


def planning_seed(seed: int | None) -> int:
    """The seed of a method's random choices, independent of the device's."""
    return int(np.random.SeedSequence(seed, spawn_key=(1,)).generate_state(1)[0])


@dataclass(frozen=True)
class Request:
    """A caller's choices about how to run, checked."""

    options: Options
    target: Target
    method: str
    seed: int | None

    @classmethod
    def of(
        cls,
        delta: float = 0.05,
        *,
        device: Any = "lightning.qubit",
        method: str = "gradient",
        seed: Any = None,
        **planning: Any,
    ) -> "Request":
        """From the options of ``estimate``."""
        options = Options.of(delta, **planning)
        check_method(method)
        return cls(options, Target.of(device), method, read_seed(seed))

    @property
    def runner(self) -> Runner:
        """What executes the circuits."""
        return Runner(self.target, self.seed)


@QueuingManager.stop_recording()
def tapes_on(
    wires: Sequence[Wire],
    schedule: Schedule,
    state_prep: Gates,
    labels: Sequence[Wire],
    program: Program,
) -> list[QuantumScript]:
    """The schedule's circuits, with the system moved from ``labels`` to the first ``wires``."""
    gates = relabel(state_prep, dict(zip(labels, wires, strict=False)))
    return list(build_tapes(schedule, gates, program, wires))


@dataclass(frozen=True, eq=False)
class Run:
    """Circuits that are ready to execute, and how to read their counts."""

    tapes: list[QuantumScript]
    plan: Plan
    batch: int | None
    target: Target
    evolution_time: float

    @classmethod
    def of(cls, preparations: Preparations, problem: Problem, request: Request) -> "Run":
        """Plan for the request's device, and build the circuits."""
        task, program = problem.task(planning_seed(request.seed)), problem.program
        target, runs = request.target, len(preparations.each)
        gates = max(map(effort, preparations.each))

        def candidate_for(options: Options) -> sizing.Candidate:
            schedule = make_schedule(task, options, request.method)
            return sizing.Candidate(schedule, list(list_loads(schedule, gates, program)))

        options = replace(request.options, delta=request.options.delta / runs)
        chosen = sizing.choose(target, options, candidate_for, runs)
        sizing.check_runnable(target, chosen, runs)
        plan, tapes = Plan(chosen.schedule, problem.readout, program.num_wires), []
        if chosen.loads:
            wires = target.layout(problem.labels, plan.num_wires)
            for state_prep in preparations.each:
                tapes += tapes_on(wires, chosen.schedule, state_prep, problem.labels, program)
        time = runs * sum(load.evolution_time * load.shots * load.copies for load in chosen.loads)
        return cls(tapes, plan, runs if preparations.batched else None, target, time)

    def result(self, counts: Sequence[Any]) -> Result:
        """Decode what the tapes returned."""
        schedule, readout, runs = self.plan._schedule, self.plan._readout, self.batch or 1
        assert readout is not None
        each = len(self.tapes) // runs
        parts = [list(counts[run * each : (run + 1) * each]) for run in range(runs)]
        values = np.array([readout.values(schedule.decode(part)) for part in parts])
        values = values if self.batch else values[0]
        # The emulator does not model the work wires, so it has no leak rate to report.
        leaks = [] if self.target.is_emulator else list(map(schedule.leaks, parts))
        return Result(
            values=values,
            epsilon=np.broadcast_to(readout.epsilon, values.shape),
            queries=runs * self.plan.queries,
            plan=self.plan,
            device=self.target.name,
            names=readout.names,
            leak_rate=leak_rate(leaks),
            evolution_time=self.evolution_time,
        )


def solve(preparations: Preparations, problem: Problem, request: Request) -> Result:
    """Plan, execute and decode."""
    run = Run.of(preparations, problem, request)
    return run.result(request.runner.execute(run.tapes))
