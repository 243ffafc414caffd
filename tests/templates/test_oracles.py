"""What each template computes, against matrices."""

import itertools

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import exact, grid, matrix_of, overlap, random_hermitian, state_of, two_qubits, word

import pl_gradest as ge

OBSERVABLES = [
    word("XY"),
    0.4 * word("ZI") + 0.7 * word("XX") - 0.3 * qml.I(),
    qml.Hermitian(random_hermitian(2, 1), [1, 0]),
    qml.Projector([1, 0], [0, 1]),
]
MATRICES = [matrix_of(op, [0, 1]) for op in OBSERVABLES]
STATE = state_of(two_qubits, [0, 1])


def probability(x, part="imag", state_prep=two_qubits, **options):
    @qml.qnode(qml.device("default.qubit"), **options)
    def circuit(x):
        ge.HadamardTest(state_prep, OBSERVABLES, x, "test", part)
        return qml.probs("test")

    return circuit(x)[..., 1]


@given(st.lists(st.floats(-3, 3), min_size=4, max_size=4), st.sampled_from(["real", "imag"]))
def test_hadamard_test_gives_f(x, part):
    expected = (1 - getattr(overlap(STATE, MATRICES, x), part)) / 2
    assert probability(x, part) == pytest.approx(expected)


def test_hadamard_test_broadcasts():
    x = np.random.default_rng(0).normal(size=(4, 4))
    assert np.allclose(probability(x), [(1 - overlap(STATE, MATRICES, row).imag) / 2 for row in x])


def slopes_at_zero(interface, function, size):
    if interface == "autograd":
        return qml.grad(function)(qml.numpy.zeros(size))
    if interface == "jax":
        jax = pytest.importorskip("jax")
        return jax.grad(function)(jax.numpy.zeros(size))
    torch = pytest.importorskip("torch")
    return torch.autograd.functional.jacobian(function, torch.zeros(size, dtype=torch.float64))


@pytest.mark.parametrize("diff_method", ["backprop", "parameter-shift"])
@pytest.mark.parametrize("interface", ["autograd", "jax", "torch"])
def test_derivatives_in_x_and_in_u(interface, diff_method):
    in_x = slopes_at_zero(interface, lambda x: probability(x, diff_method=diff_method), 4)
    assert np.allclose(in_x, exact(two_qubits, OBSERVABLES, [0, 1]), atol=1e-5)

    def in_angle(angle):
        x = [0.1, 0.2, 0.3, 0.4]
        return probability(x, "imag", lambda: qml.RY(angle[0] + 0.5, 0), diff_method=diff_method)

    expected = (in_angle([1e-2]) - in_angle([-1e-2])) / 2e-2
    assert np.allclose(slopes_at_zero(interface, in_angle, 1), expected, atol=1e-4)


def test_probability_oracle_gives_f_at_each_grid_point():
    registers, x_max = [["a", "b"], ["c"], ["d", "e"], ["f"]], np.array([1.0, 0.7, 2.0, 0.4])
    index = [wire for register in registers for wire in register]

    @qml.qnode(qml.device("lightning.qubit"))
    def circuit():
        for wire in index:
            qml.H(wire)
        ge.ProbabilityOracle(two_qubits, OBSERVABLES, registers, "test", x_max)
        return qml.probs([*index, "test"])

    points = itertools.product(*(grid(len(register)) for register in registers))
    expected = [(1 - overlap(STATE, MATRICES, x_max * k).imag) / 2 for k in points]
    assert np.allclose(circuit()[1::2] * 2 ** len(index), expected)


@pytest.mark.parametrize(("tau", "eta"), [(0.3, 1e-3), (-7.5, 1e-8), (0.0, 1e-6)])
def test_phase_oracle_gives_the_phase_within_eta(tau, eta):
    oracle = ge.ProbabilityOracle(two_qubits, OBSERVABLES[:2], [["a", "b"], ["c"]], "test")

    @qml.qnode(qml.device("default.qubit", wires=["signal", "test", 0, 1, "a", "b", "c"]))
    def circuit():
        for wire in "abc":
            qml.H(wire)
        ge.PhaseOracle(oracle, tau, "signal", eta=eta)
        return qml.state()

    points = itertools.product(grid(2), grid(1))
    expected = [np.exp(-1j * tau * overlap(STATE, MATRICES[:2], k).imag) for k in points]
    assert np.abs(circuit()[:8] * np.sqrt(8) - expected).max() <= eta


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_grid_qft_is_the_papers_transform(bits):
    expected = np.exp(2j * np.pi * 2**bits * np.outer(grid(bits), grid(bits))) / 2 ** (bits / 2)
    assert np.allclose(qml.matrix(ge.GridQFT(range(bits)), wire_order=range(bits)), expected)


SLOPES = np.array([0.62, -0.35])


def bits_of(registers, x_max):
    """For each bit: its wire, its component, and x's change if it is 1 rather than one half."""
    for component, register in enumerate(registers):
        for place, wire in enumerate(register):
            yield wire, component, x_max[component] / 2 ** (place + 2)


def own_probability_oracle(registers, x_max):
    """f(x) = (1 + sin(2 SLOPES.x)) / 2"""
    qml.RY(np.pi / 2, "t")
    for wire, component, half_step in bits_of(registers, x_max):
        qml.PauliRot(-2 * SLOPES[component] * half_step, "ZY", [wire, "t"])


def own_phase_oracle(registers, x_max, power):
    """f(x) = SLOPES.x"""
    for wire, component, half_step in bits_of(registers, x_max):
        qml.RZ(2 * power * SLOPES[component] * half_step, wire)


@pytest.mark.parametrize(
    "make",
    [
        lambda plan: ge.GradientEstimation.from_probability_oracle(
            own_probability_oracle, plan, "t"
        ),
        lambda plan: ge.GradientEstimation.from_phase_oracle(own_phase_oracle, plan),
    ],
)
def test_gradient_of_an_oracle_of_your_own(make):
    plan = ge.plan(2, [0.1, 0.2])

    @qml.set_shots(plan.shots)
    @qml.qnode(qml.device("lightning.qubit", seed=1))
    def circuit():
        return qml.sample(wires=make(plan).register_wires)

    assert (np.abs(plan.decode(circuit()) - SLOPES) < [0.1, 0.2]).all()


@pytest.mark.parametrize(
    ("make", "match"),
    [
        (lambda: ge.HadamardTest(two_qubits, [qml.X(0)], [0.1], 1), "test_wire"),
        (lambda: ge.HadamardTest(two_qubits, [qml.X(0)], [0.1, 0.2], 2), "x must"),
        (lambda: ge.HadamardTest(two_qubits, [1j * qml.X(0)], [0.1], 2), "not Hermitian"),
        (lambda: ge.ProbabilityOracle(two_qubits, [qml.X(0)], [[1]], 2), "registers"),
        (lambda: ge.PhaseOracle(qml.H(0), 1.0, "s"), "test_wire"),
        (lambda: ge.GradientEstimation(two_qubits, [2 * qml.X(0)], ge.plan(1, 0.1)), "other obs"),
        (lambda: ge.GradientEstimation(two_qubits, [qml.X(0)], ge.plan(1, 0.1), [5]), "few wires"),
    ],
)
def test_bad_arguments_are_named(make, match):
    with pytest.raises(ValueError, match=match):
        make()
