"""Check that a plan was made for the observables that come with it, and rebuild its program."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from pl_gradest.aliases import ObservablesLike
from pl_gradest.checks import other_observables
from pl_gradest.gates import Wire
from pl_gradest.observables.reading import read_observables
from pl_gradest.plans.plan import Plan, parts_of
from pl_gradest.plans.program import Program, expectation_program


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
        gaps = shifts.clip(0).ravel() + abs(weights - expected[1]).sum(axis=1)
        if (gaps <= 1e-12 * abs(weights).sum(axis=1)).all():
            return list(range(weights.shape[1])) if readout is None else readout.measured.tolist()
    raise other_observables()


def planned_program(
    plan: Plan, observables: ObservablesLike, other_wires: Iterable[Wire]
) -> tuple[tuple[Wire, ...], Program]:
    """The system's labels, and the program with one probe for each mean of the plan."""
    readout = parts_of(plan).readout
    read = read_observables(observables, None if readout is None else readout.names)
    if read.functions != (() if readout is None else readout.functions):
        raise other_observables()
    if readout is not None and readout.summed and (apart := read.word_by_word()):
        read = apart[0]
    measured = measured_means(plan, read.offsets, read.weights)
    labels, program = expectation_program(read, other_wires)
    return labels, program.select(measured)
