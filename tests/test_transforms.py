import numpy as np
import pennylane as qml
import pytest
from reference import EMULATOR, exact, two_qubits, word

import pl_gradest as ge

SHAPES = {
    "one": lambda: qml.expval(qml.X("a")),
    "tuple of one": lambda: (qml.expval(qml.X("a")),),
    "tuple": lambda: (qml.expval(qml.X("a")), qml.expval(qml.Z("a"))),
    "list": lambda: [qml.expval(qml.X("a")), qml.expval(qml.I("a"))],
    "dict": lambda: {"x": qml.expval(qml.X("a")), "z": qml.expval(2 * qml.Z("a"))},
}


def rotated(measure=SHAPES["one"], device=EMULATOR, **options):
    @qml.qnode(qml.device(device), **options)
    def circuit(angle):
        qml.RY(angle, "a")
        return measure()

    return circuit


@pytest.mark.parametrize("angle", [0.5, np.array([0.5]), np.array([0.1, 0.9, 2.0])])
@pytest.mark.parametrize("shape", SHAPES)
def test_values_come_in_the_qnodes_shape(shape, angle):
    estimated = ge.estimate_expvals(rotated(SHAPES[shape]), 0.05, 0.001, seed=1)(angle)
    values, structure = qml.pytrees.flatten(estimated)
    expected, wanted = qml.pytrees.flatten(rotated(SHAPES[shape], "default.qubit")(angle))
    assert structure == wanted
    assert np.shape(values) == np.shape(expected)
    assert np.allclose(values, expected, rtol=0, atol=0.05)


def test_the_transform_and_estimate_agree_for_one_seed():
    words = [word("XX"), word("ZI")]

    @ge.estimate_expvals(epsilon=0.2, seed=5)
    @qml.set_shots(7)
    @qml.qnode(qml.device("lightning.qubit", wires=30), diff_method="best")
    def circuit():
        two_qubits()
        return [qml.expval(op) for op in words]

    assert np.array_equal(circuit(), ge.estimate(two_qubits, words, 0.2, seed=5).values)
    assert np.abs(circuit() - exact(two_qubits, words, [0, 1])).max() < 0.2


def test_the_original_qnode_is_unchanged():
    circuit = rotated(device="lightning.qubit", diff_method="adjoint")
    assert ge.estimate_expvals(circuit, 0.3, seed=0)(0.5) == pytest.approx(np.sin(0.5), abs=0.3)
    assert circuit(0.5) == pytest.approx(np.sin(0.5))
    assert circuit.diff_method == "adjoint"


def test_a_tape_gives_tapes_for_any_device():
    tape = qml.tape.QuantumScript([qml.RY(0.5, "a")], [qml.expval(qml.X("a"))])
    tapes, decode = ge.estimate_expvals(tape, epsilon=0.1)
    counts = qml.execute(tapes, qml.device("default.qubit", seed=1))
    assert decode(counts) == pytest.approx(np.sin(0.5), abs=0.1)


def test_it_draws():
    assert "GradientEstimation" in qml.draw(ge.estimate_expvals(rotated(), 0.3))(0.5)


@pytest.mark.parametrize("measure", [qml.counts, qml.sample, qml.state])
def test_other_measurements_are_refused(measure):
    with pytest.raises(ValueError, match=r"Only qml\.expval"):
        ge.estimate_expvals(rotated(measure), 0.1)(0.5)


def test_bad_options_fail_at_once():
    with pytest.raises(ValueError, match="epsilon"):
        ge.estimate_expvals(rotated(), epsilon=-1)
    with pytest.raises(TypeError, match="max_wire"):
        ge.estimate_expvals(rotated(), epsilon=0.1, max_wire=3)


def test_autograd_gets_an_error_and_not_a_zero():
    circuit = ge.estimate_expvals(rotated(), 0.1, seed=0)
    assert circuit(qml.numpy.array(0.5)) == pytest.approx(np.sin(0.5), abs=0.1)
    with pytest.raises(ValueError, match="Cannot differentiate"):
        qml.grad(circuit)(qml.numpy.array(0.5))


def test_jax_gets_an_error_and_not_a_zero():
    jax = pytest.importorskip("jax")
    circuit = ge.estimate_expvals(rotated(), 0.1, seed=0)
    assert circuit(jax.numpy.array(0.5)) == pytest.approx(np.sin(0.5), abs=0.1)
    with pytest.raises(ValueError, match="Cannot differentiate"):
        jax.grad(circuit)(0.5)


def test_torch_gets_an_error_and_not_a_zero():
    torch = pytest.importorskip("torch")
    angle = torch.tensor(0.5, requires_grad=True)
    value = ge.estimate_expvals(rotated(), 0.1, seed=0)(angle)
    assert value.item() == pytest.approx(np.sin(0.5), abs=0.1)
    with pytest.raises(ValueError, match="Cannot differentiate"):
        (value + angle).backward()


def test_the_wrong_order_of_decorators_is_refused():
    with pytest.raises(TypeError, match=r"above the @qml\.qnode"):
        ge.estimate_expvals(epsilon=0.1)(rotated().func)
