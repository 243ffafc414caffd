"""Every way to put a trainable number into a gate or a cost gives its derivative, or an error."""

import itertools

import numpy as np
import pennylane as qml
import pytest
from derivatives import INTERFACES, differences, estimated, jacobian, simulated
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pennylane import X, Y, Z
from pennylane import numpy as pnp
from reference import random_hermitian, random_state, word

COST = 0.8 * word("ZZI") - 0.5 * word("XIY") + 0.3 * word("YXZ") + 0.4 * word("IIX")
MATRIX = random_hermitian(1, seed=1)
by, stack, cos, sin = qml.s_prod, qml.math.stack, qml.math.cos, qml.math.sin


def times(number, array):
    return number * qml.math.convert_like(array, number)


def turn(a, b):
    phase = qml.math.exp(1j * b)
    return stack([stack([cos(a) + 0j, -sin(a) * phase]), stack([sin(a) + 0j, cos(a) * phase])])


GATES = {
    "U2": lambda a, b: qml.U2(a, b, 0),
    "CRot": lambda a, b: qml.CRot(a, b, a * b, [0, 1]),
    "exp": lambda a, b: qml.exp(X(0), -0.5j * a) @ qml.exp(2 * Y(1), 1j * b),
    "exp of an imaginary sum": lambda a, b: qml.exp(by(1j * a, X(0)) + 1j * Z(0) @ Y(1), b + 1),
    "exp of a matrix": lambda a, b: qml.exp(qml.Hermitian(MATRIX, 1), 1j * (a - b)),
    "evolve for a time": lambda a, b: qml.evolve(COST, a + 2 * b),
    "evolve by commuting terms": lambda a, b: qml.evolve(by(a, X(0)) + by(b, Z(1) @ Y(2)), 0.7),
    "evolve by other terms": lambda a, b: qml.evolve(
        by(a, X(0)) + Z(0) @ Y(1) + by(b, X(1)), b + 0.7
    ),
    "evolve by a product": lambda a, b: qml.evolve((by(a, X(0))) @ (by(b + 1, Y(1))), 0.7),
    "TrotterProduct": lambda a, b: qml.TrotterProduct(
        by(a, X(0)) + by(b, Z(0) @ Y(1)), 0.7, order=2
    ),
    "ApproxTimeEvolution": lambda a, b: qml.ApproxTimeEvolution(by(a, X(0)) + Y(0), b + 1, 2),
    "CommutingEvolution": lambda a, b: qml.CommutingEvolution(by(a, X(0)) + 0.5 * Y(1), b + 1),
    "SpecialUnitary": lambda a, b: qml.SpecialUnitary(stack([a, b, a * b]), 1),
    "QubitUnitary": lambda a, b: qml.QubitUnitary(turn(a, b), 1),
    "controlled matrix": lambda a, b: qml.ctrl(
        qml.adjoint(qml.QubitUnitary(turn(a, b), 1)), 0, [0]
    ),
    "inverse matrix": lambda a, b: qml.adjoint(qml.QubitUnitary(turn(a, b), 1)),
    "controlled evolution": lambda a, b: qml.ctrl(
        qml.evolve(X(0) + by(a, Z(0)) + 2 * qml.I(0), b), 2
    ),
    "controlled phase": lambda a, b: qml.ctrl(
        qml.evolve(by(a, qml.I(0)) + by(b, X(0)), 0.7), [1, 2]
    ),
    "power": lambda a, b: qml.pow(qml.Rot(a, b, 0.3, 0), -2) @ qml.pow(qml.RX(a, 1), 0.5),
    "power of an evolution": lambda a, b: qml.pow(qml.evolve(by(a, X(0)) + Z(0), b + 0.3), 2),
    "ChangeOpBasis": lambda a, b: qml.change_op_basis(qml.RX(a, 0), qml.IsingZZ(b, [0, 1])),
    "diagonal": lambda a, b: qml.DiagonalQubitUnitary(qml.math.exp(1j * stack([a, -b])), 0),
    "Select": lambda a, b: qml.Select([qml.RX(a, 0), qml.evolve(by(b, Y(0)), 0.7)], control=[1]),
}
COSTS = {
    "square": lambda a, b: qml.Hamiltonian([a, 1], [X(0), Z(0)]) ** 2 + by(b, Y(1)),
    "product": lambda a, b: (by(a, X(0)) + Z(0)) @ (by(b, Y(1)) + by(a, qml.I(1))),
    "nested": lambda a, b: by(a, by(b, X(0)) + COST),
    "imaginary": lambda a, b: by(1j * a, X(0) @ Y(0)) + qml.adjoint(by(b, X(1))),
    "matrix": lambda a, b: qml.Hermitian(times(a, MATRIX) + times(b * b, MATRIX @ MATRIX), 1),
    "weighted matrix": lambda a, b: by(a, qml.Hermitian(MATRIX, 0)) + by(b, qml.Projector([1], 2)),
    "projector": lambda a, b: qml.Projector(stack([cos(a + b), sin(a + b)]), 0),
}
GENERIC = (0.6, -0.9)
ZERO = (0.0, 0.0)
"""Here PennyLane's own decompositions and Pauli sentences drop terms, or are singular."""


