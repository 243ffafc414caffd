"""The interface of an estimation method.

A method estimates *means*: the expectation values, in [-1, 1], of a problem's involutions. Its
:class:`Schedule` holds the numbers that define its circuits, and does all that depends on the
method: it plans, builds and counts the circuits, decodes their outcomes, and names its saved keys.
To add a method, write one subclass and list it in ``methods/table.py``.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from scipy import sparse

from pl_gradest import limits
from pl_gradest.aliases import Turning
from pl_gradest.arrays import Floats
from pl_gradest.gates import Gates, Wire
from pl_gradest.gates.counting import Circuits, Counts, count
from pl_gradest.plans.json_forms import Form
from pl_gradest.plans.machine import IDEAL, Machine
from pl_gradest.plans.options import Options
from pl_gradest.plans.outcomes import Leaks
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program
from pl_gradest.plans.ways import EVEN, FAMILIES, ONE_BY_ONE, WORDS, Way


class CircuitSize(NamedTuple):
    """``copies`` circuits of about this size, which take ``shots`` each."""

    wires: int
    gates: int
    shots: float
    evolution_time: float
    """In one shot."""
    copies: int = 1
    emulable: bool = False
    """Whether the emulator can do without its gates."""


def counts_tape(gates: Sequence[Operator], wires: Sequence[Wire], shots: int) -> QuantumScript:
    """A circuit that is read as counts, the one measurement that every device gets right."""
    return QuantumScript(gates, [qml.counts(wires=list(wires))], shots=shots, trainable_params=[])


class Schedule(ABC):
    """The circuits that one method runs for a set of means, as plain numbers."""

    method: ClassVar[str]
    """The name that callers pass, and that saved plans hold."""
    tunable: ClassVar[bool] = False
    """Whether it honours the options that shape gradient estimation."""
    certifies_sums: ClassVar[bool] = False
    """Whether it can bound sums of means whose errors add in quadrature."""
    in_templates: ClassVar[bool] = False
    """Whether its tapes hold U only inside templates, which decompose it themselves."""
    prices_counts: ClassVar[bool] = False
    """Whether its cost follows from a problem's ``tally``, so that nothing needs to be listed."""
    rdm_ways: ClassVar[tuple[Way, ...]] = (FAMILIES, EVEN, WORDS)
    """The ways to pose an RDM that may be its cheapest."""
    large_rdm_ways: ClassVar[tuple[Way, ...]] = (FAMILIES, ONE_BY_ONE, EVEN)
    """Of those, the ones that can still win for a large 1-RDM or 2-RDM, where each is slow."""
    machine: Machine = IDEAL
    """The limits that it was planned for. Its failure bounds allow for that machine's faults."""

    @classmethod
    @abstractmethod
    def plan(cls, problem: Problem, options: Options) -> "Schedule":
        """Find the cheapest schedule; or raise UnsuitableMethodError or TooFewWiresError."""

    @classmethod
    @abstractmethod
    def saved_form(cls) -> Form:
        """Name each key of the schedule in a saved plan."""

    @property
    @abstractmethod
    def size(self) -> int:
        """How many means there are."""

    @property
    @abstractmethod
    def queries(self) -> int:
        """Calls to U or its inverse, over all circuits and shots."""

    @property
    @abstractmethod
    def depth(self) -> int:
        """Calls to U or its inverse in the longest circuit."""

    @property
    def depths(self) -> tuple[int, ...]:
        """Those in each circuit. A method whose circuits differ in depth must override this."""
        return (self.depth,) * self.num_circuits

    @property
    @abstractmethod
    def extra_wires(self) -> int:
        """The wires that the widest circuit needs beyond the system's."""

    @property
    @abstractmethod
    def num_circuits(self) -> int:
        """How many different circuits there are."""

    @property
    @abstractmethod
    def failure_bound(self) -> float:
        """A bound, for every state, on the chance that any mean misses its tolerance."""

    def failure_with_sums(self, weights: sparse.csr_array, allowed: Floats) -> float:
        """Bound the chance that a mean misses, or a row of ``weights`` errs by over ``allowed``."""
        return 1.0

    def sum_bounds(self, weights: sparse.csr_array, delta: float) -> Floats | None:
        """Bound the errors of real sums that were chosen before the run, if the method can."""
        return None

    @property
    def circuits(self) -> tuple[Any, ...]:
        """The layout of each circuit's registers, which only gradient estimation has."""
        raise self._not_gradient()

    @property
    def oracle_calls(self) -> int:
        """Calls to a probability oracle, which only gradient estimation makes."""
        raise self._not_gradient()

    def _not_gradient(self) -> ValueError:
        return ValueError(
            f"This needs a plan of method='gradient'; this one is for {self.method!r}."
        )

    @property
    def spared_ancillas(self) -> int:
        """How many of the problem's ancillas no circuit needs, as when probes rest."""
        return 0

    @property
    def has_registers(self) -> bool:
        """Whether any circuit has index registers, so that ``turning`` matters."""
        return False

    def parts(self, program: Program) -> list[tuple["Schedule", Program]]:
        """The schedules of the single methods that this one combines, each with its program."""
        return [(self, program)]

    @abstractmethod
    def tapes(
        self, state_prep: Gates, program: Program, wires: Sequence[Wire]
    ) -> Iterator[QuantumScript]:
        """Build the circuits in decoding order, on the system's wires followed by free ones."""

    @abstractmethod
    def sizes(self, state_prep_gates: int, program: Program) -> Iterator[CircuitSize]:
        """Estimate the size of the circuits for a U of so many gates, without building them."""

    def evolution_time(self, program: Program) -> float:
        """Add up the time of evolution in all circuits and shots."""
        return sum(s.evolution_time * s.shots * s.copies for s in self.sizes(0, program))

    def gate_counts(
        self, program: Program | None, system: int, turning: Turning
    ) -> Iterator[Circuits]:
        """Count the gates outside U, for ``system`` wires apart from the program's ancillas.

        Without a program, the gates that depend on the observables are left out. This default
        suits circuits that all have the same depth.
        """
        if program is None:
            wires = system + min(self.extra_wires, 0)  # it may leave the system's ancillas unused
            yield Circuits(Counts(), wires, self.queries // max(self.depth, 1), self.depth)
            return
        for tape in self.tapes((), program, range(program.num_wires + self.extra_wires)):
            wires = system + max(0, max(tape.wires, default=0) + 1 - program.num_system)
            yield Circuits(count(tape.operations), wires, tape.shots.total_shots, self.depth)

    @abstractmethod
    def describe(self) -> list[str]:
        """A few lines on how the work is split."""

    @abstractmethod
    def member_groups(self) -> list[list[int]]:
        """The means that share their circuits."""

    @abstractmethod
    def decode(self, results: Sequence[Any]) -> Floats:
        """The means, from the samples or counts of each circuit. They may lie outside [-1, 1]."""

    def leaks(self, results: Sequence[Any]) -> Leaks:
        """How often the work wires failed to return to zero, for a method that has any."""
        return Leaks()


METHODS: dict[str, type[Schedule]] = {}
"""Each method by its name. ``methods/table.py`` fills it, so that this package imports none."""


def members_in_order(order: tuple[int, ...] | None, size: int) -> Iterator[int]:
    """The means in the order that a schedule takes them, if there are few enough to run."""
    if size > limits.MAX_REGISTERS:
        raise ValueError(
            f"A plan for {size:,} observables gives costs only: circuits are made for "
            f"up to {limits.MAX_REGISTERS:,}. Estimate fewer observables at a time."
        )
    return iter(range(size) if order is None else order)


def counted(count: int, noun: str) -> str:
    """``count`` with its noun, in the plural where needed."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
