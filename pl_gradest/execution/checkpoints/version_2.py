"""Recognise the records of release 0.3.0, in which one digest covers the job and the device.

That digest included the code and the variables of any function that the device held, which we do
not read, and a fake backend's gates in no fixed order. On such a device, all that can be checked is
that the stored plan suits the call.
"""

import numpy as np

from pl_gradest.execution.backend import Backend
from pl_gradest.execution.checkpoints.identity import Settings, is_fake, unwrapped
from pl_gradest.execution.checkpoints.records import Record, asked
from pl_gradest.execution.checkpoints.storage import warn_unverified
from pl_gradest.execution.fingerprint import fingerprint
from pl_gradest.execution.planned import PosedJob
from pl_gradest.internals import engine_of
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import Plan, parts_of
from pl_gradest.plans.problem import Problem


def is_of(
    record: Record, plan: Plan, job: PosedJob, problem: Problem, options: Options, backend: Backend
) -> bool:
    """Whether the record was written for this call, or may have been."""

    def was_written_on(settings: Settings) -> bool:
        device = backend.name, backend.wires, settings.digest
        return bool(record["job"] == fingerprint(device, *asked(job, problem, options)))

    settings = Settings.of(backend.device)
    if settings.are_complete and not is_fake(engine_of(backend.device)):
        return was_written_on(settings)
    bare = Settings.of(unwrapped(backend.device))
    is_from_before_the_noise = bare.are_complete and was_written_on(bare)
    if is_from_before_the_noise or not _suits(plan, problem, job.for_each_state(options)):
        return False
    warn_unverified(
        "it has version 2, and the device has a noise model or other code of its own",
        "state preparation, observables, options and noise model",
    )
    return True


def _suits(plan: Plan, problem: Problem, options: Options) -> bool:
    """Whether the plan keeps the promises of this call."""
    (schedule, stored, system_wires), readout = parts_of(plan), problem.readout
    assert stored is not None and readout is not None
    return (
        options.method in (schedule.method, "auto")
        and schedule.machine == options.machine
        and schedule.failure_bound <= options.delta
        and plan.num_wires <= (options.max_wires or plan.num_wires)
        and system_wires == problem.system_wires
        and np.allclose(stored.epsilon, readout.epsilon, rtol=1e-12, atol=0)
    )
