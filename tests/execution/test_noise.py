import pennylane as qml
import pytest

import pl_gradest as ge

OPTIONS = {"epsilon": 0.5, "repetitions": 21}


def test_a_noisy_device_is_reported():
    noisy = qml.noise.insert(qml.device("default.mixed", seed=0), qml.BitFlip, 0.2, "end")
    with pytest.warns(ge.NoiseWarning, match="did not return to zero"):
        result = ge.estimate(qml.H(0), qml.X(0), device=noisy, **OPTIONS)
    assert result.leak_rate > 0.3


@pytest.mark.filterwarnings("error::pl_gradest.NoiseWarning")
def test_a_clean_device_is_not():
    assert ge.estimate(qml.H(0), qml.X(0), seed=0, **OPTIONS).leak_rate < 0.1


def test_a_plan_reads_the_leak_rate_from_counts():
    plan = ge.plan(1, **OPTIONS)
    register = "0" * plan.circuits[0].registers[0].bits
    assert plan.leak_rate({register: 21}) is None
    with pytest.warns(ge.NoiseWarning):
        assert plan.leak_rate({register + "0000": 7, register + "0100": 14}) == 14 / 21


def flip(measured, **_):
    for wire in measured.wires:
        qml.BitFlip(0.25, wire)


def readout(measurement):
    return qml.NoiseModel({}, {qml.noise.meas_eq(measurement): flip})


def mixed(model=None):
    device = qml.device("default.mixed", seed=0)
    return qml.add_noise(device, model) if model else device


def circuit(angle=0.0):
    qml.RX(angle, 0)
    return qml.expval(qml.Z(0))


SAMPLING = {"epsilon": 0.1, "method": "sampling"}
ON_A_DEVICE = {
    "estimate": lambda device: ge.estimate(qml.H(0), qml.X(0), 0.9, device=device),
    "amplitude": lambda d: ge.estimate(qml.H(0), qml.X(0), 0.9, method="amplitude", device=d),
    "checkpoint": lambda d: ge.estimate(qml.H(0), qml.X(0), device=d, checkpoint={}, **SAMPLING),
    "rdm": lambda device: ge.rdm(qml.H(0), 1, 1, device=device, **SAMPLING),
    "estimate_expvals": lambda d: ge.estimate_expvals(qml.QNode(circuit, d), **SAMPLING)(),
    "gradient": lambda d: ge.gradient(qml.QNode(circuit, d), 0.9)(qml.numpy.array(0.1)),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("entry", ON_A_DEVICE)
def test_readout_noise_for_another_measurement_is_reported(entry):
    with pytest.raises(UserWarning, match=r"MeasEq.*acts on nothing.*meas_eq\(qml.counts\)"):
        ON_A_DEVICE[entry](mixed(readout(qml.expval)))


@pytest.mark.filterwarnings("error::UserWarning")
def test_noise_that_acts_in_any_circuit_is_not_reported():
    device = mixed(readout(qml.counts))
    assert abs(ge.estimate(qml.X(0), qml.Z(0), device=device, **SAMPLING)[0] + 0.5) < 0.1
    for interface in ("auto", "autograd"):
        qnode = qml.QNode(circuit, device, interface=interface)
        assert abs(ge.estimate_expvals(qnode, **SAMPLING)() - 0.5) < 0.1
    # Only the circuit for X has a Hadamard gate.
    device = mixed(qml.NoiseModel({qml.noise.op_eq(qml.H): flip}))
    for words in ([qml.X(0), qml.Z(0)], [qml.Z(0), qml.X(0)]):
        ge.estimate(qml.RY(1.0, 0), words, device=device, **SAMPLING)


def test_each_idle_rule_is_named():
    rules = {qml.noise.op_eq(gate): flip for gate in (qml.RY, qml.BasicEntanglerLayers)}
    device = qml.noise.insert(mixed(qml.NoiseModel(rules)), qml.BitFlip, 0.1, [qml.IsingXY])
    u = qml.BasicEntanglerLayers([[0.3]], [0], rotation=qml.RY)
    with pytest.warns(UserWarning, match=r"of OpEq\(BasicEntanglerLayers\), qml.noise.insert acts"):
        ge.estimate(u, qml.Z(0), device=device, **SAMPLING)


def test_noise_on_the_qnode_is_reported_on_either_side_of_the_transform():
    qnode = qml.QNode(circuit, mixed())
    with pytest.warns(UserWarning, match="acts on nothing"):
        ge.estimate_expvals(qml.add_noise(qnode, readout(qml.counts)), **SAMPLING)()
    for measurement, value in ((qml.expval, 1), (qml.counts, 0.5)):
        noisy = qml.add_noise(ge.estimate_expvals(qnode, **SAMPLING), readout(measurement))
        with pytest.warns(UserWarning, match="follows estimate_expvals"):
            assert abs(noisy() - value) < 0.1
