"""Logical qubits and non-Clifford gates of a plan."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

from pennylane import estimator as qre

from pl_gradest.aliases import (
    ObservablesLike,
    StatePreparation,
)
from pl_gradest.circuits.program import Program
from pl_gradest.costs.counting import EXACT_GATES, ROTATION, Counts, count, count_round
from pl_gradest.estimation.preparations import Preparations
from pl_gradest.interface import match_plan
from pl_gradest.planning.options import real_number
from pl_gradest.planning.plan import Plan, gradient_schedule, parts_of
from pl_gradest.planning.schedules.gradient import GradientSchedule
from pl_gradest.tables import html_table, text_table

_T_PER_TOFFOLI = 4

Cost: TypeAlias = "qre.Resources | qre.ResourceOperator | Mapping[str, float] | float"


@dataclass(frozen=True, eq=False, repr=False)
class ResourceEstimate:
    """What :func:`resources` returns. Gates are computed, and summed over circuits and shots."""

    logical_qubits: int
    """In the widest circuit, with the ancillas of its multi-controlled gates."""
    gate_counts: dict[str, int]
    """Clifford, T and Toffoli gates, by their names in ``qml.estimator``."""
    rotations: int
    """Rotations by arbitrary angles, whose synthesis is part of the T count."""
    queries: int
    """Calls to U or its inverse."""
    overhead: int
    """T gates outside U, where a Toffoli gate counts as four."""

    @property
    def t(self) -> int:
        """T gates."""
        return self.gate_counts.get("T", 0)

    @property
    def toffoli(self) -> int:
        """Toffoli gates."""
        return self.gate_counts.get("Toffoli", 0)

    def break_even(self, other: Plan) -> float:
        """The T gates that U must cost before this plan needs fewer than ``other``.

        The other plan's gates outside U count as free, so this errs against gradient estimation.
        It is infinite if the other plan has no more queries.
        """
        saved = parts_of(other).schedule.queries - self.queries
        return self.overhead / saved if saved > 0 else math.inf

    def _rows(self) -> list[tuple[str, str]]:
        return [
            ("logical qubits", f"{self.logical_qubits:,}"),
            ("Toffoli gates", f"{self.toffoli:.3g}"),
            ("T gates", f"{self.t:.3g} (with the synthesis of {self.rotations:.3g} rotations)"),
            ("T gates outside U", f"{self.overhead:.3g} (a Toffoli gate counted as four)"),
            ("queries", f"{self.queries:,}"),
        ]

    def __repr__(self) -> str:
        return text_table(self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows())


def _given_cost(cost: Any) -> tuple[Counts, int] | None:
    """The counts and wires of U, if its cost stands in for it."""
    if isinstance(cost, qre.Resources | qre.ResourceOperator):
        resources = cost if isinstance(cost, qre.Resources) else 1 * cost
        counts = Counts.of_estimate(resources)
        borrowed = resources.total_wires - resources.algo_wires
        return Counts(counts.gates, max(counts.ancillas, borrowed)), resources.algo_wires
    if isinstance(cost, Real):
        cost = {"T": cost}
    if not isinstance(cost, Mapping):
        return None
    if not set(cost) <= {*EXACT_GATES, ROTATION}:
        raise ValueError(f"A cost for state_prep may count {(*EXACT_GATES, ROTATION)}; got {cost}.")
    gates = {name: math.ceil(real_number(cost[name], "A gate count")) for name in cost}
    if min(gates.values(), default=0) < 0:
        raise ValueError(f"A cost for state_prep cannot be negative; got {cost}.")
    return Counts(Counter(gates)), 0


def _counted_cost(state_prep: Any) -> tuple[Counts, int]:
    preparations = Preparations.read(state_prep)
    return count(preparations.each[0]), len(preparations.wires)


def _outside_u(
    schedule: GradientSchedule, program: Program | None, system_wires: int
) -> tuple[Counts, int]:
    """The gates of all circuits apart from U, and the wires of the widest."""
    total, widest = Counts(), 0
    if program is None:
        for group in schedule.groups:
            for round_ in group.rounds:
                shot = count_round(round_, system_wires, (), round_.blocks[-1].register.bits)
                total += group.copies * round_.shots * shot
        return total, system_wires + schedule.extra_wires
    for circuit in schedule.circuits:
        part = program.select(circuit.members)
        links = [gate for link, _ in part.links(range(part.num_wires)) for gate in link]
        width = system_wires + part.probe_ancillas
        total += circuit.shots * count_round(
            circuit.round, width, links, circuit.registers[-1].bits
        )
        widest = max(widest, width + circuit.round.extra_wires)
    return total, widest


def _synthesised(counts: Counts, precision: float) -> Counter[str]:
    gates = counts.gates.copy()
    each = qre.estimate(qre.RZ(precision=precision)).gate_counts["T"]
    gates["T"] += gates.pop(ROTATION, 0) * int(each)
    return gates


def resources(
    plan: Plan,
    state_prep: "StatePreparation | Cost",
    observables: "ObservablesLike | None" = None,
    *,
    synthesis_error: float = 1e-3,
) -> ResourceEstimate:
    """Logical qubits and T and Toffoli counts, through ``qml.estimator``, without the circuit.

    Args:
        plan: of ``method="gradient"``.
        state_prep: U, or just its cost: a result of ``qml.estimator.estimate``, a dict such as
            ``{"Toffoli": 10**6}``, or a number of T gates.
        observables: those of the plan. Without them they are taken to be Pauli words, and their
            basis changes, which are Clifford gates, are left out.
        synthesis_error: the sum of the errors of all synthesised rotations.

    **Example**

    >>> plan = ge.plan(1000, epsilon=0.01, system_wires=20)
    >>> cost = ge.resources(plan, {"Toffoli": 10**6})
    >>> cost.toffoli > plan.queries * 10**6
    True
    >>> 10**4 < cost.break_even(ge.plan(1000, 0.01, method="amplitude")) < 10**6
    True
    """
    schedule, given = gradient_schedule(plan), _given_cost(state_prep)
    if not 0 < (error := real_number(synthesis_error, "synthesis_error")) < 1:
        raise ValueError(f"synthesis_error must lie between 0 and 1, got {synthesis_error!r}.")
    program = None
    if observables is not None:
        gates, labels, program = match_plan(plan, () if given else state_prep, observables)
        query, wires = given or (count(gates), 0)
        wires = max(wires, len(labels), parts_of(plan).system_wires - program.probe_ancillas)
    else:
        query, wires = given or _counted_cost(state_prep)
        wires = max(wires, parts_of(plan).system_wires)
    if not wires:
        raise ValueError("The system's size is unknown. Make the plan with system_wires.")
    outside, widest = _outside_u(schedule, program, wires)
    total = outside + plan.queries * query
    precision = error / max(total.gates[ROTATION], 1)
    overhead = _synthesised(outside, precision)
    return ResourceEstimate(
        logical_qubits=widest + total.ancillas,
        gate_counts=dict(+_synthesised(total, precision)),
        rotations=total.gates[ROTATION],
        queries=plan.queries,
        overhead=overhead["T"] + _T_PER_TOFFOLI * overhead["Toffoli"],
    )
