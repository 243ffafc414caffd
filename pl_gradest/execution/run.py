"""The one path from a posed job to its result: plan, build, execute and decode."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from pl_gradest.aliases import DeviceLike
from pl_gradest.execution.backend import Backend
from pl_gradest.execution.checkpoints.backend import CheckpointedBackend
from pl_gradest.execution.choice import choose
from pl_gradest.execution.planned import PlannedTapes, PosedJob
from pl_gradest.execution.result import Result
from pl_gradest.internals import one_thread_at_a_time
from pl_gradest.methods.table import check_method
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import made_for


def solve(job: PosedJob, options: Options, backend: Backend) -> Result:
    """Plan and build the circuits, execute them, and decode their counts."""
    (planned,) = plan_jobs([job], options, backend)
    counts = backend.execute(planned.tapes)
    return planned.result(counts)


def plan_and_build(job: PosedJob, options: Options, backend: Backend) -> PlannedTapes:
    """Choose the plan that suits the device, and build its circuits."""
    chosen = choose(backend, job.problems, job.for_each_state(options), job.state.each).candidate
    return PlannedTapes.built(job.state, chosen.problem, chosen.plan, backend)


@one_thread_at_a_time()
def plan_jobs(jobs: Sequence[PosedJob], options: Options, backend: Backend) -> list[PlannedTapes]:
    """Plan and build jobs whose circuits run together, each with all of the options' delta."""
    if isinstance(backend, CheckpointedBackend):
        runs = backend.begin_or_resume(jobs, options, plan_and_build)
    else:
        runs = [plan_and_build(job, options, backend) for job in jobs]
    return [
        replace(run, plan=made_for(run.plan, job.for_each_state(options).delta))
        for job, run in zip(jobs, runs, strict=True)
    ]


def read_options(
    delta: float = 0.05, device: DeviceLike = "lightning.qubit", **options: Any
) -> tuple[Options, Backend]:
    """Check the options of ``estimate``, and open the device unless it is a ``Backend``."""
    place = options.pop("checkpoint", None)
    checked = Options.of(delta, **options)
    check_method(checked)
    if isinstance(device, Backend):
        backend = device
    elif place is None:
        backend = Backend(device, checked.seed)
    else:
        backend = CheckpointedBackend(device, checked.seed, place)
    if isinstance(backend, CheckpointedBackend):
        checked = replace(checked, seed=backend.open_checkpoint().seed)
    return checked, backend
