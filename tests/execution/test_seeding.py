"""Outcomes of different circuits are independent, or the run says that they are not."""

import pennylane as qml
import pytest

import pl_gradest as ge
from pl_gradest.execution.backend import Backend

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning",
    "ignore:Qiskit backend",
    "error:.*not independent",
    "error:seed does not reach",
)

TOSSES = qml.tape.QuantumScript([qml.H(w) for w in range(3)], [qml.counts(wires=range(3))], 200)


def with_a_key(name):
    return lambda: qml.device(name, seed=pytest.importorskip("jax").random.PRNGKey(1))


def aer():
    pytest.importorskip("pennylane_qiskit")
    return qml.device("qiskit.aer", wires=3, seed_simulator=1)


def remote(on_backend):
    def make():
        pytest.importorskip("pennylane_qiskit")
        from qiskit.providers.fake_provider import GenericBackendV2

        backend = GenericBackendV2(3, noise_info=False, seed=1)
        if on_backend:
            backend.set_options(seed_simulator=1)
        options = {} if on_backend else {"simulator": {"seed_simulator": 1}}
        return qml.device("qiskit.remote", wires=3, backend=backend, seed_transpiler=1, **options)

    return make


def cirq():
    pytest.importorskip("pennylane_cirq")
    simulator = pytest.importorskip("cirq").Simulator(seed=1)
    return qml.device("cirq.simulator", wires=3, simulator=simulator)


SEEDED = {
    "lightning.qubit": lambda: qml.device("lightning.qubit", seed=1),
    "emulator": lambda: qml.device("gradest.emulator", seed=1),
    "default.qubit with a key": with_a_key("default.qubit"),
    "default.mixed with a key": with_a_key("default.mixed"),
    "wrapped, with a key": lambda: qml.transforms.merge_rotations(with_a_key("default.qubit")()),
    "qiskit.aer": aer,
    "qiskit.remote, on its backend": remote(True),
    "qiskit.remote, in its options": remote(False),
    "cirq.simulator": cirq,
}


@pytest.mark.parametrize("make", SEEDED.values(), ids=SEEDED)
def test_each_circuit_has_its_own_stream_and_seeds_repeat(make):
    def run(device, seed=None):
        first, second = Backend(device, seed).execute([TOSSES, TOSSES])
        assert first != second
        return first, second

    assert run(make()) == run(make())
    device = make()
    assert run(device, 5) == run(device, 5) != run(device, 6)
    assert run(device) == run(make())


class Plugin(qml.devices.Device):
    """A simulator whose random numbers are out of reach."""

    def __init__(self, seeds):
        super().__init__(wires=2)
        self._seeds = seeds

    def execute(self, circuits, execution_config=None):
        return qml.execute(circuits, qml.device("default.qubit", seed=self._seeds()))


def shadows_on(device, **options):
    return ge.estimate(qml.H(0), qml.X(0), 0.3, device=device, method="shadows", **options)


def test_an_unknown_plugin_that_replays_its_stream_is_reported():
    with pytest.warns(UserWarning, match="not independent"):
        shadows_on(Plugin(lambda: 7))


def test_one_that_does_not_is_not():
    assert shadows_on(Plugin(iter(range(99)).__next__)).values == pytest.approx([1])


def test_a_seed_that_cannot_reach_the_samples_is_reported():
    with pytest.warns(UserWarning, match="seed does not reach"):
        shadows_on(Plugin(iter(range(99)).__next__), seed=1)
