"""Check that a plan was made for the observables that it is used with."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from pl_gradest.planning.plan import Plan, gradient_schedule, parts_of
from pl_gradest.planning.schedules.gradient import CircuitLayout


def pick_circuit(plan: Plan, index: int | None) -> CircuitLayout:
    """One of the plan's circuits. A plan with a single circuit needs no index."""
    count = len(gradient_schedule(plan).circuits)
    if not count:
        raise ValueError("This plan has nothing to measure: plan.decode([]) gives its values.")
    if index is None and count == 1:
        index = 0
    if not isinstance(index, Integral) or not 0 <= index < count:
        raise ValueError(
            f"This plan has {count} circuits: pass circuit=0 to {count - 1}, and decode the list "
            "of their results. pl_gradest.tapes builds them all."
        )
    return plan.circuits[int(index)]


def planned_values(plan: Plan) -> int:
    """How many values the plan decodes."""
    schedule, readout, _ = parts_of(plan)
    return schedule.size if readout is None else readout.offsets.size


def measured_means(plan: Plan, offsets: Any, weights: sparse.csr_array) -> list[int]:
    """The columns of ``weights`` that the plan measures, if it decodes to these same values."""
    schedule, readout, _ = parts_of(plan)
    if readout is None:
        size = schedule.size
        same = weights.shape == (size, size)
        expected = (np.zeros(size), sparse.eye_array(size)) if same else None
    else:
        expected = (
            (readout.offsets, readout.weights) if readout.weights.shape == weights.shape else None
        )
    if expected is not None:
        # A large offset excuses its own rounding, and no gap in the weights.
        shifts = np.abs(offsets - expected[0]) - 64 * np.spacing(np.abs(offsets))
        gaps = shifts.clip(0) + abs(weights - expected[1]).sum(axis=1)
        if (gaps <= 1e-12 * abs(weights).sum(axis=1)).all():
            return list(range(weights.shape[1])) if readout is None else readout.measured.tolist()
    raise other_observables()


def other_observables() -> ValueError:
    """The error for a plan that does not fit the observables."""
    return ValueError(
        "This plan was made for other observables. Pass pl_gradest.plan the same ones, in the "
        "same order. A count stands only for that many distinct Pauli words with coefficient 1."
    )
