"""Resume a checkpoint of release 0.2.0, which holds no plan but only a digest of its circuits.

So we plan as that release did, and look for the circuits with that digest. It covers the planner's
numbers to 13 decimals, and those differ between processors and between builds of NumPy.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from itertools import chain, islice, product

from pl_gradest.checks import TooFewWiresError, UnsuitableMethodError
from pl_gradest.execution.backend import Backend
from pl_gradest.execution.checkpoints.storage import Checkpoint, warn_unverified
from pl_gradest.execution.choice import choose
from pl_gradest.execution.fingerprint import Digests, digests, fingerprint
from pl_gradest.execution.planned import PlannedTapes, PosedJob
from pl_gradest.gates import Gates, lower
from pl_gradest.methods.gradient import GradientSchedule
from pl_gradest.methods.hybrid import HybridSchedule
from pl_gradest.methods.sampling.schedule import demands_of
from pl_gradest.methods.sampling.shots import CommutingGroup, Demands
from pl_gradest.methods.table import Candidate, candidates
from pl_gradest.plans.options import Options
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.schedule import Schedule

# That release narrowed plans only for state-vector simulators, and allowed those one hour.
_MOST_NARROWED_WIRES, _MOST_SIMULATED_GATES = 40, 1.2e8
_MOST_COMBINATIONS = 10**5


class _Problem(Problem):
    """That release bounded the two parts of a complex value apart, and let no probe rest."""

    jointly = None


class _Demands(Demands):
    """It grouped for sampling by the rough number of shots alone."""

    def best_groups(self, delta: float) -> list[CommutingGroup]:
        return self.ranked_groups(delta)[0]


@demands_of.register
def _(problem: _Problem, options: Options) -> Demands:
    return _Demands.asked(problem, options)


def _keeping_leaks(schedule: Schedule) -> Schedule:
    """Its medians kept the shots whose work wires leaked."""
    if isinstance(schedule, HybridSchedule):
        return replace(schedule, gradient=replace(schedule.gradient, drops_leaks=False))
    if isinstance(schedule, GradientSchedule):
        return replace(schedule, drops_leaks=False)
    return schedule


def _without_mps(gates: Gates) -> Gates:
    """It wrote each matrix product state out in gates."""
    return tuple(chain(*(lower([gate]) if gate.name == "MPSPrep" else [gate] for gate in gates)))


def as_in_version_1(problem: Problem) -> Problem:
    """The same problem, which the methods will plan as that release did."""
    parts = {field.name: getattr(problem, field.name) for field in fields(problem)}
    return _Problem(**{**parts, "pools": ()})


def _as_posed_then(job: PosedJob) -> PosedJob:
    job = job.as_posed_for(1)
    state = replace(job.state, each=tuple(map(_without_mps, job.state.each)))
    return PosedJob(state, list(map(as_in_version_1, job.problems)))


def _todays_choice(job: PosedJob, options: Options, backend: Backend) -> Iterator[Candidate]:
    yield choose(backend, job.problems, options, job.state.each).candidate


def _every_choice(job: PosedJob, options: Options, backend: Backend) -> Iterator[Candidate]:
    """Every candidate that it may have run, whatever its model of time said."""
    for candidate in candidates(job.problems, backend.within_its_wires(options)):
        problem, schedule = candidate
        assert problem.program is not None
        sizes = schedule.sizes(len(job.state.each[0]), problem.program)
        if sum(s.copies * s.gates for s in sizes if not s.emulable) <= _MOST_SIMULATED_GATES:
            yield candidate
        if schedule.tunable and options.max_wires is None and not backend.is_emulator:
            for width in range(1, min(candidate.plan.num_wires, _MOST_NARROWED_WIRES + 1)):
                with suppress(TooFewWiresError, UnsuitableMethodError):
                    narrow = replace(options, method=schedule.method, max_wires=width)
                    yield candidates([problem], narrow)[0]


def resume(
    kept: Checkpoint, jobs: Sequence[PosedJob], options: Options, backend: Backend
) -> list[PlannedTapes]:
    """Build the circuits whose digest the checkpoint holds."""
    jobs = list(map(_as_posed_then, jobs))

    def build(job: PosedJob, candidate: Candidate) -> PlannedTapes:
        plan = candidate._replace(schedule=_keeping_leaks(candidate.schedule)).plan
        return PlannedTapes.built(job.state, candidate.problem, plan, backend)

    def by_digest(
        job: PosedJob, search: Callable[..., Iterator[Candidate]]
    ) -> dict[bytes, Candidate]:
        found: dict[bytes, Candidate] = {}
        for candidate in search(job, job.for_each_state(options), backend):
            tapes = chain(*backend.split(build(job, candidate).tapes))
            found.setdefault(digests(tapes), candidate)
        return found

    for search in (_todays_choice, _every_choice):
        try:
            found = [by_digest(job, search) for job in jobs]
        except ValueError:  # today's model may refuse what ran then
            continue
        for keys in islice(product(*found), _MOST_COMBINATIONS):
            circuits = Digests(b"".join(keys))
            if fingerprint(backend.name, backend.wires, circuits) == kept.circuits:
                chosen = [own[key] for own, key in zip(found, keys, strict=True)]
                warn_unverified(
                    "it has version 1, which knows a device only by its name and wires",
                    "backend and noise model",
                )
                return list(map(build, jobs, chosen))
    raise kept.refusal(
        "belongs to other circuits, or was written on another kind of processor. It has version 1, "
        "from release 0.2.0, which resumes only with the same arguments, and where the planner's "
        "arithmetic agrees to the last digits: try the machine and the NumPy that wrote it"
    )
