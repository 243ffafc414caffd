"""The model of the emulator's time, which chooses between ways to pose a job."""

import math

import pennylane as qml

import pl_gradest as ge
from pl_gradest.circuits.matching import planned_program
from pl_gradest.emulator.cost import emulation_seconds
from pl_gradest.planning.plan import parts_of


def seconds(observables, wires):
    plan = ge.plan(observables, 0.1)
    _, program = planned_program(plan, observables, range(wires))
    return emulation_seconds(program, parts_of(plan).schedule)


def test_time_doubles_with_each_wire_up_to_the_limit():
    words = [qml.X(0), qml.Z(0)]
    assert 1.9 < seconds(words, 24) / seconds(words, 23) < 2.1
    assert seconds(words, 25) == math.inf


def test_a_family_counts_as_one_pass():
    assert seconds([qml.probs(wires=range(6))], 20) < seconds([qml.Z(n) for n in range(6)], 20)