def scramble():
    qml.StronglyEntanglingLayers(np.arange(9.0).reshape(1, 3, 3), range(3))


def around(gate):
    def circuit(x):
        scramble()
        gate(x[0], x[1])
        return qml.expval(COST)

    return circuit


def measuring(cost):
    def circuit(x):
        scramble()
        return qml.expval(cost(x[0], x[1]))

    return circuit


def check(circuit, interface, point):
    found = jacobian(estimated(circuit, 0.01), point, interface)
    assert np.abs(found - differences(circuit, point)).max() < 0.01


def cases(table):
    """Each entry at both points, with the interfaces taking turns."""
    turns = itertools.cycle(INTERFACES)
    return [(name, point, next(turns)) for name in table for point in (GENERIC, ZERO)]


@pytest.mark.parametrize(("name", "point", "interface"), cases(GATES))
def test_gates(name, point, interface):
    check(around(GATES[name]), interface, point)


@pytest.mark.parametrize(("name", "point", "interface"), cases(COSTS))
def test_costs(name, point, interface):
    check(measuring(COSTS[name]), interface, point)


@pytest.mark.parametrize(("name", "interface"), [("exp", "torch"), ("TrotterProduct", "autograd")])
def test_numbers_that_a_decomposition_would_hide(name, interface):
    check(around(GATES[name]), interface, GENERIC)


@pytest.mark.parametrize("interface", INTERFACES)
def test_a_state_with_amplitudes_of_zero(interface):
    def circuit(x):
        amplitudes = stack([cos(x[0]) + 0j, sin(x[0]) + 0j, 1j * x[1]])
        qml.AmplitudeEmbedding(amplitudes, [1, 0], pad_with=0.0, normalize=True)
        scramble()
        return qml.expval(COST)

    check(circuit, interface, ZERO)


@pytest.mark.parametrize("name", ["evolve by other terms", "controlled matrix"])
def test_gates_while_compiled(name):
    check(around(GATES[name]), "jax jit", GENERIC)


def test_states_in_mid_circuit_and_allocated_wires():
    def gates(a, b):
        qml.RX(a, 0)
        qml.StatePrep(random_state(2, seed=0), [0, 1])
        qml.StatePrep(stack([cos(b), sin(b)]), 2)
        with qml.allocate(1, state="zero", restored=True) as spare:
            qml.CNOT([0, spare[0]])
            qml.CRY(a * b, [spare[0], 1])
            qml.CNOT([0, spare[0]])

    check(around(gates), "autograd", GENERIC)


