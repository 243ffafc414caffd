"""A new method is one class and one line in the table."""

import math
from dataclasses import dataclass

import numpy as np
import pennylane as qml
import pytest

import pl_gradest as ge
from pl_gradest.plans.json_forms import FLOAT, INT, json_object
from pl_gradest.plans.outcomes import bit_rows
from pl_gradest.plans.schedule import METHODS, CircuitSize, Schedule, counts_tape


@dataclass(frozen=True)
class OneByOne(Schedule):
    """Sample each involution alone, with Hoeffding's bound."""

    method, depth, extra_wires = "one by one", 1, 0
    count: int
    shots: int
    tolerance: float

    size = num_circuits = property(lambda self: self.count)
    queries = property(lambda self: self.count * self.shots)

    @classmethod
    def plan(cls, problem, options):
        count, tolerance = len(problem.tolerances), problem.tolerances.min()
        shots = 2 * math.log(2 * count / options.delta) / tolerance**2
        return cls(count, math.ceil(shots), tolerance)

    @classmethod
    def saved_form(cls):
        return json_object(cls, count=INT, shots=INT, tolerance=FLOAT)

    @property
    def failure_bound(self):
        return 2 * self.count * math.exp(-self.shots * self.tolerance**2 / 2)

    def describe(self):
        return [f"{self.count} circuits"]

    def member_groups(self):
        return [[member] for member in range(self.count)]

    def tapes(self, state_prep, program, wires):
        for member in range(self.count):
            ((rotation, wire),) = program.select([member]).links(wires)
            yield counts_tape([*state_prep, *rotation], [wire], self.shots)

    def sizes(self, state_prep_gates, program):
        yield CircuitSize(program.num_wires, state_prep_gates + 2, self.shots, 0.0, self.count)

    def decode(self, results):
        return np.array([1 - 2 * bit_rows(counts, 1, self.shots).mean() for counts in results])


def test_it_runs_is_saved_and_is_compared(monkeypatch):
    monkeypatch.setitem(METHODS, OneByOne.method, OneByOne)
    state_prep, observables = qml.RY(0.5, 0), [qml.X(0), 2 * qml.Z(0)]
    expected = pytest.approx([np.sin(0.5), 2 * np.cos(0.5)], abs=0.1)
    result = ge.estimate(state_prep, observables, 0.1, method=OneByOne.method, seed=1)
    assert result.values == expected

    plan = ge.Plan.from_json(result.plan.to_json())
    tapes = ge.tapes(plan, state_prep, observables)
    assert plan.decode(qml.execute(tapes, qml.device("default.qubit", seed=1))) == expected
    comparison = ge.compare(observables, 0.1, state_prep=state_prep)
    assert comparison.resources[OneByOne.method].rotations == result.queries == plan.queries
