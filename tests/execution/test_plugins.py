"""The same code on every device. The plugins' tests are skipped where they are not installed."""

import itertools

import numpy as np
import pennylane as qml
import pytest
from reference import exact
from templates_in_small import TEMPLATES

import pl_gradest as ge
from pl_gradest.execution.backend import Backend

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")

WIRES = 10


def aer(wires):
    pytest.importorskip("pennylane_qiskit")
    return qml.device("qiskit.aer", wires=wires, seed_simulator=1)


def remote(wires):
    pytest.importorskip("pennylane_qiskit")
    from qiskit.providers.fake_provider import GenericBackendV2

    backend = GenericBackendV2(WIRES, noise_info=False, seed=1)
    backend.set_options(seed_simulator=1)
    return qml.device("qiskit.remote", wires=wires, backend=backend, seed_transpiler=1)


def cirq(wires):
    pytest.importorskip("pennylane_cirq")
    import cirq

    return qml.device("cirq.simulator", wires=wires, simulator=cirq.Simulator(seed=1))


def braket(wires):
    pytest.importorskip("braket.pennylane_plugin")
    return qml.device("braket.local.qubit", wires=wires)


DEVICES = {
    "default.qubit": lambda wires: qml.device("default.qubit", wires=wires, seed=1),
    "lightning.qubit": lambda wires: qml.device("lightning.qubit", wires=wires, seed=1),
    "qiskit.aer": aer,
    "qiskit.remote": remote,
    "cirq.simulator": cirq,
    "braket.local.qubit": braket,
}
each_device = pytest.mark.parametrize("make_device", DEVICES.values(), ids=DEVICES)


@pytest.fixture(autouse=True)
def seed_numpy(monkeypatch):
    """Braket's simulator takes no seed, and asks NumPy for a fresh generator."""
    fresh, seeds = np.random.default_rng, itertools.count()
    monkeypatch.setattr(
        np.random, "default_rng", lambda seed=None: fresh(next(seeds) if seed is None else seed)
    )


def state_prep():
    qml.StatePrep(np.array([0.6, 0, 0, -0.8j]), ["b", 0])
    qml.GlobalPhase(0.2)


OBSERVABLES = [qml.X("b") @ qml.Y(0), qml.Hermitian(np.array([[1, 0.3j], [-0.3j, -0.6]]), 0)]
EXPECTED = exact(state_prep, OBSERVABLES, ["b", 0])


def frequencies(counts, width):
    table = np.zeros(2**width)
    for key, count in counts.items():
        table[int(key, 2)] = count
    return table / table.sum()


def spread_then(make):
    for wire in make().wires[-3:]:
        yield qml.RY(0.4 + wire, wire)
    yield make()


def probabilities(ops, wires):
    tape = qml.tape.QuantumScript(ops, [qml.probs(wires=wires)])
    return qml.execute([tape], qml.device("default.qubit"))[0]


@pytest.mark.parametrize("make", TEMPLATES.values(), ids=TEMPLATES)
@each_device
def test_templates(make_device, make):
    ops, wires = list(spread_then(make)), sorted(make().wires)
    tape = qml.tape.QuantumScript(ops, [qml.counts(wires=wires)], shots=4000)
    counts = qml.execute([tape], make_device(len(wires)))[0]
    assert np.abs(frequencies(counts, len(wires)) - probabilities(ops, wires)).max() < 0.035


@each_device
def test_a_whole_estimate_on_shuffled_and_mixed_labels(make_device):
    device = make_device([7, "x", 3, 0, "b", 1, 9, 2, "y", 4])
    result = ge.estimate(state_prep, OBSERVABLES, 0.3, 0.005, device=device)
    assert np.abs(result.values - EXPECTED).max() < 0.3
    assert result.leak_rate == 0


@pytest.mark.parametrize("method", ["sampling", "amplitude", "shadows"])
@each_device
def test_the_other_methods_through_the_transform(make_device, method):
    @ge.estimate_expvals(epsilon=0.4, delta=0.005, method=method, seed=1)
    @qml.qnode(make_device(WIRES))
    def circuit():
        state_prep()
        return qml.expval(OBSERVABLES[0])

    assert circuit() == pytest.approx(EXPECTED[0], abs=0.4)


@pytest.mark.parametrize("name", DEVICES)
def test_simulators_are_told_from_hardware(name):
    assert (Backend(DEVICES[name](WIRES)).speed is None) == (name == "qiskit.remote")


@pytest.mark.parametrize("name", ["qiskit.aer", "cirq.simulator", "braket.local.qubit"])
def test_a_name_is_enough(name):
    DEVICES[name](1)
    result = ge.estimate(qml.X("a"), qml.Z("a"), 0.5, 1e-3, device=name)
    assert result.values == pytest.approx([-1], abs=0.5)
    assert result.device == name


@pytest.mark.parametrize("make", TEMPLATES.values(), ids=TEMPLATES)
def test_qiskit_loads_the_openqasm_and_agrees(make):
    qasm2, info = map(pytest.importorskip, ["qiskit.qasm2", "qiskit.quantum_info"])
    ops, wires = list(spread_then(make)), sorted(make().wires)
    circuit = qasm2.loads(ge.to_openqasm(ops))
    circuit.remove_final_measurements()
    state = info.Statevector(circuit).reverse_qargs()
    assert np.allclose(state.probabilities(), probabilities(ops, wires))


def test_counts_from_openqasm_decode():
    qasm2, qiskit_aer = map(pytest.importorskip, ["qiskit.qasm2", "qiskit_aer"])
    plan, results = ge.plan(OBSERVABLES, 0.3, 0.005, max_wires=WIRES), []
    for tape in ge.tapes(plan, state_prep, OBSERVABLES):
        circuit = qasm2.loads(ge.to_openqasm(tape))
        job = qiskit_aer.AerSimulator(seed_simulator=1).run(circuit, shots=tape.shots.total_shots)
        results.append({key[::-1]: n for key, n in job.result().get_counts().items()})
    assert np.abs(plan.decode(results) - EXPECTED).max() < 0.3