def test_the_square_of_a_hamiltonian():
    def circuit(x):
        return qml.expval(qml.Hamiltonian([x, 1], [X(0), Z(0)]) ** 2)

    assert jacobian(estimated(circuit), 2.0) == pytest.approx(4, abs=0.003)


def test_constants_of_qml_numpy_are_not_trained():
    def circuit(x, array=pnp.array):
        qml.BasisState(array([1, 0]), [0, 1])
        qml.QubitUnitary(array(qml.matrix(qml.QFT(range(2)))), range(2))
        qml.evolve(array(0.3) * X(0) + Y(0), array(0.4))
        qml.RX(x[0] - x[1], 0)
        return qml.expval(qml.Hermitian(array(MATRIX), 0))

    expected = differences(lambda x: circuit(x, np.array), GENERIC)
    assert np.abs(jacobian(estimated(circuit), GENERIC) - expected).max() < 0.003


def on_many_wires(a):
    return qml.evolve(by(a, qml.prod(*map(X, range(9)))) + Z(0), 0.5)


REFUSED = {
    "exponent": lambda a, b: qml.pow(Z(0), a),
    "not unitary": lambda a, b: qml.exp(X(0), a),
    "scaled gate": lambda a, b: by(a + 1, X(0)),
    "wide evolution": lambda a, b: on_many_wires(a),
    "wide matrix": lambda a, b: qml.QubitUnitary(times(cos(a), np.eye(32)), range(5)),
    "skipped angles": lambda a, b: qml.FABLE(times(a, np.eye(2)), range(3)),
    "late state": lambda a, b: qml.MottonenStatePreparation(stack([cos(a), sin(a)]), 0),
}


@pytest.mark.parametrize("interface", INTERFACES)
@pytest.mark.parametrize("name", REFUSED)
def test_what_has_no_derivative_is_refused(name, interface):
    with pytest.raises(ValueError, match="cannot differentiate"):
        jacobian(estimated(around(REFUSED[name])), [0.0, 0.0], interface)


ONE_ANGLE = [qml.RX, qml.RY, qml.PhaseShift, qml.CRY, qml.IsingXY, qml.SingleExcitation, qml.PSWAP]
ANGLES = [
    lambda x, i, j: x[i],
    lambda x, i, j: 4 * x[i] - x[j],
    lambda x, i, j: x[i] * x[j],
    lambda x, i, j: sin(3 * x[i]),
    lambda x, i, j: 0.4 + i,
]
WRAPPERS = [
    lambda op, wire: op,
    lambda op, wire: qml.adjoint(op),
    lambda op, wire: qml.ctrl(op, wire, [0]),
    lambda op, wire: qml.pow(op, 2),
]
LAYERS = st.tuples(
    st.sampled_from([*ONE_ANGLE, qml.Rot, qml.U2, qml.U3]),
    st.permutations(range(3)),
    st.lists(st.sampled_from(ANGLES), min_size=3, max_size=3),
    st.sampled_from(WRAPPERS),
)


@pytest.mark.filterwarnings("error:pl_gradest")
@pytest.mark.parametrize("interface", INTERFACES)
@settings(max_examples=4, phases=[Phase.generate])
@given(st.lists(LAYERS, min_size=2, max_size=6), st.booleans(), st.integers(0, 99))
def test_generated_ansaetze_against_backpropagation(interface, layers, trained_cost, seed):
    def circuit(x):
        scramble()
        qml.RY(x[0], 0)
        for kind, wires, angles, wrap in layers:
            values = [angle(x, wires[n], wires[n - 1]) for n, angle in enumerate(angles)]
            wrap(kind(*values[: kind.num_params], wires=wires[: kind.num_wires]), wires[2])
        return qml.expval(COST), qml.expval(by(x[1] if trained_cost else 2.0, Y(0)))

    point = np.random.default_rng(seed).normal(size=3)
    found = jacobian(estimated(circuit, 0.02), point, interface)
    assert 0 < np.abs(found - jacobian(simulated(circuit), point, "autograd")).max() < 0.02
