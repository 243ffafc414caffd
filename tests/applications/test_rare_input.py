"""Input that few callers give to gradients and RDMs gets the right value, or an error."""

import numpy as np
import pennylane as qml
import pytest
from pennylane.ops import Pow
from pennylane.tape import QuantumScript
from reference import EMULATOR

import pl_gradest as ge


class Opaque(qml.operation.Operation):
    num_wires = 1


def tape(gate, observable=None, **options):
    observable = qml.Z(0) if observable is None else observable
    return QuantumScript([gate], [qml.expval(observable)], **options)


NOT_DIFFERENTIABLE = {
    "cannot differentiate Opaque": lambda: tape(Opaque(0.3, 0)),
    "complex or a batch": lambda: tape(qml.RX(np.array([0.1, 0.2]), 0)),
    "not Hermitian": lambda: tape(qml.RX(0.1, 0), qml.X(0) + 1j * qml.Z(0), trainable_params=[0]),
    "Remove the shot vector": lambda: tape(qml.RX(0.1, 0), shots=(10, 20)),
    "cannot differentiate Hermitian": lambda: tape(qml.X(0), qml.Hermitian(np.eye(32), range(5))),
    "cannot differentiate RX": lambda: tape(qml.X(0), Pow(qml.RX(0.3, 0), 0.5)),
    "must have norm 1": lambda: tape(qml.StatePrep(np.array([1.0, 1.0]), 0)),
}


@pytest.mark.parametrize("fault", NOT_DIFFERENTIABLE)
def test_a_tape_without_derivatives_is_refused(fault):
    with pytest.raises(ValueError, match=fault):
        ge.gradient(NOT_DIFFERENTIABLE[fault](), 0.1)


def test_a_tape_without_trainable_parameters_needs_no_circuits():
    with pytest.warns(UserWarning, match="no trainable_params"):
        circuits, _ = ge.gradient(tape(qml.RX(0.1, 0), trainable_params=[]), 0.1)
    assert not circuits


def test_trainable_coefficients_are_not_priced_with_gates():
    with pytest.raises(ValueError, match="trainable coefficients"):
        ge.plan(ge.jobs.gradient(tape(qml.RX(0.1, 0), 0.5 * qml.Z(0))), 0.1)


def test_without_hybrid_the_derivative_is_by_the_gates_angle():
    @qml.qnode(qml.device(EMULATOR, seed=1))
    def cost(x):
        qml.RY(3 * x, 0)
        return qml.expval(qml.Z(0))

    found = ge.gradient(cost, 0.02, hybrid=False)(qml.numpy.array(0.3))
    assert found == pytest.approx(-np.sin(0.9), abs=0.02)


def test_an_rdm_names_what_it_does_not_have():
    result = ge.rdm(qml.X(0), 2, 1, 0.1, device=EMULATOR, seed=1)
    with pytest.raises(TypeError, match="Index result"):
        result.observable(0)
    with pytest.raises(ValueError, match="at most k"):
        result.order(2)
    with pytest.raises(ValueError, match="shape of an RDM"):
        result.contract(np.eye(3))


def test_an_rdm_too_large_to_count_is_refused():
    with pytest.raises(ValueError, match="even to price it"):
        ge.jobs.rdm(1000, 4)
    with pytest.raises(ValueError, match="fewer distinct values"):
        ge.plan(ge.jobs.rdm(1500, 2, spins=np.arange(1500), electrons=4), 0.1)
