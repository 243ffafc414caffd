"""The manual's recipe for ``query_error`` covers the faults of every circuit of every method."""

import re
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest

import pl_gradest as ge
from pl_gradest.plans.machine import Machine
from pl_gradest.templates.base import Template

PAGE = (Path(__file__).parents[1] / "docs/guide/machines.md").read_text("utf-8")
ANGLE, READOUT_ERROR = 0.123456, 0.01
U, WORDS = qml.RY(ANGLE, 0), [qml.X(0), qml.Z(0)]
PLANS = {
    "gradient": ([0.3, 0.9], {"max_wires": 6}),
    "narrow registers": (0.15, {"max_register_qubits": 3}),
    "amplitude": ([0.1, 0.6], {"method": "amplitude"}),
    "medians of amplitudes": ([0.1, 0.9], {"method": "amplitude", "max_depth": 12, "seed": 0}),
    "hybrid": ([0.02, 0.9], {"method": "hybrid", "max_wires": 7}),
    "sampling": (0.3, {"method": "sampling"}),
    "shadows": (0.3, {"method": "shadows", "seed": 0}),
}


def calls_to_u(tape):
    gates = (
        g
        for op in tape.operations
        for g in (op.decomposition() if isinstance(op, Template) else [op])
    )
    return sum(gate.name == "RY" and abs(gate.data[0]) == ANGLE for gate in gates)


@pytest.mark.parametrize("name", PLANS)
def test_the_rate_is_the_least_that_covers_each_circuit(name, monkeypatch):
    epsilon, options = PLANS[name]
    plan = ge.plan(WORDS, epsilon, **options)
    tapes = ge.tapes(plan, U, WORDS)
    assert plan.depths == tuple(map(calls_to_u, tapes))
    assert np.dot(plan.depths, [tape.shots.total_shots for tape in tapes]) == plan.queries
    assert len(set(plan.depths)) > 1 or plan.depth == 1

    # With faults in the readouts alone, their chance needs no compiled circuit.
    monkeypatch.setattr(qml, "decompose", lambda tape, **_: ([tape], None))
    page = {"ge": ge, "qml": qml}
    exec(re.search(r"def query_error.*?\n\n\n", PAGE, re.S)[0], page)
    rate = page["query_error"](plan, U, WORDS, gate_error=0, readout_error=READOUT_ERROR)
    faults = [1 - (1 - READOUT_ERROR) ** len(tape.measurements[0].wires) for tape in tapes]
    allowed = [Machine(None, rate).spoiled(calls_to_u(tape), 0) for tape in tapes]
    assert max(np.divide(faults, allowed)) == pytest.approx(1)


@pytest.mark.parametrize("method", ["gradient", "amplitude", "sampling", "hybrid"])
def test_a_plan_too_large_to_run_lists_no_depths(method):
    with pytest.raises(ValueError, match="costs only"):
        ge.plan(10**10, 0.5, method=method).depths  # noqa: B018
