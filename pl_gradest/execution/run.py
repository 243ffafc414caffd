"""The one path from a problem to its result."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any

import numpy as np
from pennylane.queuing import QueuingManager
from pennylane.tape import QuantumScript

from pl_gradest.aliases import DeviceLike
from pl_gradest.arrays import Floats
from pl_gradest.execution import resuming
from pl_gradest.execution.backend import Backend
from pl_gradest.execution.checkpoint import OTHER_RUN
from pl_gradest.execution.choice import choose
from pl_gradest.execution.fingerprint import Digests, digests
from pl_gradest.execution.preparations import Preparations
from pl_gradest.execution.result import Result
from pl_gradest.gates import Gates, Wire, lower, relabel
from pl_gradest.internals import one_thread_at_a_time
from pl_gradest.methods.table import Candidate, check_method
from pl_gradest.plans.options import Options
from pl_gradest.plans.outcomes import leak_rate
from pl_gradest.plans.plan import Plan, parts_of
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program
from pl_gradest.plans.schedule import Schedule

PosedJob = tuple[Preparations, Sequence[Problem]]
"""A state preparation, and the ways to pose what is asked about it."""

_MOST_COMBINATIONS = 10**5


def read_options(
    delta: float = 0.05, device: DeviceLike = "lightning.qubit", **options: Any
) -> tuple[Options, Backend]:
    """Check the options of ``estimate``, and open the device unless it is a ``Backend``."""
    checkpoint = options.pop("checkpoint", None)
    checked = Options.of(delta, **options)
    check_method(checked)
    backend = device if isinstance(device, Backend) else Backend(device, checked.seed, checkpoint)
    if (kept := backend.open_checkpoint()) is not None:
        checked = replace(checked, seed=kept.seed, legacy=kept.version == 1)
    return checked, backend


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
    gates = relabel(state_prep, dict(zip(labels, wires, strict=False)))
    # The emulator takes a state vector whole, and a template writes out what it holds.
    gates = gates if emulated or schedule.in_templates else lower(gates)
    return list(schedule.tapes(gates, program, wires))


@dataclass(frozen=True, eq=False)
class PlannedTapes:
    """Circuits that are ready to execute, and how to read their counts."""

    tapes: list[QuantumScript]
    plan: Plan
    tolerances: Floats
    """How closely the plan finds each mean that it measures."""
    batch: int | None
    backend: Backend
    evolution_time: float

    @classmethod
    def of(
        cls, state: Preparations, problems: Sequence[Problem], options: Options, backend: Backend
    ) -> "PlannedTapes":
        """Plan one of the ways to pose a job for the device, and build the circuits."""
        return plan_jobs([(state, problems)], options, backend)[0]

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
        return cls(tapes, plan, problem.tolerances, runs if state.batched else None, backend, time)

    def run(self) -> Result:
        """Execute the tapes, and decode their counts."""
        return self.result(self.backend.execute(self.tapes))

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
        return Result(
            values=values,
            epsilon=np.broadcast_to(readout.value_epsilon, values.shape),
            queries=runs * self.plan.queries,
            plan=self.plan,
            device=self.backend.name,
            names=readout.names,
            leak_rate=leak_rate(leaks),
            dropped_shots=sum(run.dropped for run in leaks),
            evolution_time=self.evolution_time,
            _means=means,
        )


def _chosen(
    job: PosedJob, options: Options, backend: Backend, every: bool = False
) -> list[Candidate]:
    """The candidate that suits the device best, or every one that release 0.2.0 may have run."""
    state, problems = job
    shared = replace(options, delta=options.delta / len(state.each))
    if every:
        return list(resuming.version_1_candidates(backend, problems, shared, state))
    return [choose(backend, problems, shared, state.each).candidate]


def _planned(job: PosedJob, options: Options, backend: Backend) -> PlannedTapes:
    """Build a job from the checkpoint's next plan if it has counts, or else from a new plan."""
    (state, problems), kept = job, backend.checkpoint
    if kept is None or not kept.counts or options.legacy:
        (chosen,) = _chosen(job, options, backend)
        planned = PlannedTapes.built(state, chosen.problem, chosen.plan, backend)
        if kept is not None and not options.legacy:
            saved = json.loads(resuming.with_readout(planned.plan, names=None).to_json())
            digest = resuming.job_digest(state, chosen.problem, options, backend)
            tolerances = planned.tolerances.tolist()
            kept.plans.append({"job": digest, "plan": saved, "tolerances": tolerances})
        return planned
    for record, problem in product(kept.stored_plans[len(kept.plans) :][:1], problems):
        same = record["job"] == resuming.job_digest(state, problem, options, backend)
        if same and (plan := resuming.stored_plan(record, problem)):
            kept.plans.append(record)
            planned = PlannedTapes.built(state, problem, plan, backend)
            return replace(planned, tolerances=np.array(record["tolerances"]))
    raise kept.refusal(OTHER_RUN)


def _from_version_1(
    jobs: Sequence[PosedJob], options: Options, backend: Backend
) -> list[PlannedTapes]:
    """The circuits whose digest a version 1 checkpoint holds, or none. Today's choice is first."""

    def build(job: PosedJob, way: Candidate) -> PlannedTapes:
        return PlannedTapes.built(job[0], way.problem, way.plan, backend)

    def ways(job: PosedJob, every: bool) -> dict[Digests, Candidate]:
        found = _chosen(job, options, backend, every)
        return {digests(backend.split(build(job, way).tapes)): way for way in found}

    assert backend.checkpoint is not None
    for every in (False, True):
        with suppress(ValueError):  # today's model may refuse what ran then
            found = [ways(job, every) for job in jobs]
            for keys in islice(product(*found), _MOST_COMBINATIONS):
                if backend.digest(Digests(b"".join(keys)), 1) == backend.checkpoint.circuits:
                    return [build(j, way[k]) for j, way, k in zip(jobs, found, keys, strict=True)]
    return []


@one_thread_at_a_time()
def plan_jobs(jobs: Sequence[PosedJob], options: Options, backend: Backend) -> list[PlannedTapes]:
    """Plan and build jobs whose circuits run together, each with all of the options' delta."""
    if options.legacy:
        jobs = [(state.with_mps_as_gates(), problems) for state, problems in jobs]
    runs = _from_version_1(jobs, options, backend) if options.legacy else []
    runs = runs or [_planned(job, options, backend) for job in jobs]
    if backend.checkpoint is not None:
        backend.checkpoint.tapes += [tape for run in runs for tape in run.tapes]
    return runs


def solve(
    preparations: Preparations, problems: Sequence[Problem], options: Options, backend: Backend
) -> Result:
    """Plan, execute and decode."""
    return PlannedTapes.of(preparations, problems, options, backend).run()
