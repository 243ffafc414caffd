"""The cost of one call to U: counted from its gates, or as the caller states it."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, ValuesView
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

from pennylane import estimator as qre

from pl_gradest import limits
from pl_gradest.aliases import StatePreparation
from pl_gradest.costs.counting import EXACT_GATES, ROTATION, Counts, count
from pl_gradest.estimation.preparations import Preparations
from pl_gradest.gates import Wire, lower
from pl_gradest.gates.widths import check_widths
from pl_gradest.planning.options import real_number

Cost: TypeAlias = qre.Resources | qre.ResourceOperator | Mapping[str, float] | float


class Query(NamedTuple):
    """The gates of U, and what is known of its wires."""

    counts: Counts
    num_wires: int = 0
    labels: tuple[Wire, ...] = ()

    @classmethod
    def read(cls, state_prep: StatePreparation | Cost, observables: Any = None) -> "Query":
        """From U, or from any form of its cost. The :func:`rereadable` observables must fit U."""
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
        check_widths(preparations.layout, observables)
        return cls(
            count(lower(preparations.each[0])), len(preparations.wires), tuple(preparations.wires)
        )


def _stated(cost: Mapping[str, object]) -> Counts:
    if not set(cost) <= {*EXACT_GATES, ROTATION}:
        raise ValueError(f"A cost for state_prep may count {(*EXACT_GATES, ROTATION)}; got {cost}.")
    gates = {name: real_number(cost[name], "A gate count") for name in cost}
    if min(gates.values(), default=0) < 0:
        raise ValueError(f"A cost for state_prep cannot be negative; got {cost}.")
    return Counts(Counter({name: math.ceil(number) for name, number in gates.items()}))


def rereadable(observables: Any) -> Any:
    """Observables that can be read again later, whatever becomes of the caller's container."""
    if isinstance(observables, Iterator | list | ValuesView):
        return list(islice(observables, limits.MAX_REGISTERS + 1))
    return dict(observables) if isinstance(observables, Mapping) else observables
