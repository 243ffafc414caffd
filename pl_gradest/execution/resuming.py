"""Find the plan that a checkpoint's counts belong to, whatever the planner would choose today."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np

from pl_gradest.checks import TooFewWiresError, UnsuitableMethodError
from pl_gradest.execution.backend import Backend
from pl_gradest.execution.fingerprint import fingerprint
from pl_gradest.execution.preparations import Preparations
from pl_gradest.methods.table import Candidate, candidates
from pl_gradest.plans.matching import measured_means
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import Plan, parts_of
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.schedule import METHODS

# Release 0.2.0 narrowed plans only for state-vector simulators, and allowed those one hour.
_MOST_NARROWED_WIRES, _MOST_SIMULATED_GATES = 40, 1.2e8
_FROM_THE_CALL = ("offsets", "weights", "names", "shapes", "functions")


def job_digest(state: Preparations, problem: Problem, options: Options, backend: Backend) -> str:
    """A digest of what the caller asked for. The observables' weights are in the plan instead."""
    assert problem.readout is not None
    given = {f.name: v for f in fields(options) if (v := getattr(options, f.name)) != f.default}
    asked = repr(sorted(item for item in given.items() if item[0] != "seed"))
    wanted = problem.labels, problem.program, problem.readout.measured
    return fingerprint(backend.identity, asked, state.each, wanted, np.log(problem.readout.epsilon))


def with_readout(plan: Plan, **changes: Any) -> Plan:
    """The plan with some fields of its readout replaced."""
    schedule, readout, system_wires = parts_of(plan)
    return Plan(schedule, readout and replace(readout, **changes), system_wires)


def stored_plan(record: dict[str, Any], problem: Problem) -> Plan | None:
    """The plan in a checkpoint's record, if it decodes to this problem's values."""
    plan, readout = Plan.from_json(json.dumps(record["plan"])), problem.readout
    assert readout is not None
    with suppress(ValueError):
        measured_means(plan, readout.offsets, readout.weights)
        return with_readout(plan, **{name: getattr(readout, name) for name in _FROM_THE_CALL})
    return None


def version_1_candidates(
    backend: Backend, problems: Sequence[Problem], options: Options, state: Preparations
) -> Iterator[Candidate]:
    """Every candidate that release 0.2.0 may have run, whatever its model of time said."""
    widest = min(filter(None, [options.max_wires, len(backend.wires or ())]), default=None)
    for candidate in candidates(problems, replace(options, max_wires=widest)):
        problem, schedule = candidate
        assert problem.program is not None
        method = METHODS[schedule.method]
        sizes = method.sizes(schedule, len(state.each[0]), problem.program)
        if sum(s.copies * s.gates for s in sizes if not s.emulable) <= _MOST_SIMULATED_GATES:
            yield candidate
        if method.tunable and options.max_wires is None and not backend.is_emulator:
            for width in range(1, min(candidate.plan.num_wires, _MOST_NARROWED_WIRES + 1)):
                with suppress(TooFewWiresError, UnsuitableMethodError):
                    narrow = replace(options, method=schedule.method, max_wires=width)
                    yield candidates([problem], narrow)[0]
