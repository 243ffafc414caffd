"""Keep each job's plan in a checkpoint, and take it up again whatever the planner chooses today."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np
from pennylane.devices import Device

from pl_gradest.execution.backend import Backend
from pl_gradest.execution.checkpoints.identity import Settings
from pl_gradest.execution.checkpoints.storage import OTHER_RUN, Checkpoint, warn_unverified
from pl_gradest.execution.fingerprint import fingerprint
from pl_gradest.execution.planned import PlannedTapes, PosedJob
from pl_gradest.internals import is_wrapped, unwrapped
from pl_gradest.plans.matching import measured_means
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import Plan, with_readout
from pl_gradest.plans.problem import Problem

_FROM_THE_CALL = ("offsets", "weights", "names", "shapes", "functions")

Record = dict[str, Any]


def asked(job: PosedJob, problem: Problem, options: Options) -> tuple[Any, ...]:
    """What the caller asked for. The observables' weights are in the plan instead."""
    assert problem.readout is not None
    given = {
        option.name: getattr(options, option.name)
        for option in fields(options)
        if option.name != "seed" and getattr(options, option.name) != option.default
    }
    wanted = problem.labels, problem.program, problem.readout.measured
    return repr(sorted(given.items())), job.state.each, wanted, np.log(problem.readout.epsilon)


def _digests(job: PosedJob, problem: Problem, options: Options, backend: Backend) -> Record:
    device = backend.device
    settings = Settings.of(unwrapped(device)).digest
    return {
        "job": fingerprint(*asked(job, problem, options), [pool for pool, _ in problem.pools]),
        "device": fingerprint(backend.name, backend.wires, settings, is_wrapped(device)),
    }


def write(job: PosedJob, planned: PlannedTapes, options: Options) -> Record:
    """The record of a job that has been planned."""
    return {
        **_digests(job, planned.problem, options, planned.backend),
        "plan": json.loads(with_readout(planned.plan, names=None).to_json()),
        "tolerances": planned.tolerances.tolist(),
    }


def is_of(
    record: Record, plan: Plan, job: PosedJob, problem: Problem, options: Options, backend: Backend
) -> bool:
    """Whether the record was written for this problem, these options and this device."""
    return _digests(job, problem, options, backend).items() <= record.items()


def warn_of_doubts(device: Device) -> None:
    """Say what :func:`is_of` had to take on trust."""
    if not Settings.of(unwrapped(device)).are_complete:
        warn_unverified("a setting of the device is a function or a tensor")


def resume(
    kept: Checkpoint,
    jobs: Sequence[PosedJob],
    options: Options,
    backend: Backend,
    is_of: Callable[..., bool],
) -> list[PlannedTapes]:
    """Build each job from its record, in the way that it was posed then."""

    def rebuilt(job: PosedJob, record: Record) -> PlannedTapes:
        plan, job = Plan.from_json(json.dumps(record["plan"])), job.as_posed_for(kept.version)
        for problem in job.problems:
            assert problem.readout is not None
            # Its weights, and then its circuits, refuse observables that a plan was not made for.
            with suppress(ValueError):
                measured_means(plan, problem.readout.offsets, problem.readout.weights)
                if is_of(record, plan, job, problem, options, backend):
                    own = {name: getattr(problem.readout, name) for name in _FROM_THE_CALL}
                    run = PlannedTapes.built(job.state, problem, with_readout(plan, **own), backend)
                    return replace(run, tolerances=np.array(record["tolerances"]))
        raise kept.refusal(OTHER_RUN)

    if len(jobs) != len(kept.plans):
        raise kept.refusal(OTHER_RUN)
    return list(map(rebuilt, jobs, kept.plans))
