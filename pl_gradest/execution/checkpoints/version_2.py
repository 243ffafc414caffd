"""Recognise the records of release 0.3.0, in which one digest covers the job and the device.

That digest included the code and the variables of any function that the device held, which we do
not read, and a fake backend's gates in no fixed order. On such a device, all that can be checked is
that the stored plan suits the call, and that its circuits measure the same wires. Neither holds
anything of U's gates, and only the plans of sampling and shadows say much about the observables.
"""

import numpy as np
from pennylane.devices import Device

from pl_gradest.execution.backend import Backend
from pl_gradest.execution.checkpoints.identity import Settings, is_fake
from pl_gradest.execution.checkpoints.records import Record, asked
from pl_gradest.execution.checkpoints.storage import warn_unverified
from pl_gradest.execution.fingerprint import fingerprint
from pl_gradest.execution.planned import PosedJob
from pl_gradest.internals import engine_of, unwrapped
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import Plan, parts_of
from pl_gradest.plans.problem import Problem


def _can_be_verified(device: Device) -> bool:
    return Settings.of(device).are_complete and not is_fake(engine_of(device))


def is_of(
    record: Record, plan: Plan, job: PosedJob, problem: Problem, options: Options, backend: Backend
) -> bool:
    """Whether the record was written for this call, or may have been."""

    def was_written_on(device: Device) -> bool:
        identity = backend.name, backend.wires, Settings.of(device).digest
        return bool(record["job"] == fingerprint(identity, *asked(job, problem, options)))

    if _can_be_verified(backend.device):
        return was_written_on(backend.device)
    bare = unwrapped(backend.device)
    if _can_be_verified(bare) and was_written_on(bare):  # the noise was added since
        return False
    return _suits(plan, problem, backend.within_its_wires(job.for_each_state(options)))


def _suits(plan: Plan, problem: Problem, options: Options) -> bool:
    """Whether the plan keeps the promises of this call."""
    (schedule, stored, system_wires), readout = parts_of(plan), problem.readout
    assert stored is not None and readout is not None
    return (
        options.method in (schedule.method, "auto")
        and options.min_success is None  # that release had no post-selection
        and schedule.machine == options.machine
        and schedule.failure_bound <= options.delta
        and plan.num_wires <= (options.max_wires or plan.num_wires)
        and system_wires == problem.system_wires
        and (stored.shapes, stored.functions) == (readout.shapes, readout.functions)
        and np.allclose(stored.epsilon, readout.epsilon, rtol=1e-12, atol=0)
    )


def warn_of_doubts(device: Device) -> None:
    """Say what :func:`is_of` had to take on trust."""
    if not _can_be_verified(device):
        warn_unverified(
            "it has version 2, and the device has a noise model or other code of its own. Another "
            "state preparation would go unnoticed and give wrong values, and so may other "
            "observables",
            "state preparation, observables, options and noise model",
        )
