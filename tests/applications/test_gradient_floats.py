"""Python's own floats as the arguments of a derivative."""

import numpy as np
import pennylane as qml
import pytest
from derivatives import differences, estimated

import pl_gradest as ge


def gate(make):
    def circuit(x):
        qml.RY(0.3, 0)
        make(x)
        return qml.expval(qml.Z(0))

    return circuit


def weighted(x):
    qml.RY(0.3, 0)
    return qml.expval(qml.s_prod(x, qml.Z(0)) + qml.X(0))


CIRCUITS = {
    "angle": gate(lambda x: qml.RY(x, 0)),
    "shared and scaled": gate(lambda x: (qml.RY(x, 0), qml.RX(3 * x, 0))),
    "decomposed": gate(lambda x: qml.Rot(0.1, x, x, 0)),
    "adjoint": gate(lambda x: qml.adjoint(qml.RY(x, 0))),
    "time": gate(lambda x: qml.evolve(qml.X(0) + qml.Y(0), x)),
    "exponent": gate(lambda x: qml.exp(qml.Y(0), 1j * x)),
    "coefficient": gate(lambda x: qml.evolve(qml.s_prod(x, qml.X(0)) + qml.Y(0), 0.5)),
    "Trotter": gate(lambda x: qml.TrotterProduct(qml.X(0) + qml.Y(0), x)),
    "weight": weighted,
}


@pytest.mark.parametrize("name", CIRCUITS)
def test_a_float_argument(name):
    slope = qml.grad(estimated(CIRCUITS[name], 0.05), argnums=0)(0.4)
    assert slope == pytest.approx(differences(CIRCUITS[name], 0.4), abs=0.05)


def test_floats_in_containers_and_in_the_other_ways_to_a_derivative():
    def circuit(x, y):
        qml.RY(x, 0)
        qml.RY(2 * y, 0)
        return qml.expval(qml.Z(0))

    qnode, slopes = estimated(circuit, 0.05), pytest.approx([-np.sin(1), -2 * np.sin(1)], abs=0.05)
    assert qml.grad(qnode, argnums=[0, 1])(0.4, 0.3) == slopes
    assert qml.jacobian(qnode, argnums=[0, 1])(0.4, 0.3) == slopes
    assert qml.grad(lambda pair: qnode(*pair), argnums=0)([0.4, 0.3]) == slopes
    named = qml.grad(lambda values: qnode(values["x"], values["y"]), argnums=0)
    assert list(named({"x": 0.4, "y": 0.3}).values()) == slopes
    assert ge.gradient(qnode, 0.05, argnums=[0, 1])(0.4, 0.3) == slopes
