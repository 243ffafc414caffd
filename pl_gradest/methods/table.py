"""The table of methods, the choice between them, and the form in which a job is priced."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from pl_gradest.aliases import Epsilon
from pl_gradest.checks import TooFewWiresError, UnsuitableMethodError
from pl_gradest.display import stage
from pl_gradest.gates import Wire
from pl_gradest.methods.amplitude.schedule import AmplitudeSchedule
from pl_gradest.methods.gradient import GradientSchedule
from pl_gradest.methods.hybrid import HybridSchedule
from pl_gradest.methods.postselection.discarding import LOTS, Discarding
from pl_gradest.methods.postselection.weighting import Weighting
from pl_gradest.methods.sampling.schedule import SamplingSchedule
from pl_gradest.methods.shadows.schedule import ShadowSchedule
from pl_gradest.plans.machine import MachineLimitError, advising_on
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import Plan
from pl_gradest.plans.postselection import POSTSELECTIONS
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.schedule import METHODS, Schedule
from pl_gradest.plans.tolerances import check_difficulty

METHODS.update(
    gradient=GradientSchedule,
    sampling=SamplingSchedule,
    amplitude=AmplitudeSchedule,
    shadows=ShadowSchedule,
    hybrid=HybridSchedule,
)
POSTSELECTIONS.update(weighting=Weighting, discarding=Discarding)
_ROUND_NUMBERS = (1, 1.2, 1.5, 2, 3, 4, 5, 7)


class Candidate(NamedTuple):
    """One way to do a job: a way to pose it, and one method's schedule for that."""

    problem: Problem
    schedule: Schedule

    @property
    def plan(self) -> Plan:
        """The ``Plan`` that the caller gets for this candidate."""
        system_wires = self.problem.system_wires - self.schedule.spared_ancillas
        return Plan(self.schedule, self.problem.readout, system_wires)


Planner = Callable[[Options], list[Candidate]]
"""Finds the ways to do one job under some options, the fewest queries first."""


class ShadowShots(NamedTuple):
    """The shots of fermionic shadows on so many modes, and the largest variance of an element."""

    shots: int
    variance: float
    modes: int


@dataclass(frozen=True, repr=False)
class Job:
    """What an application would estimate, for :func:`plan` and :func:`compare` to price.

    The functions of :mod:`pl_gradest.jobs` make one. It prints as the call that made it.

    **Example**

    >>> job = ge.jobs.rdm(12, k=2, real=True)
    >>> job
    jobs.rdm(12, k=2, real=True)
    >>> ge.plan(job, epsilon=0.01).method
    'gradient'
    """

    _planner: Callable[[Epsilon, Sequence[Wire]], Planner]
    """Poses the job for an epsilon, and for the wires of the state preparation."""
    _fermionic_shadows: Callable[[Epsilon, float], ShadowShots] | None = None
    """For an RDM, estimates that method's shots for an epsilon and a delta."""
    _words: Callable[[], int] = lambda: 0
    """Counts the Pauli words that it must list for a method that cannot be priced from counts."""
    _call: str = "Job()"

    def __repr__(self) -> str:
        return self._call


def check_method(options: Options) -> None:
    """Refuse an unknown method, and options that the chosen one cannot honour."""
    name, names = options.method, (*METHODS, "auto")
    if not isinstance(name, str) or name not in names:
        raise ValueError(f"method must be one of {names}, got {name!r}.")
    if name != "auto" and not METHODS[name].tunable and options != options.untuned():
        raise ValueError(
            f"preset, repetitions and max_register_qubits shape gradient estimation, and have no "
            f"meaning for method={name!r}. Leave them out."
        )


def methods_named(name: str) -> list[type[Schedule]]:
    """The method of this name, or for ``"auto"`` all of them."""
    return list(METHODS.values()) if name == "auto" else [METHODS[name]]


def _methods(options: Options) -> Iterator[tuple[type[Schedule], Options]]:
    """The chosen method, or under ``"auto"`` each, with the options that apply to it."""
    for method in methods_named(options.method):
        own = options if method.tunable else options.untuned()
        yield method, replace(own, method=method.method)


