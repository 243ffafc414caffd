"""A checkpoint resumes on a device that is made again alike, and on no other."""

import pennylane as qml
import pytest

import pl_gradest as ge
from pl_gradest.execution.checkpoints.identity import Settings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def mixed(**options):
    return qml.device("default.mixed", wires=1, **options)


def with_noise(channel):
    return qml.add_noise(mixed(), qml.NoiseModel({qml.noise.op_eq(qml.RY): channel}))


def clean_or_noisy(p):
    return with_noise(qml.noise.partial_wires(qml.BitFlip, p)) if p else mixed()


def noise_argument(p):
    return with_noise(qml.noise.partial_wires(qml.BitFlip, p))


def noise_closure(p):
    return with_noise(lambda op, **_: qml.BitFlip(p, op.wires))


def noise_code(p):
    return with_noise(eval(f"lambda op, **_: qml.BitFlip({p}, op.wires)"))


def noise_global(p):
    return with_noise(eval("lambda op, **_: qml.BitFlip(p, op.wires)", {"qml": qml, "p": p}))


def inner_transform(p):
    return qml.transforms.merge_rotations(qml.noise.insert(mixed(), qml.BitFlip, p))


def noisy_wires(p):
    wires = [0] if p else []
    return with_noise(lambda op, **_: [qml.BitFlip(0.1, wire) for wire in wires])


class Subclass(qml.devices.DefaultMixed):
    def __init__(self, rate):
        super().__init__(wires=1)
        self._rate = rate


def aer_model(p):
    noise = pytest.importorskip("qiskit_aer.noise")
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(
        noise.pauli_error([("X", p / 2 + 0.1), ("I", 0.9 - p / 2)]), "ry"
    )
    return model


def aer(p):
    pytest.importorskip("pennylane_qiskit")
    return qml.device("qiskit.aer", wires=1, noise_model=aer_model(p))


def remote_aer(p):
    pytest.importorskip("pennylane_qiskit")
    backend = pytest.importorskip("qiskit_aer").AerSimulator(noise_model=aer_model(p))
    return qml.device("qiskit.remote", wires=1, backend=backend)


def generic_backend(p):
    pytest.importorskip("pennylane_qiskit")
    from qiskit.providers.fake_provider import GenericBackendV2

    backend = GenericBackendV2(2, noise_info=bool(p), seed=1)
    return qml.device("qiskit.remote", wires=1, backend=backend)


def fake_backend(p):
    pytest.importorskip("pennylane_qiskit")
    fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
    backend = fakes.FakeManilaV2() if p else fakes.FakeLimaV2()
    return qml.device("qiskit.remote", wires=1, backend=backend)


def cirq(p):
    pytest.importorskip("pennylane_cirq")
    import cirq

    return qml.device("cirq.simulator", wires=1, simulator=cirq.Simulator(noise=cirq.bit_flip(p)))


def braket(p):
    pytest.importorskip("braket.pennylane_plugin")
    from braket.circuits import Gate, Noise, noise_model

    criteria = noise_model.GateCriteria([Gate.Ry, Gate.H])
    model = noise_model.NoiseModel().add_noise(Noise.BitFlip(p), criteria)
    return qml.device("braket.local.qubit", wires=1, backend="braket_dm", noise_model=model)


PENNYLANE = [clean_or_noisy, noise_argument, noise_closure, noise_code, noise_global, noisy_wires]
PLUGINS = [aer, remote_aer, generic_backend, fake_backend, cirq, braket]


def estimate(device, kept):
    options = {"method": "sampling", "device": device, "checkpoint": kept}
    return ge.estimate(qml.RY(0.5, 0), qml.Z(0), 0.3, **options).values


@pytest.mark.parametrize("make", [*PENNYLANE, inner_transform, Subclass, *PLUGINS])
def test_counts_go_only_to_a_device_with_the_same_noise(make):
    kept, used = {}, make(0.25)
    values = estimate(used, kept)
    for same in (used, make(0.25)):
        assert estimate(same, kept) == values
    with pytest.raises(ValueError, match="other noise"):
        estimate(make(0.0), kept)


def test_a_readout_error_counts():
    assert Settings.of(mixed(readout_prob=0.1)) != Settings.of(mixed(readout_prob=0.2))


def test_a_devices_seed_does_not_count():
    kept = {}
    assert estimate(mixed(seed=1), kept) == estimate(mixed(seed=2), kept)
