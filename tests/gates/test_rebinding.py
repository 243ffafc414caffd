"""Operators are rebuilt with other numbers, and PennyLane is left as it was."""

import subprocess
import sys

import numpy as np
import pennylane as qml
import pytest
from scipy.linalg import expm

import pl_gradest as ge
from pl_gradest.gates import batch_member, rebind
from pl_gradest.gates.parameters import all_parameters, map_parameters

X, Y, Z = qml.X, qml.Y, qml.Z


def evolution(time):
    return qml.evolve(0.3 * X(0) + 0.4 * Z(0) @ Z(1), time)


class Turn(qml.operation.Operation):
    def __init__(self, angle):
        super().__init__(angle, wires=0)

    @staticmethod
    def compute_decomposition(angle, wires):
        return [qml.RY(angle, wires)]


HOLDERS = {
    "evolve": evolution,
    "exp": lambda t: qml.exp(t * X(0), -0.5j),
    "adjoint": lambda t: qml.adjoint(evolution(t)),
    "ctrl": lambda t: qml.ctrl(evolution(t), 2, control_values=0),
    "pow": lambda t: qml.pow(evolution(t), 2),
    "prod": lambda t: qml.RX(0.2, 0) @ evolution(t) @ qml.RY(2 * t, 1),
    "Hamiltonian": lambda t: qml.Hamiltonian([t, 0.2], [qml.RX(2 * t, 0), 3 * Z(1)]),
    "controlled matrix": lambda t: qml.ControlledQubitUnitary(
        expm(1j * t * X(0).matrix()), [1, 0], control_values=[0]
    ),
    "change of basis": lambda t: qml.change_op_basis(qml.RX(t, 0), evolution(2 * t)),
    "Trotter": lambda t: qml.TrotterProduct(t * X(0) + 0.2 * Z(0), 2 * t),
    "sequence": lambda t: qml.ControlledSequence(qml.adjoint(evolution(t)), [2]),
    "Select": lambda t: qml.Select([evolution(t), qml.RX(2 * t, 0)], [2]),
    "Reflection": lambda t: qml.Reflection(evolution(t), 2 * t),
    "GQSP": lambda t: qml.GQSP(evolution(t), np.full((3, 2), t), 2),
    "QPE": lambda t: qml.QuantumPhaseEstimation(qml.RX(t, 0) @ qml.RY(2 * t, 1), None, [2]),
    "QDrift": lambda t: qml.QDrift(t * X(0) + 0.2 * Z(0), 2 * t, n=3, seed=1),
    "Qubitization": lambda t: qml.Qubitization(qml.dot([t, 0.2], [X(0), Z(1)]), [2]),
    "PrepSelPrep": lambda t: qml.PrepSelPrep(qml.dot([t, 0.2], [X(0), Z(1)]), [2]),
    "QSVT": lambda t: qml.QSVT(qml.RX(t, 0), [qml.RZ(2 * t, 0), qml.RZ(0.1, 0)]),
    "amplification": lambda t: qml.AmplitudeAmplification(evolution(t), qml.RZ(2 * t, 0)),
    "AngleEmbedding": lambda t: qml.AngleEmbedding([t, 0.1], [0, 1], "Y"),
    "our template": lambda t: ge.HadamardTest(evolution(t), Z(0), [2 * t], 2),
    "a class of the caller's": Turn,
}


def matrix(op):
    return qml.matrix(op, wire_order=range(3))


@pytest.mark.parametrize("case", HOLDERS)
def test_rebinding_equals_building_anew(case):
    op, wanted = HOLDERS[case](0.3), HOLDERS[case](0.8)
    numbers = iter(all_parameters(wanted))
    with qml.queuing.AnnotatedQueue() as queue:
        rebuilt = [rebind(op, wanted.data), map_parameters(op, lambda _: next(numbers))]
    assert not queue.queue
    for new in rebuilt:
        assert np.allclose(matrix(new), matrix(wanted))
    assert np.allclose(matrix(op), matrix(HOLDERS[case](0.3)))
    assert rebind(op, op.data) is op


def test_the_coefficients_of_a_generator_are_reached():
    doubled = map_parameters(evolution(0.5), lambda value: 2 * value)
    assert all_parameters(doubled) == [1.0, 0.6, 0.8]


@pytest.mark.parametrize("case", ["evolve", "exp", "adjoint", "ctrl", "pow", "prod"])
def test_members_of_a_batch(case):
    member = batch_member(HOLDERS[case](np.array([0.3, 0.8])), 1)
    assert np.allclose(matrix(member), matrix(HOLDERS[case](0.8)))


UNCHANGED = """
import sys
import pennylane as qml
import pennylane_lightning.lightning_qubit

def theirs(value):
    return not getattr(value, "__module__", "").startswith("pl_gradest")

def contents(name, value):
    if isinstance(value, type):
        return {(name, key): id(v) for key, v in vars(value).items() if not key.startswith("__")}
    if callable(value) and hasattr(value, "dispatch") and hasattr(value, "registry"):
        return {(name, kind): id(rule) for kind, rule in value.registry.items() if theirs(kind)}
    return {name: id(value)} if callable(value) else {}

def snapshot(modules):
    found = {}
    for module in modules:
        for name, value in list(vars(sys.modules[module]).items()):
            found.update(contents((module, name), value))
    return found

modules = [name for name in sys.modules if name.startswith("pennylane")]
before = snapshot(modules)
import pl_gradest
changed = before.items() ^ snapshot(modules).items()
assert not changed, changed
"""


def test_importing_the_package_changes_nothing_in_pennylane():
    """No function, class attribute or dispatch rule, apart from rules for our own classes."""
    run = subprocess.run([sys.executable, "-c", UNCHANGED], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
