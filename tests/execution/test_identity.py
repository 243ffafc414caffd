"""A checkpoint resumes on a device that is made again alike, and on no other."""

import itertools
from types import SimpleNamespace

import pennylane as qml
import pytest

import pl_gradest as ge
from pl_gradest.execution import routes
from pl_gradest.execution.checkpoints.identity import Settings

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "ignore::DeprecationWarning", "error:.*cannot be verified"
)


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


def noise_tensor(p):
    # The two rates print alike.
    rate = pytest.importorskip("torch").tensor(0.1 + p / 1e5, dtype=float)
    return with_noise(lambda op, **_: qml.BitFlip(rate, op.wires))


def noise_attribute(p):
    class Config:
        rate = p

    return with_noise(lambda op, config=Config, **_: qml.BitFlip(config.rate, op.wires))


def noise_in_a_channel(p):
    class Channel(qml.BitFlip):
        @staticmethod
        def compute_kraus_matrices(_):
            return qml.BitFlip.compute_kraus_matrices(p)

    return with_noise(lambda op, **_: Channel(0.0, op.wires))


def noise_in_the_counts(p):
    @qml.transform
    def misread(tape):
        def flipped(results):
            zeros, ones = (results[0].get(bit, 0) for bit in "01")
            return {"0": zeros + int(p * ones), "1": ones - int(p * ones)}

        return [tape], flipped

    return misread(mixed())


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
PENNYLANE += [noise_tensor, noise_attribute, noise_in_a_channel, noise_in_the_counts]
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


def test_only_the_effect_of_a_function_counts():
    kept, scope = {}, {"qml": qml, "wires": [0, 1]}
    device = with_noise(eval("lambda op, **_: qml.BitFlip(0.25, op.wires)", scope))
    values = estimate(device, kept)
    scope["wires"] = [5]
    assert estimate(device, kept) == estimate(noise_argument(0.25), kept) == values


def test_a_rate_that_changes_in_place_is_noticed():
    kept, config = {}, SimpleNamespace(rate=0.1)
    device = with_noise(lambda op, **_: qml.BitFlip(config.rate, op.wires))
    estimate(device, kept)
    config.rate = 0.2
    with pytest.raises(ValueError, match="other noise"):
        estimate(device, kept)


def test_noise_on_the_registers_counts():
    def run(angle):
        noise = {qml.noise.wires_eq(3): qml.noise.partial_wires(qml.RZ, angle)}
        device = qml.add_noise(qml.device("lightning.qubit"), qml.NoiseModel(noise))
        return ge.estimate(qml.RY(0.5, 0), qml.Z(0), 0.5, device=device, checkpoint=kept).values

    kept = {}
    assert run(0.001) == run(0.001)
    with pytest.raises(ValueError, match="other noise"):
        run(0.002)


@pytest.mark.parametrize(
    "job", [(qml.RY(0.6, 0), qml.Z(0), 0.3), (qml.RY(0.5, 0), qml.X(0), 0.3)], ids=str
)
def test_another_job_is_refused_on_a_noisy_device(job):
    estimate(noise_closure(0.1), kept := {})
    with pytest.raises(ValueError, match="other circuits"):
        ge.estimate(*job, method="sampling", device=noise_closure(0.1), checkpoint=kept)


def at_random():
    angles = itertools.count()
    return with_noise(lambda op, **_: qml.RZ(0.1 * next(angles), op.wires))


@pytest.mark.parametrize(
    ("make", "reason"), [(at_random, "at random"), (lambda: Subclass(lambda: 0.1), "a function")]
)
def test_what_cannot_be_compared_resumes_with_a_warning(make, reason):
    values = estimate(device := make(), kept := {})
    with pytest.warns(UserWarning, match=f"cannot be verified.*{reason}"):
        assert estimate(device, kept) == values


def test_gates_that_a_later_release_writes_otherwise_resume_with_a_warning(monkeypatch):
    values = estimate(noise_closure(0.1), kept := {})
    monkeypatch.setattr(routes, "for_hardware", lambda t: t.copy(operations=[qml.Z(0), *t[:-1]]))
    with pytest.warns(UserWarning, match="cannot be verified.*another release"):
        assert estimate(noise_closure(0.1), kept) == values


def test_a_fake_backend_may_list_its_gates_in_any_order():
    """Its order follows the hashes of their names, which change with the process."""
    first, second = fake_backend(0.25), fake_backend(0.25)
    second.backend._target = dict(reversed(list(second.backend.target.items())))
    assert list(second.backend.target.items()) != list(first.backend.target.items())
    assert Settings.of(first) == Settings.of(second)