def _schedules(method: type[Schedule], problem: Problem, options: Options) -> list[type[Schedule]]:
    """What plans for the method. This is the one place where a job meets a post-selection."""
    if options.min_success is None or not problem.classes:
        return [method]
    if method is HybridSchedule:  # a weighted mean is dear to sample, so it may sample them all
        return [Weighting, Discarding]
    return [Discarding if method in LOTS else Weighting]


def _planned(
    method: type[Schedule], problems: Sequence[Problem], options: Options, reasons: list[ValueError]
) -> list[Candidate]:
    """One method's candidates, the fewest queries first. Its refusals are added to ``reasons``."""
    found = []
    for number, problem in enumerate(problems, 1):
        if problem.has_sums and not method.certifies_sums:
            continue
        for kind in _schedules(method, problem, options):
            try:
                with stage(f"{method.method}, way {number} of {len(problems)}"):
                    schedule = kind.plan(problem, options)
                if schedule.machine != options.machine:
                    raise UnsuitableMethodError(f"{method.method!r} ignores {options.machine}.")
                found.append(Candidate(problem, schedule))
            except (TooFewWiresError, UnsuitableMethodError) as error:
                reasons.append(error)
    return sorted(found, key=lambda candidate: candidate.schedule.queries)


def _loosened(problem: Problem, factor: float) -> Problem:
    """The same problem with every epsilon multiplied by ``factor``."""
    classes = (k._replace(tolerance=min(factor * k.tolerance, 0.99)) for k in problem.classes)
    readout = problem.readout and replace(problem.readout, epsilon=factor * problem.readout.epsilon)
    return replace(problem, classes=tuple(classes), readout=readout)


def _beyond_the_machine(problems: Sequence[Problem], options: Options) -> MachineLimitError:
    """Say which epsilon, or which error rate, has a plan. Each is found by planning for it."""

    def has_plan(factor: float, rate: float) -> bool:
        loose = [_loosened(problem, factor) for problem in problems]
        methods = _methods(replace(options, query_error=rate))
        return any(_planned(method, loose, own, []) for method, own in methods)

    steps = [float(f"{digits}e{power}") for power in range(-18, 12) for digits in _ROUND_NUMBERS]
    tightest = min(kind.tolerance for problem in problems for kind in problem.classes)
    factors, rate = (step for step in steps if 1 < step < 1 / tightest), options.query_error
    rates = [step for step in steps[::-1] if step < rate] if rate and has_plan(1, 0) else []
    factor = next((factor for factor in factors if has_plan(factor, rate)), None)
    lower = next((lower for lower in rates if has_plan(1, lower)), None)
    reason = f"No plan of method={options.method!r} meets epsilon with {options.machine}."
    if not (factor or lower):
        reason += " No other epsilon helps. Of all methods, 'sampling' asks least of a machine."
    return MachineLimitError(reason, factor, lower)


@stage("planning")
def candidates(problems: Sequence[Problem], options: Options) -> list[Candidate]:
    """What the chosen method, or under ``"auto"`` each, makes of each way to pose a job.

    The fewest queries come first. If there is no way, the reason is raised.
    """
    check_method(options)
    check_difficulty(problems[0].classes)
    found: list[Candidate] = []
    reasons: list[ValueError] = []
    for method, own in _methods(options):
        ways = _planned(method, problems, own, reasons)
        # A joint bound lowers the ways of one kind alike, so only the best of each gets one.
        best = {way.problem.has_sums: way.problem for way in reversed(ways)}
        with stage("complex values jointly"):
            ways += _planned(method, [j for p in best.values() if (j := p.jointly)], own, reasons)
        found += ways
    if not found and any(isinstance(error, MachineLimitError) for error in reasons):
        with advising_on(getattr(problems[0].readout, "value_epsilon", None)):
            raise _beyond_the_machine(problems, options)
    if not found:
        narrow = [error for error in reasons if isinstance(error, TooFewWiresError)]
        raise min(narrow, key=lambda error: error.needed) if narrow else reasons[0]
    return sorted(found, key=lambda candidate: candidate.schedule.queries)
