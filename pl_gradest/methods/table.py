"""The table of methods, and the choice between them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from pl_gradest.checks import TooFewWiresError, UnsuitableMethodError
from pl_gradest.methods.amplitude import AmplitudeSchedule
from pl_gradest.methods.gradient import GradientSchedule
from pl_gradest.methods.hybrid import HybridSchedule
from pl_gradest.methods.sampling.schedule import SamplingSchedule
from pl_gradest.methods.shadows import ShadowSchedule
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import Plan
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


class Candidate(NamedTuple):
    """One way to do a job: a way to pose it, and one method's schedule for that."""

    problem: Problem
    schedule: Schedule

    @property
    def plan(self) -> Plan:
        """The same, as the caller sees it."""
        return Plan(self.schedule, self.problem.readout, self.problem.system_wires)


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


def _planned(
    method: type[Schedule], problems: Iterable[Problem], options: Options, reasons: list[ValueError]
) -> list[Candidate]:
    """One method's candidates, the fewest queries first. Its refusals are added to ``reasons``."""
    found = []
    for problem in problems:
        try:
            if method.certifies_sums or not problem.has_sums:
                found.append(Candidate(problem, method.plan(problem, options)))
        except (TooFewWiresError, UnsuitableMethodError) as error:
            reasons.append(error)
    return sorted(found, key=lambda candidate: candidate.schedule.queries)


def candidates(problems: Sequence[Problem], options: Options) -> list[Candidate]:
    """What the chosen method, or under ``"auto"`` each, makes of each way to pose a job.

    The fewest queries come first. If there is no way, the reason is raised.
    """
    check_method(options)
    check_difficulty(problems[0].classes)
    found: list[Candidate] = []
    reasons: list[ValueError] = []
    for method in METHODS.values() if options.method == "auto" else [METHODS[options.method]]:
        own = replace(options if method.tunable else options.untuned(), method=method.method)
        ways = _planned(method, problems, own, reasons)
        if not options.legacy:
            # A joint bound lowers the ways of one kind alike, so only the best of each gets one.
            best = {way.problem.has_sums: way.problem for way in reversed(ways)}
            ways += _planned(method, filter(None, (p.jointly for p in best.values())), own, reasons)
        found += ways
    if not found:
        narrow = [error for error in reasons if isinstance(error, TooFewWiresError)]
        raise min(narrow, key=lambda error: error.needed) if narrow else reasons[0]
    return sorted(found, key=lambda candidate: candidate.schedule.queries)
