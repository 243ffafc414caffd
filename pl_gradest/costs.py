"""Count a plan's logical qubits and non-Clifford gates, from the cost of one call to U."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import InitVar, dataclass, replace
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

from pennylane import estimator as qre
from pennylane.queuing import QueuingManager

from pl_gradest.algorithm.circuit.registers import COUPLERS, read_turning
from pl_gradest.aliases import ObservablesLike, StatePreparation, Turning
from pl_gradest.checks import real_number, whole_number
from pl_gradest.display import html_table, text_table
from pl_gradest.execution.preparations import Preparations
from pl_gradest.gates import Wire, lower
from pl_gradest.gates.counting import EXACT_GATES, ROTATION, Circuits, Counts, count
from pl_gradest.gates.widths import check_widths
from pl_gradest.internals import one_thread_at_a_time
from pl_gradest.methods.table import Job
from pl_gradest.observables.reading import rereadable
from pl_gradest.plans.matching import planned_program
from pl_gradest.plans.plan import Plan, parts_of
from pl_gradest.plans.program import Program

Cost: TypeAlias = qre.Resources | qre.ResourceOperator | Mapping[str, float] | float


class Query(NamedTuple):
    """The gates of U, and what is known of its wires."""

    counts: Counts
    num_wires: int = 0
    labels: tuple[Wire, ...] = ()

    @classmethod
    def read(
        cls,
        state_prep: StatePreparation | Cost,
        observables: Any = None,
        min_success: float | None = None,
    ) -> "Query":
        """Read U, or any form of its cost, and check that Qiskit's observables fit its width."""
        if isinstance(state_prep, qre.Resources | qre.ResourceOperator):
            resources = state_prep if isinstance(state_prep, qre.Resources) else 1 * state_prep
            counts = Counts.of_estimate(resources)
            borrowed = resources.total_wires - resources.algo_wires
            return cls(Counts(counts.gates, max(counts.ancillas, borrowed)), resources.algo_wires)
        if isinstance(state_prep, Real):
            return cls(_stated({"T": state_prep}))
        if isinstance(state_prep, Mapping):
            return cls(_stated(state_prep))
        preparations = Preparations.read_one(state_prep)
        preparations.check_claim(min_success)
        check_widths(preparations.layout, observables)
        wires = tuple(preparations.wires)
        return cls(count(lower(preparations.each[0])), len(wires), wires)


def _stated(cost: Mapping[str, object]) -> Counts:
    if not set(cost) <= {*EXACT_GATES, ROTATION}:
        raise ValueError(f"A cost for state_prep may count {(*EXACT_GATES, ROTATION)}; got {cost}.")
    gates = {name: real_number(cost[name], "A gate count") for name in cost}
    if min(gates.values(), default=0) < 0:
        raise ValueError(f"A cost for state_prep cannot be negative; got {cost}.")
    return Counts(Counter({name: math.ceil(number) for name, number in gates.items()}))


_T_PER_TOFFOLI = 4
_SYNTHESIS_ERROR = 1e-3
_JOB_ADVICE = "For a job, take the estimates from compare(job, ..., state_prep=...).resources."


