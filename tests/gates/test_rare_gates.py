"""Operators that few circuits hold are lowered to the right gates, or refused by name."""

import numpy as np
import pennylane as qml
import pytest
from pennylane.allocation import Allocate, Deallocate
from pennylane.ops import Pow
from reference import EMULATOR

import pl_gradest as ge
from pl_gradest.gates import matrix_of, prepare, rebind


class Opaque(qml.operation.Operation):
    num_wires = 1


def handed_back():
    borrow = Allocate.from_num_wires(1, restored=True)
    return [borrow, Deallocate(borrow.wires), qml.X(borrow.wires)]


REFUSED = {
    "after it was handed back": handed_back,
    "no decomposition and no matrix": lambda: Opaque(0),
    "not unitary": lambda: qml.prod(2 * qml.X(0), *map(qml.X, range(1, 12))),
    "use estimate_expvals": lambda: qml.QNode(lambda: qml.state(), qml.device("default.qubit")),
}


@pytest.mark.parametrize("fault", REFUSED)
def test_it_is_refused_by_name(fault):
    with pytest.raises((TypeError, ValueError), match=fault):
        ge.estimate(REFUSED[fault](), qml.Z(0), 0.1, device=EMULATOR)


def test_too_many_parameters_are_not_bound():
    with pytest.raises(ValueError, match="has 1 parameters, got 2"):
        rebind(qml.RX(0.1, 0), [0.2, 0.3])


def test_a_batch_of_powers_is_each_power():
    angles, exponents = np.array([0.4, 1.1]), np.array([0.5, 3.0])
    for power, wanted in [
        (Pow(qml.RX(0.4, 0), exponents), 0.4 * exponents),
        (Pow(qml.RX(angles, 0), 0.5), angles / 2),
    ]:
        np.testing.assert_allclose(matrix_of(power, [0]), qml.RX(wanted, 0).matrix(), atol=1e-12)


def test_the_root_of_a_wide_evolution_is_taken_only_where_it_is_principal():
    word = qml.prod(*map(qml.X, range(11)))
    gates = prepare([Pow(qml.exp(word, -0.6j), 0.5)])
    tape = qml.tape.QuantumScript(gates, [qml.expval(qml.Z(0))])
    assert qml.device("default.qubit").execute(tape) == pytest.approx(np.cos(0.6))
    with pytest.raises(ValueError, match="limit is 10"):
        prepare([Pow(qml.exp(word, -4j), 0.5)])
