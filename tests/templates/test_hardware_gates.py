"""The gates for hardware leave the state of the template's own, with fewer two-qubit gates."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import version_2_jobs
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import random_hermitian, two_qubits, word

import pl_gradest as ge
from pl_gradest.algorithm import qsp
from pl_gradest.execution.backend import Backend
from pl_gradest.execution.routes import for_hardware

FIXTURES = Path(__file__).parents[1] / "fixtures"
X_AND_Z = [qml.X(0), qml.Z(0)]
ROUGHLY = {"epsilon": 0.5, "delta": 0.3}


def final_state(gates, wires):
    tape = qml.tape.QuantumScript(gates, [qml.state()])
    return qml.device("lightning.qubit", wires=wires).execute(tape)


def assert_same_state(tape):
    rewritten = for_hardware(tape)
    assert rewritten.measurements == tape.measurements
    assert not any(isinstance(op, ge.GradientEstimation | qml.SWAP) for op in rewritten.operations)
    own = final_state([*tape[0].decomposition(), *tape.operations[1:]], tape.wires)
    new = final_state(rewritten.operations, tape.wires)
    assert np.linalg.norm(new - np.vdot(own, new) * own) < 1e-9


def swapping():
    two_qubits()
    qml.SWAP([0, 1])
    qml.RX(0.3, 0)


JOBS = {
    "one word": [word("XY")],
    "X and Z": X_AND_Z,
    "Y and X": [qml.Y(1), qml.X(1)],
    "Z, Y and X": [qml.Z(0), qml.Y(0), qml.X(0)],
    "different wires": [qml.X(0), qml.Y(1)],
    "long words": [word("XX"), word("ZY")],
    "a tilted axis": [qml.Z(0), 0.6 * qml.X(0) + 0.8 * qml.Z(0)],
    "an axis in the plane": [qml.Z(0), 0.6 * qml.X(0) + 0.8 * qml.Y(0)],
    "a matrix": [qml.Hermitian(random_hermitian(2, 1), [0, 1]), qml.Z(0)],
    "a family": [qml.probs([0])],
}


@pytest.mark.parametrize("job", JOBS)
def test_the_state_is_unchanged_even_where_it_leaks(job):
    plan = ge.plan(JOBS[job], 0.4, 0.3, max_wires=15, system_wires=2)
    for tape in ge.tapes(plan, swapping, JOBS[job]):
        assert_same_state(tape)


@pytest.mark.parametrize("job", ["rounds", "medians"])
def test_a_saved_plan_keeps_its_state(job):
    saved = json.loads((FIXTURES / "plans_v2.json").read_text())[job]["plan"]
    plan = ge.Plan.from_json(json.dumps(saved))
    assert_same_state(ge.tapes(plan, version_2_jobs.state_prep, version_2_jobs.JOBS[job][0])[0])


def correlation():
    job = qml.RY(0.4, 0), lambda t: qml.RZ(t, 0), qml.X(0), qml.X(0), [0.5, 1]
    ge.correlations(*job, 0.7, 0.3, max_wires=12)


def derivatives():
    @qml.qnode(qml.device("lightning.qubit"), diff_method=ge.gradient, gradient_kwargs=ROUGHLY)
    def circuit(x):
        qml.RY(x[0], 0)
        qml.RX(x[1], 0)
        return qml.expval(qml.Z(0))

    qml.grad(circuit)(qml.numpy.array([0.3, 0.8]))


@pytest.mark.parametrize("run", [correlation, derivatives])
def test_probes_between_unitaries_keep_their_state(run, monkeypatch):
    seen, execute = [], Backend.execute

    def record(self, circuits, *config):
        seen.extend(tape for tape in circuits if isinstance(tape[0], ge.GradientEstimation))
        return execute(self, circuits, *config)

    monkeypatch.setattr(Backend, "execute", record)
    run()
    assert seen
    for tape in seen:
        assert_same_state(tape)


def test_the_papers_oracle_keeps_its_state():
    (tape,) = ge.tapes(ge.plan(X_AND_Z, 0.4, 0.3), qml.RY(0.4, 0), X_AND_Z)
    circuit, phase = tape[0]._settings
    paired = replace(circuit, round=replace(circuit.round, oracle="paired"))
    op = ge.GradientEstimation._from_parts(tape[0]._operands, tape[0].wires, (paired, phase))
    assert_same_state(tape.copy(operations=[op]))


@pytest.mark.parametrize("turning", ["rotations", "additions"])
def test_labels_adders_and_later_gates_are_kept(turning):
    plan = ge.plan(qml.X("a"), 0.5, 0.3)
    op = ge.GradientEstimation(qml.RY(0.4, "a"), qml.X("a"), plan, turning=turning)
    later = qml.CNOT([op.register_wires[0], "a"])
    tape = qml.tape.QuantumScript([op, later], [qml.state()])
    own, new = qml.execute([tape, for_hardware(tape)], qml.device("default.qubit", tape.wires))
    assert abs(np.vdot(own, new)) == pytest.approx(1, abs=1e-10)


def test_a_template_whose_wires_may_not_be_zero_is_left_alone():
    op = ge.GradientEstimation(qml.RY(0.4, 0), X_AND_Z, ge.plan(X_AND_Z, 0.4, 0.3))
    tape = qml.tape.QuantumScript([qml.H(op.wires[-1]), op])
    assert for_hardware(tape) is tape


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(1e-3, 300), st.sampled_from([1, -1]), st.floats(-10, -1))
def test_the_signal_rotations_have_the_symmetry_that_folding_needs(tau, sign, log_eta):
    degree = qsp.least_degree(tau, 10**log_eta)
    rotations, z = qsp.rotations(sign * tau, degree), qml.matrix(qml.Z(0))
    flip = qml.matrix(qml.X(0) if degree % 2 else qml.Y(0))
    expected = rotations.copy()
    expected[1::2] = z @ rotations[1::2] @ z
    expected[0] *= (-1) ** degree
    assert np.allclose(flip @ rotations @ flip, expected, atol=1e-6)


def two_qubit_gates(circuit):
    qiskit = pytest.importorskip("qiskit")
    return qiskit.transpile(circuit, basis_gates=["u", "rzz"], seed_transpiler=1).count_ops()["rzz"]


def test_at_most_300_two_qubit_gates_reach_openqasm():
    qasm2 = pytest.importorskip("qiskit.qasm2")
    (tape,) = ge.tapes(ge.plan(X_AND_Z, 0.4, repetitions=101), qml.RY(0.9, 0), X_AND_Z)
    assert two_qubit_gates(qasm2.loads(ge.to_openqasm(tape))) <= 300


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("on_aer", [True, False])
def test_at_most_300_two_qubit_gates_reach_a_qiskit_device(on_aer, monkeypatch):
    plugin = pytest.importorskip("pennylane_qiskit.qiskit_device").QiskitDevice
    from qiskit.providers.fake_provider import GenericBackendV2
    from qiskit_aer import AerSimulator

    sent, compile_circuits = [], plugin.compile_circuits

    def record(self, circuits):
        sent.extend(circuits)
        return compile_circuits(self, circuits)

    monkeypatch.setattr(plugin, "compile_circuits", record)
    backend = AerSimulator() if on_aer else GenericBackendV2(9, noise_info=False, seed=1)
    device = qml.device("qiskit.remote", wires=9, backend=backend)
    result = ge.estimate(qml.RY(0.9, 0), X_AND_Z, 0.4, device=device, repetitions=101, max_wires=9)
    assert result.values == pytest.approx([np.sin(0.9), np.cos(0.9)], abs=0.4)
    (circuit,) = sent
    assert two_qubit_gates(circuit) <= 300


@pytest.mark.filterwarnings("ignore:The tensors of MPSPrep")
def test_openqasm_prepares_a_matrix_product_state_that_is_not_canonical():
    qasm2, info = map(pytest.importorskip, ["qiskit.qasm2", "qiskit.quantum_info"])
    rng = np.random.default_rng(1)
    first, last = rng.normal(size=(2, 2)), rng.normal(size=(2, 2)) + 1j * rng.normal(size=(2, 2))
    first /= np.linalg.norm(first @ last)
    op = qml.MPSPrep([first, last], [0, 1], work_wires=[2])
    circuit = qasm2.loads(ge.to_openqasm(op, wires=[0, 1, 2]))
    circuit.remove_final_measurements()
    state = info.Statevector(circuit).reverse_qargs().data
    assert abs(np.vdot((first @ last).ravel(), state[::2])) == pytest.approx(1)