def _toffoli_equivalent(gates: Mapping[str, int]) -> int:
    return gates.get("Toffoli", 0) - (-gates.get("T", 0) // _T_PER_TOFFOLI)


@dataclass(frozen=True, eq=False, repr=False)
class ResourceEstimate:
    """The logical qubits and gates of a plan, as :func:`resources` computes them.

    Gates are summed over all circuits and shots. ``dataclasses.asdict`` gives plain numbers and
    strings, which can be stored as JSON.

    Attributes:
        logical_qubits: in the widest circuit, with the ancillas of its adders and
            multi-controlled gates.
        gate_counts: Clifford, T and Toffoli gates, by their names in ``qml.estimator``.
        rotations: rotations by arbitrary angles, whose synthesis is part of the T count.
        queries: calls to the state preparation U or its inverse.
        overhead: T gates outside U, where a Toffoli gate counts as four.
        turning: the form of the circuit that was counted. Pass it to :func:`tapes` to build that.
        synthesis_error: what synthesising the rotations may add to the plan's failure bound.
        ancillas: the logical qubits that multi-controlled gates borrow. Under ``max_qubits``, a
            gate that would need more than these makes do with one, for twice the Toffoli gates.
        shots: the runs of all circuits together. Each starts from fresh qubits.
        deepest_shot: as ``gate_counts``, for the one shot with the most non-Clifford gates, U's
            included. That shot sets the distance of an error-correcting code.

    **Example**

    >>> cost = ge.resources(ge.plan(1000, epsilon=0.01, system_wires=20), {"Toffoli": 10**6})
    >>> print(f"{cost.toffoli_equivalent:.0e} Toffoli gates, turning by {cost.turning}")
    5e+10 Toffoli gates, turning by additions
    >>> round(cost.break_even(ge.plan(1000, epsilon=0.01, method="amplitude")), -3)
    4000.0
    >>> cost.shots, f"{cost.deepest_shot['Toffoli']:.0e}"
    (1, '5e+10')
    """

    logical_qubits: int
    gate_counts: dict[str, int]
    rotations: int
    queries: int
    overhead: int
    turning: Turning = "rotations"
    synthesis_error: float = _SYNTHESIS_ERROR
    ancillas: int = 0
    shots: int | None = None
    deepest_shot: dict[str, int] | None = None
    # Not a field, so that asdict leaves it out. Pickles, copies and replace keep it.
    _pricing: InitVar["Pricing | None"] = None

    def __post_init__(self, pricing: "Pricing | None") -> None:
        vars(self)["_pricing"] = pricing

    @property
    def t(self) -> int:
        """T gates."""
        return self.gate_counts.get("T", 0)

    @property
    def toffoli(self) -> int:
        """Toffoli gates."""
        return self.gate_counts.get("Toffoli", 0)

    @property
    def toffoli_equivalent(self) -> int:
        """All non-Clifford gates in one figure: Toffoli gates, with four T gates counted as one."""
        return _toffoli_equivalent(self.gate_counts)

    def break_even(self, other: "Plan | ResourceEstimate") -> float:
        """Find how many T gates U must cost before this plan needs fewer in all than ``other``.

        Args:
            other: an estimate, or a plan. A plan is counted on this estimate's system, with its
                observables if they fit that plan, and otherwise as Pauli words.

        Returns:
            The extra T gates outside U, divided by the queries saved. It is infinite if the other
            side has fewer queries, or as many and no more gates.

        Raises:
            TypeError: if ``other`` is neither.
        """
        if not isinstance(other, ResourceEstimate):
            if (pricing := vars(self)["_pricing"]) is None:
                warnings.warn(
                    "This estimate was rebuilt from its numbers, so the other plan is counted "
                    "without U's wires and the observables. Pass ge.resources(other, ...) instead.",
                    stacklevel=2,
                )
            with one_thread_at_a_time():
                other = (pricing or Pricing(Query(Counts(), 1), self.synthesis_error)).rival(other)
        saved, extra = other.queries - self.queries, self.overhead - other.overhead
        if saved >= 0 and extra < 0:
            return 0.0
        return extra / saved if saved > 0 else math.inf

    def _rows(self) -> list[tuple[str, str]]:
        pricing = vars(self)["_pricing"]
        assumed = pricing is not None and pricing.observables is None and not pricing.is_of_job
        deepest = _toffoli_equivalent(self.deepest_shot or {})
        shots = f"{self.shots or 0:,} (the deepest has {deepest:.3g} Toffoli gates' worth)"
        return [
            ("logical qubits", f"{self.logical_qubits:,}"),
            *([("of which ancillas", f"{self.ancillas:,}")] if self.ancillas else []),
            ("Toffoli gates", f"{self.toffoli:.3g}"),
            ("T gates", f"{self.t:.3g} (with the synthesis of {self.rotations:.3g} rotations)"),
            ("T gates outside U", f"{self.overhead:.3g} (a Toffoli gate counted as four)"),
            (
                "synthesis error",
                f"{self.synthesis_error:.3g} (outside delta: add it to the failure bound)",
            ),
            ("queries", f"{self.queries:,}"),
            *([("shots", shots)] if self.shots else []),
            ("turning", f"by {self.turning}"),
            *([("observables", "not given: taken as Pauli words and families")] if assumed else []),
        ]

    def __repr__(self) -> str:
        return text_table(self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows())


def _synthesised(counts: Counts, t_per_rotation: int) -> Counter[str]:
    gates = counts.gates.copy()
    gates["T"] += gates.pop(ROTATION, 0) * t_per_rotation
    return +gates


def turnings_of(plan: Plan) -> list[Turning]:
    """The ways in which a plan's circuits can be built."""
    return list(COUPLERS) if parts_of(plan).schedule.has_registers else ["rotations"]


@dataclass(frozen=True, eq=False)
class Pricing:
    """The cost of U and the other assumptions under which plans are counted and compared."""

    query: Query
    synthesis_error: float = _SYNTHESIS_ERROR
    observables: ObservablesLike | None = None
    is_of_job: bool = False
    """Whether the plans come from a job, whose programs cannot be rebuilt from observables."""

    def program(self, plan: Plan) -> Program | None:
        """The plan's program, if there are observables."""
        if self.observables is None:
            return None
        return planned_program(plan, self.observables, self.query.labels)[1]

    def rival(self, plan: Plan) -> ResourceEstimate:
        """Count a plan that may have been made for other observables."""
        if self.is_of_job:
            raise TypeError(_JOB_ADVICE)
        with suppress(ValueError):
            return self.cheapest(plan, self.program(plan))
        return self.cheapest(plan, None)

    def _t_per_rotation(self, total: Counts) -> int:
        precision = self.synthesis_error / max(total.gates[ROTATION], 1)
        return int(qre.estimate(qre.RZ(precision=precision)).gate_counts["T"])

    def of_u(self, queries: int) -> int:
        """The Toffoli equivalent of so many calls to U, and no other gates."""
        total = queries * self.query.counts
        return _toffoli_equivalent(_synthesised(total, self._t_per_rotation(total)))

    def cheapest(self, plan: Plan, program: Program | None) -> ResourceEstimate:
        """Count the plan with the ``turning`` that takes the fewest non-Clifford gates."""
        estimates = (self.estimate(plan, program, turning) for turning in turnings_of(plan))
        return min(estimates, key=lambda estimate: estimate.toffoli_equivalent)

    def estimate(
        self, plan: Plan, program: Program | None, turning: Turning, max_qubits: int | None = None
    ) -> ResourceEstimate:
        """Count the plan with this ``turning``, and spare ancillas that exceed ``max_qubits``."""
        schedule, _, system = parts_of(plan)
        if program is not None:
            system = max(system - program.probe_ancillas, program.num_system)
        if not (system := max(system, self.query.num_wires)) and plan.queries:
            raise ValueError("The system's size is unknown. Pass system_wires when you plan.")
        with QueuingManager.stop_recording():
            parts = [part for part in schedule.gate_counts(program, system, turning) if part.shots]
        wires = max((part.wires for part in parts), default=system)
        spare = (max_qubits or math.inf) - wires
        outside = Circuits.total(parts).counts.within(spare)
        total = outside + plan.queries * self.query.counts
        t_per_rotation = self._t_per_rotation(total)
        overhead = _synthesised(outside, t_per_rotation)
        shots = (part.counts.within(spare) + part.queries * self.query.counts for part in parts)
        synthesised = [_synthesised(shot, t_per_rotation) for shot in shots] or [Counter()]
        deepest = max(synthesised, key=lambda gates: (_toffoli_equivalent(gates), gates.total()))
        return ResourceEstimate(
            logical_qubits=wires + total.ancillas,
            gate_counts=dict(_synthesised(total, t_per_rotation)),
            rotations=total.gates[ROTATION],
            queries=plan.queries,
            overhead=overhead["T"] + _T_PER_TOFFOLI * overhead["Toffoli"],
            turning=turning,
            synthesis_error=self.synthesis_error,
            ancillas=total.ancillas,
            shots=sum(part.shots for part in parts),
            deepest_shot=dict(deepest),
            _pricing=replace(self, query=self.query._replace(num_wires=system)),
        )


@one_thread_at_a_time()
def resources(
    plan: Plan,
    state_prep: StatePreparation | Cost,
    observables: ObservablesLike | None = None,
    *,
    synthesis_error: float = _SYNTHESIS_ERROR,
    turning: Turning | None = None,
    max_qubits: int | None = None,
) -> ResourceEstimate:
    """Count a plan's logical qubits and T and Toffoli gates with ``qml.estimator``, at any size.

    Args:
        plan: of any method, from :func:`plan`, :func:`compare` or a result.
        state_prep: U, or just its cost: a result of ``qml.estimator.estimate``, a dict such as
            ``{"Toffoli": 10**6}``, or a number of T gates.
        observables: those of the plan. Without them, a lone observable is taken to be a Pauli
            word, a family to hold basis states or an RDM's elements, and their basis changes,
            which are Clifford gates, are left out.
        synthesis_error: the sum of the errors, in operator norm, of all synthesised rotations in
            all shots. It lies outside delta, which assumes exact gates: the synthesised circuits
            miss epsilon with probability at most ``plan.failure_bound + synthesis_error``.
        turning: ``"rotations"`` or ``"additions"``, as for :func:`tapes`. By default, the one that
            takes fewer non-Clifford gates.
        max_qubits: the most logical qubits. If the reflections do not fit with an ancilla for each
            wire of the system, they are counted with one in all. :func:`compare` also narrows the
            plan to fit.

    Returns:
        A :class:`ResourceEstimate`, which prints as a table.

    Raises:
        TypeError: if ``plan`` is not a plan.
        ValueError: if the plan was made for other observables, the system's size is unknown, or
            the plan does not fit ``max_qubits``.

    **Example**

    >>> plan = ge.plan(1000, epsilon=0.01, system_wires=20)
    >>> cost = ge.resources(plan, {"Toffoli": 10**6})
    >>> rival = ge.plan(1000, epsilon=0.01, method="amplitude")
    >>> print(f"fewer gates in all once U has {cost.break_even(rival):.0e} T gates")
    fewer gates in all once U has 4e+03 T gates
    """
    method = parts_of(plan).schedule.method
    if not 0 < (error := real_number(synthesis_error, "synthesis_error")) < 1:
        raise ValueError(f"synthesis_error must lie between 0 and 1, got {synthesis_error!r}.")
    if isinstance(observables, Job):
        raise TypeError(_JOB_ADVICE)
    observables = rereadable(observables)
    query = Query.read(state_prep, observables, plan.min_success if plan.queries else 1.0)
    pricing = Pricing(query, error, observables)
    most = None if max_qubits is None else whole_number(max_qubits, "max_qubits", 1)
    turnings = turnings_of(plan) if turning is None else [read_turning(turning, method)]
    program = pricing.program(plan)
    estimates = [pricing.estimate(plan, program, each, most) for each in turnings]
    if not (fitting := [each for each in estimates if each.logical_qubits <= (most or math.inf)]):
        raise ValueError(
            f"This plan needs {min(each.logical_qubits for each in estimates):,} logical qubits, "
            f"and max_qubits is {most:,}. Pass max_qubits to compare, which narrows the plan."
        )
    return min(fitting, key=lambda estimate: estimate.toffoli_equivalent)
