"""What is to be estimated, in the form in which it is priced."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pl_gradest.aliases import Epsilon
from pl_gradest.gates import Wire
from pl_gradest.methods.table import Candidate
from pl_gradest.plans.options import Options

Planner = Callable[[Options], list[Candidate]]
"""Finds the ways to do one job under some options, the fewest queries first."""


@dataclass(frozen=True, repr=False)
class Job:
    """What an application would estimate. The functions of ``pl_gradest.jobs`` make one."""

    _planner: Callable[[Epsilon, Sequence[Wire]], Planner]
    """Poses the job for an epsilon, and for the wires of the state preparation."""
