"""A method's schedule for a state preparation that succeeds only with some chance.

The job is posed as for any state, and the method need not know either. A :class:`Postselected`
schedule stands between them: it hands the method another problem, and turns the outcomes into
means of the post-selected state. ``methods/postselection/`` has the two ways to do that.
"""

import warnings
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pennylane.tape import QuantumScript

from pl_gradest.aliases import Turning
from pl_gradest.arrays import Floats
from pl_gradest.gates import Gates, Wire
from pl_gradest.gates.counting import Circuits
from pl_gradest.plans.program import Program
from pl_gradest.plans.schedule import CircuitSize, Schedule


class Success(NamedTuple):
    """The measured chance of success, and what follows from it."""

    chance: float
    widening: float
    """The values are within this many times epsilon. It is 1 unless the claim is refuted."""
    refutes_claim: bool


def _of_inner(name: str) -> Any:
    return property(attrgetter(f"inner.{name}"))


@dataclass(frozen=True)
class Postselected(Schedule):
    """The ``inner`` schedule runs, on a system with ``added_wires`` more: first the flag."""

    way: ClassVar[str]
    """The name that saved plans hold."""
    added_wires: ClassVar[int]

    inner: Schedule
    min_success: float

    method = _of_inner("method")
    tunable = _of_inner("tunable")
    in_templates = _of_inner("in_templates")
    queries = _of_inner("queries")
    depth = _of_inner("depth")
    depths = _of_inner("depths")
    num_circuits = _of_inner("num_circuits")
    circuits = _of_inner("circuits")
    oracle_calls = _of_inner("oracle_calls")
    has_registers = _of_inner("has_registers")
    spared_ancillas = _of_inner("spared_ancillas")
    describe = _of_inner("describe")
    leaks = _of_inner("leaks")

    @abstractmethod
    def inner_program(self, program: Program) -> Program:
        """The program that the inner schedule runs for the job's."""

    @abstractmethod
    def success(self, results: Sequence[Any]) -> Success:
        """Read the chance of success from the samples or counts of each circuit."""

    @property
    def extra_wires(self) -> int:
        return self.inner.extra_wires + self.added_wires

    def parts(self, program: Program) -> list[tuple[Schedule, Program]]:
        return self.inner.parts(self.inner_program(program))

    def tapes(
        self, state_prep: Gates, program: Program, wires: Sequence[Wire]
    ) -> Iterator[QuantumScript]:
        return self.inner.tapes(state_prep, self.inner_program(program), wires)

    def sizes(self, state_prep_gates: int, program: Program) -> Iterator[CircuitSize]:
        return self.inner.sizes(state_prep_gates, self.inner_program(program))

    def gate_counts(
        self, program: Program | None, system: int, turning: Turning
    ) -> Iterator[Circuits]:
        inner_program = program and self.inner_program(program)
        yield from self.inner.gate_counts(inner_program, system + self.added_wires, turning)


POSTSELECTIONS: dict[str, type[Postselected]] = {}
"""Each subclass by its name. ``methods/table.py`` fills it, so that this package imports none."""


def check_success(schedule: Schedule, runs: Sequence[Sequence[Any]]) -> tuple[Floats | None, float]:
    """The chance in each run, if measured, and the factor on epsilon. Warn of a refuted claim."""
    if not isinstance(schedule, Postselected):
        return None, 1.0
    found = list(map(schedule.success, runs))
    widening = max(each.widening for each in found)
    if refuting := [each.chance for each in found if each.refutes_claim]:
        holds = f"only within {widening:.3g} times" if widening > 1 else "still within"
        warnings.warn(
            f"The post-selection succeeded with a measured chance of {min(refuting):.3g}, which "
            f"contradicts min_success={schedule.min_success:g}. The values are {holds} epsilon. "
            "Lower min_success, or check the device's noise.",
            stacklevel=3,
        )
    return np.array([each.chance for each in found]), widening
