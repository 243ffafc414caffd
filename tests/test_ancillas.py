"""Under max_qubits, gates with many controls are counted in a form on one ancilla."""

import numpy as np
import pennylane as qml
import pytest
from reference import word

import pl_gradest as ge
from pl_gradest import qubit_limit
from pl_gradest.costs import Pricing, Query
from pl_gradest.gates import controlled
from pl_gradest.gates.counting import ROTATION, Counts, count
from pl_gradest.interface import read_planner
from pl_gradest.plans.options import Options


def on_one_ancilla(gate, ancillas=1):
    """PennyLane's gates for one that would borrow more than so many ancillas."""
    controls = getattr(gate, "control_wires", ())
    if len(controls) - 2 <= ancillas:
        return [gate]
    flip = qml.MultiControlledX(
        gate.wires, gate.control_values, work_wires=["ancilla"], work_wire_type="zeroed"
    ).decomposition()
    if not gate.num_params:
        return flip
    half, target = gate.data[0] / 2, gate.wires[-1]
    return [qml.RY(half, target), *flip, qml.RY(-half, target), *flip]


@pytest.mark.parametrize("controls", [4, 5, 8])
@pytest.mark.parametrize("method", ["gradient", "amplitude"])
def test_the_gates_that_are_counted_are_the_reflection(method, controls):
    if method == "gradient":
        gate = controlled(qml.RY(0.7, controls), range(controls), [0] * controls)
    else:
        gate = qml.MultiControlledX(range(controls + 1), [0] * controls)
    built, wires = on_one_ancilla(gate), [*gate.wires, "ancilla"]
    state = np.random.default_rng(0).normal(size=(2 ** (controls + 1), 2)) @ [1, 1j]
    state /= np.linalg.norm(state)
    tape = qml.tape.QuantumScript([qml.StatePrep(state, gate.wires), *built], [qml.state()])
    (found,) = qml.execute([tape], qml.device("default.qubit", wires=wires))
    state[:2] = qml.matrix(gate.base) @ state[:2]
    assert found == pytest.approx(np.kron(state, [1, 0]))
    assert max(len(part.wires) for part in built) == 3
    assert count([gate]).within(1) == Counts(count(built).gates, ancillas=1)


@pytest.mark.parametrize("ancillas", [1, 3])
@pytest.mark.parametrize("method", ["gradient", "amplitude"])
def test_a_whole_plan_is_counted_as_it_is_built(method, ancillas):
    observables, state_prep = [word("XYZXYZXYZ"), qml.Projector([0, 1] * 2, range(4))], qml.H(0)
    plan, built = ge.plan(observables, 0.1, method=method), Counts()
    roomy = ge.resources(plan, state_prep, observables, turning="rotations")
    most = roomy.logical_qubits - roomy.ancillas + ancillas
    for tape in ge.tapes(plan, state_prep, observables):
        gates = tape[0].decomposition() if method == "gradient" else tape.operations
        parts = [part for gate in gates for part in on_one_ancilla(gate, ancillas)]
        built += tape.shots.total_shots * count(parts)
    lean = ge.resources(plan, state_prep, observables, max_qubits=most)
    assert lean.rotations == built.gates.pop(ROTATION)
    assert lean.gate_counts == {**built.gates, "T": roomy.t}
    assert lean.toffoli > roomy.toffoli
    assert lean.ancillas == max(built.ancillas, 1) <= ancillas
    assert lean.logical_qubits == roomy.logical_qubits - roomy.ancillas + lean.ancillas


def test_a_plan_that_fits_keeps_its_ancillas_and_one_that_cannot_is_refused():
    plan = ge.plan(4, 0.1, system_wires=30)
    free = ge.resources(plan, 0)
    assert ge.resources(plan, 0, max_qubits=free.logical_qubits).gate_counts == free.gate_counts
    assert ge.resources(plan, 0, max_qubits=plan.num_wires + 1).turning == "rotations"
    with pytest.raises(ValueError, match=f"needs {plan.num_wires + 1} logical qubits"):
        ge.resources(plan, 0, max_qubits=plan.num_wires)


@pytest.mark.parametrize(
    ("state_prep", "is_lean"), [({"Toffoli": 10**6}, True), (None, True), (0, False)]
)
def test_the_registers_get_the_ancillas_where_that_is_cheaper_in_all(state_prep, is_lean):
    system, most = (200, 500) if is_lean else (1000, 2500)
    comparison = ge.compare(64, 0.02, system_wires=system, max_qubits=most, state_prep=state_prep)
    cost = comparison.resources["gradient"]
    assert cost.logical_qubits <= most
    assert cost.ancillas == (1 if is_lean else system - 1)
    again = ge.resources(comparison["gradient"], state_prep or 0, max_qubits=most)
    assert again.gate_counts == cost.gate_counts


def test_amplitude_estimation_fits_beside_one_ancilla():
    plan = ge.plan(3, 0.01, system_wires=100, method="amplitude")
    comparison = ge.compare(3, 0.01, system_wires=100, max_qubits=plan.num_wires + 1)
    assert comparison["amplitude"].queries == plan.queries
    assert comparison.resources["amplitude"].ancillas == 1


def test_where_u_dominates_the_planner_is_called_at_most_twice():
    planner, calls = read_planner(64, 0.02, 200), []
    pricing = Pricing(Query.read({"Toffoli": 10**9}))
    qubit_limit.within_qubits(
        lambda options: calls.append(options) or planner(options),
        Options(),
        pricing,
        500,
        by_gates=True,
    )
    assert len(calls) <= 2
