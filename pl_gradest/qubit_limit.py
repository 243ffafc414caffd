"""Find the cheapest plan on so many logical qubits.

Three things compete for the qubits beyond the system's: the registers, which save queries; the
wires of the adders, which save rotations; and the ancillas of the reflections, which save Toffoli
gates. So the registers are fitted beside each choice of the other two.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import product

from pl_gradest.checks import TooFewWiresError, UnsuitableMethodError
from pl_gradest.costs import Pricing, ResourceEstimate, turnings_of
from pl_gradest.methods.table import Candidate, Planner
from pl_gradest.plans.options import Options

# Planning is slow, so a narrower plan is not sought if it cannot save this share of the gates.
_LEAST_SAVING = 0.01


def _narrower(candidate: Candidate, cost: ResourceEstimate, max_qubits: int) -> int:
    """Guess the ``max_wires`` that fits. The adders shrink with the registers, the ancillas not."""
    system = candidate.problem.system_wires
    own, fixed = candidate.plan.num_wires - system, system + cost.ancillas
    scaled = own * (max_qubits - fixed) // max(cost.logical_qubits - fixed, 1)
    return system + min(scaled, own - 1)


def within_qubits(
    planner: Planner, options: Options, pricing: Pricing, max_qubits: int, *, by_gates: bool
) -> tuple[Candidate, ResourceEstimate]:
    """Return the plan and its count with the fewest gates or, unless ``by_gates``, queries."""
    found: list[tuple[Candidate, ResourceEstimate]] = []
    qubits_tried = []

    @cache
    def planned(max_wires: int) -> Candidate:
        return planner(replace(options, max_wires=max(max_wires, 1)))[0]

    def is_beaten(too_wide: ResourceEstimate) -> bool:
        """Whether no narrower plan can win, since it would have at least these queries."""
        floor = too_wide.toffoli_equivalent - too_wide.overhead / 4 if by_gates else float("inf")
        return any((1 - _LEAST_SAVING) * cost.toffoli_equivalent <= floor for _, cost in found)

    widest = min(options.max_wires or max_qubits, max_qubits)
    # Counted without a limit, the reflections get all the ancillas that they can use.
    for turning, limit in product(turnings_of(planned(widest).plan), (max_qubits, None)):
        max_wires = widest
        with suppress(TooFewWiresError, UnsuitableMethodError):
            while (candidate := planned(max_wires)).plan.num_wires <= max_wires:
                cost = pricing.estimate(candidate.plan, candidate.problem.program, turning, limit)
                qubits_tried.append(cost.logical_qubits)
                if cost.logical_qubits <= max_qubits:
                    found.append((candidate, cost))
                    break
                if is_beaten(cost):
                    break
                max_wires = _narrower(candidate, cost, max_qubits)
    if not found:
        raise UnsuitableMethodError(
            f"Too few qubits: max_qubits is {max_qubits}, and the narrowest plan tried has "
            f"{min(qubits_tried, default=planned(widest).plan.num_wires)}."
        )
    if by_gates:
        return min(found, key=lambda each: (each[1].toffoli_equivalent, each[1].queries))
    return min(found, key=lambda each: (each[1].queries, each[1].toffoli_equivalent))
