"""The caller's device is honoured, and each fast path gives what plain execution gives."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pennylane as qml
import pytest
from pennylane.devices import DefaultQubit
from pennylane_lightning.lightning_qubit import LightningQubit
from reference import EMULATOR, exact, spy_on, two_qubits, word

import pl_gradest as ge
from pl_gradest import internals
from pl_gradest.execution import routes, traits
from pl_gradest.execution.backend import Backend

WORDS = [word("XX"), word("ZI")]
VALUES = exact(two_qubits, WORDS, [0, 1])
STOCK = ["lightning.qubit", "default.qubit", "default.mixed"]


@pytest.mark.parametrize("fixed", [True, False])
@pytest.mark.parametrize(("noisy", "clean"), [(5, 2), ("a", "b")])
def test_noise_lands_on_the_wire_that_it_names(noisy, clean, fixed):
    model = qml.NoiseModel({qml.noise.wires_in([noisy]): qml.noise.partial_wires(qml.BitFlip, 1.0)})
    device = qml.device("default.mixed", wires=[clean, 0, noisy] if fixed else None)
    state_prep, observables = [qml.S(noisy), qml.S(clean)], [qml.Z(noisy), qml.Z(clean)]
    device = qml.add_noise(device, model)
    result = ge.estimate(state_prep, observables, 0.2, device=device, method="sampling")
    assert result.values == pytest.approx([-1, 1])


@qml.transform
def flip_first(tape):
    return [tape.copy(operations=[qml.X("a"), *tape.operations])], lambda results: results[0]


@qml.transform
def invert_counts(tape):
    def invert(results):
        if isinstance(results[0], tuple):  # qiskit.remote wraps them once more
            return (invert(results[0]),)
        return {"10"[int(bit)]: count for bit, count in results[0].items()}

    return [tape], invert


@pytest.mark.parametrize("transform", [flip_first, invert_counts])
@pytest.mark.parametrize("name", [*STOCK, EMULATOR, "qiskit.aer", "qiskit.remote"])
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
def test_a_device_transform_is_applied(name, transform):
    options = {}
    if name.startswith("qiskit"):
        pytest.importorskip("pennylane_qiskit")
    if name == "qiskit.remote":
        options["backend"] = pytest.importorskip("qiskit_aer").AerSimulator()
    device = transform(qml.device(name, wires=[3, "a", 0], **options))
    result = ge.estimate(qml.S("a"), qml.Z("a"), 0.3, device=device, method="sampling", seed=1)
    assert result.values == pytest.approx([-1])


def test_a_subclass_runs_itself_on_its_own_labels():
    class Counting(DefaultQubit):
        seen = ()

        def execute(self, circuits, execution_config=None):
            self.seen += tuple(circuits)
            return super().execute(circuits, execution_config)

    device = Counting(wires=[*"uvwxyz", 1, 0])
    result = ge.estimate(two_qubits, WORDS[0], 0.6, device=device)
    assert len(device.seen) == len(result.plan.circuits)
    assert "u" in device.seen[0].wires


@pytest.mark.parametrize("name", STOCK)
def test_a_fast_path_gives_the_state_of_the_default(name, monkeypatch):
    plan = ge.plan(qml.X("a"), 0.9, 0.5, repetitions=1)
    (tape,) = ge.tapes(plan, qml.RY(0.7, "a"), qml.X("a"))
    device = qml.device(name, wires=["idle", *tape.wires[::-1]])
    route, narrowed = routes.route_to(device)
    assert route is not routes.plain
    monkeypatch.setattr(
        routes, "counts_tape", lambda g, w, _: qml.tape.QuantumScript(g, [qml.probs(wires=w)])
    )
    assert np.allclose(route([tape], narrowed)[0], routes.plain([tape], device)[0])


def test_lightning_gets_the_quick_gates(monkeypatch):
    executed = spy_on(monkeypatch, LightningQubit)
    ge.estimate(two_qubits, WORDS[0], 0.5)
    kinds = {type(gate) for gate in executed[0].operations}
    assert internals.quick_cnot() in kinds
    assert qml.CNOT not in kinds


def without_a_private_attribute(monkeypatch, device):
    monkeypatch.setattr(LightningQubit, "_wire_map", vars(device).pop("_wire_map"), raising=False)


def with_read_only_wires(monkeypatch, device):
    wires = property(qml.tape.QuantumScript.wires.func)
    monkeypatch.setattr(internals._NumberedTape, "wires", wires, raising=False)


def with_a_final_cnot(monkeypatch, device):
    def refuse(cls):
        raise TypeError("CNOT cannot be subclassed")

    monkeypatch.setattr(qml.CNOT, "__init_subclass__", classmethod(refuse))
    monkeypatch.setattr(internals, "quick_cnot", internals.quick_cnot.__wrapped__)


@pytest.mark.parametrize(
    "change", [without_a_private_attribute, with_read_only_wires, with_a_final_cnot]
)
def test_the_fast_path_gives_way_when_internals_change(change, monkeypatch):
    device = qml.device("lightning.qubit", wires=[*"abcdefg", 1, 0])
    change(monkeypatch, device)
    executed = spy_on(monkeypatch, LightningQubit)
    result = ge.estimate(two_qubits, WORDS, 0.3, 0.001, device=device, seed=1)
    assert np.abs(result.values - VALUES).max() < 0.3
    assert qml.CNOT in {type(gate) for gate in executed[0].operations}


@pytest.mark.parametrize("name", ["lightning.qubit", EMULATOR])
@pytest.mark.parametrize("through_the_transformed", [True, False])
def test_a_tracker_on_the_qnodes_device_records(name, through_the_transformed):
    device = qml.device(name)
    plain = qml.QNode(lambda: qml.expval(qml.X(0)), device)
    circuit = ge.estimate_expvals(plain, 0.5, seed=1)
    with qml.Tracker(circuit.device if through_the_transformed else device) as tracker:
        circuit()
    assert tracker.totals["executions"] == len(ge.plan(qml.X(0), 0.5).circuits)


def test_threads_that_share_a_device_get_what_one_thread_gets():
    device = qml.device("lightning.qubit", wires=9)

    def prepare(angle):
        qml.RY(angle, 0)
        qml.adjoint(qml.CRX)(angle, [0, 1])
        return [qml.expval(op) for op in WORDS]

    def run(number):
        def state_prep():
            qml.RY(number, 0)
            qml.adjoint(qml.CRX)(number, [0, 1])

        if number % 2:
            return ge.estimate_expvals(qml.QNode(prepare, device), 0.5, seed=1)(float(number))
        return list(ge.estimate(state_prep, WORDS, 0.5, device=device, seed=number).values)

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    pool = ThreadPoolExecutor(4)
    try:
        together = list(pool.map(run, range(12), timeout=120))
    finally:
        sys.setswitchinterval(interval)
        pool.shutdown(wait=False, cancel_futures=True)
    assert together == list(map(run, range(12)))


def test_an_operator_made_in_another_thread_stays_out_of_the_state_preparation():
    before = vars(qml.QueuingManager)["recording"]

    def state_prep():
        qml.S(0)
        with ThreadPoolExecutor(1) as pool:
            pool.submit(qml.X, 0).result()

    assert ge.estimate(state_prep, qml.Z(0), 0.3, method="sampling").values == pytest.approx([1])
    assert vars(qml.QueuingManager)["recording"] is before


class Hardware(qml.devices.Device):
    """Gives samples only, and keeps the shots of each job."""

    max_shots, max_circuits = 1000, 3

    def __init__(self, wires):
        super().__init__(wires)
        self.jobs, self._simulator = [], qml.device("lightning.qubit", seed=1)

    def preprocess_transforms(self, execution_config=None):
        validate = qml.devices.preprocess.no_analytic
        return qml.CompilePipeline(validate)

    def execute(self, circuits, execution_config=None):
        self.jobs.append([tape.shots.total_shots for tape in circuits])
        return qml.execute(circuits, self._simulator)


def test_shots_and_circuits_are_split_by_the_declared_limits():
    device = Hardware(2)
    result = ge.estimate(two_qubits, WORDS, 0.05, 0.001, device=device, method="sampling")
    shots = [count for job in device.jobs for count in job]
    assert 500 < min(shots) <= max(shots) <= 1000
    assert max(map(len, device.jobs)) == 3
    assert sum(shots) == result.queries
    assert np.abs(result.values - VALUES).max() < 0.05


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")
def test_a_qiskit_backends_shot_limit_is_kept():
    pytest.importorskip("pennylane_qiskit")
    backend = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    device = qml.device("qiskit.remote", wires=1, backend=backend)
    assert traits.max_shots(device) == backend.configuration().max_shots
    backend.max_shots = 300
    tape = qml.tape.QuantumScript([qml.H(0)], [qml.counts(wires=0)], shots=601)
    with qml.Tracker(device) as tracker:
        assert sum(Backend(device).execute(tape).values()) == 601
    assert sorted(tracker.history["shots"]) == [200, 200, 201]
