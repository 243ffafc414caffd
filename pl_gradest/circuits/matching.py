"""Find the program that a plan was made for, from the observables that the caller gives again."""

from collections.abc import Iterable

from pl_gradest.aliases import ObservablesLike
from pl_gradest.circuits.program import Program, expectation_program
from pl_gradest.gates import Wire
from pl_gradest.observables.reading import read_observables
from pl_gradest.planning.matching import measured_means
from pl_gradest.planning.plan import Plan, parts_of


def planned_program(
    plan: Plan, observables: ObservablesLike, other_wires: Iterable[Wire]
) -> tuple[tuple[Wire, ...], Program]:
    """The system's labels, and the program with one probe for each mean of the plan."""
    readout = parts_of(plan).readout
    read = read_observables(observables, None if readout is None else readout.names)
    if readout is not None and readout.summed and (apart := read.word_by_word()):
        read = apart[0]
    measured = measured_means(plan, read.offsets, read.weights)
    labels, program = expectation_program(read, other_wires)
    return labels, program.select(measured)
