import numpy as np
import pennylane as qml
import pytest

import pl_gradest as ge

pytest.importorskip("catalyst")


def test_the_hadamard_test_compiles_with_traced_x():
    @qml.qnode(qml.device("lightning.qubit", wires=2))
    def circuit(x):
        ge.HadamardTest(qml.RY(0.5, 0), [qml.X(0), qml.Z(0)], x, 1)
        return qml.probs(1)

    x = np.array([0.2, 0.3])
    assert np.allclose(qml.qjit(circuit)(x), circuit(x))


def test_the_whole_circuit_compiles_with_a_traced_u():
    plan = ge.plan(1, 0.9, 0.5, repetitions=1)

    @qml.qnode(qml.device("lightning.qubit", wires=7))
    def circuit(angle):
        return qml.probs(ge.GradientEstimation(qml.RY(angle, 0), [qml.X(0)], plan).register_wires)

    assert np.allclose(qml.qjit(circuit)(0.5), circuit(0.5))


def test_estimate_refuses_traced_parameters():
    with pytest.raises(ValueError, match="Cannot differentiate or compile"):
        qml.qjit(lambda angle: ge.estimate(qml.RY(angle, 0), qml.X(0), 0.3).values)(0.5)


def test_the_transform_refuses_to_compile():
    @ge.estimate_expvals(epsilon=0.3)
    @qml.qnode(qml.device("lightning.qubit", wires=12))
    def circuit(angle):
        qml.RY(angle, 0)
        return qml.expval(qml.X(0))

    with pytest.raises(ValueError, match="Cannot differentiate or compile"):
        qml.qjit(circuit)(0.5)
