"""Derivatives of ``qml.probs``, against backpropagation and the parameter-shift rule."""

import numpy as np
import pennylane as qml
import pytest

import pl_gradest as ge

EPSILON = 0.02
POINT = np.array([0.9, -0.6, 1.3])
MATRIX = np.array([[0.3, 1 - 0.5j], [1 + 0.5j, -1]])
MEASUREMENTS = {
    "one wire": lambda: qml.probs("b"),
    "two wires": lambda: qml.probs(["b", 0]),
    "mixed": lambda: (qml.expval(qml.X(0)), qml.probs([0, "b"]), qml.expval(0.5 * qml.Z("b"))),
    "bases": lambda: (qml.probs(op=qml.Y("b") @ qml.X(0)), qml.probs(op=qml.Hermitian(MATRIX, 0))),
}


def emulator():
    return qml.device("gradest.emulator", seed=1)


def qnodes(measure, data=0.4):
    """The same circuit with our gradient and with an exact one."""

    def circuit(x):
        qml.RX(data, 0)
        qml.RY(x[0], 0)
        qml.CRX(3 * x[1], [0, "b"])
        qml.RY(x[2] + x[0], "b")
        return measure()

    settings = {"diff_method": ge.gradient, "gradient_kwargs": {"epsilon": EPSILON}}
    return qml.QNode(circuit, emulator(), **settings), qml.QNode(
        circuit, qml.device("default.qubit")
    )


def assert_close(found, expected):
    if isinstance(expected, tuple):
        for pair in zip(found, expected, strict=True):
            assert_close(*pair)
    else:
        assert np.shape(found) == np.shape(expected)
        assert np.abs(np.asarray(found) - np.asarray(expected)).max() <= EPSILON


def exact_jacobian(qnode):
    x = qml.numpy.array(POINT)
    if not isinstance(outputs := qnode(x), tuple):
        return qml.jacobian(qnode)(x)
    return tuple(qml.jacobian(lambda x, n=n: qnode(x)[n])(x) for n in range(len(outputs)))


@pytest.mark.filterwarnings("ignore:Using .*probs with a Hermitian")
@pytest.mark.parametrize("name", MEASUREMENTS)
def test_the_jacobian_of_a_qnode(name):
    ours, exact = qnodes(MEASUREMENTS[name])
    assert_close(ge.gradient(ours, EPSILON)(qml.numpy.array(POINT)), exact_jacobian(exact))


@pytest.mark.parametrize("data", [0.4, np.array([0.4, 2.0, -1.0])], ids=["single", "batch"])
@pytest.mark.parametrize("interface", ["autograd", "torch", "jax", "jit"])
def test_as_a_diff_method(interface, data):
    ours, exact = qnodes(lambda: (qml.expval(qml.X(0)), qml.probs("b")), data)
    if interface == "autograd":
        found = exact_jacobian(ours)
    elif interface == "torch":
        torch = pytest.importorskip("torch")
        found = torch.autograd.functional.jacobian(ours, torch.tensor(POINT))
    else:
        jax = pytest.importorskip("jax")
        jacobian = jax.jacobian(ours)
        found = (jax.jit(jacobian) if interface == "jit" else jacobian)(jax.numpy.array(POINT))
    assert_close(found, exact_jacobian(exact))


@pytest.mark.parametrize("data", [0.4, np.array([0.4, 2.0])], ids=["single", "batch"])
def test_a_tape_has_the_layout_of_parameter_shift(data):
    gates = [qml.RX(data, 0), qml.RY(0.9, 0), qml.CRX(1.1, [0, 1])]
    measurements = [qml.probs([1, 0]), qml.expval(qml.Z(1))]
    tape = qml.tape.QuantumScript(gates, measurements, trainable_params=[1, 2])
    tapes, decode = ge.gradient(tape, EPSILON, device=emulator())
    shifted, combine = qml.gradients.param_shift(tape)
    expected = combine(qml.execute(shifted, qml.device("default.qubit")))
    assert_close(decode(qml.execute(tapes, emulator())), expected)


def test_delta_is_shared_among_the_outcomes():
    def queries(*measurements, delta):
        gates = [qml.RY(0.9, 0), qml.CRX(1.1, [0, 1])]
        tape = qml.tape.QuantumScript(gates, measurements, trainable_params=[0, 1])
        with qml.Tracker(device := emulator()) as tracker:
            tapes, decode = ge.gradient(tape, EPSILON, delta, device=device)
            decode(qml.execute(tapes, device))
        return tracker.totals["queries"]

    one = qml.expval(qml.Projector([0, 1], [0, 1]))
    assert queries(qml.probs([0, 1]), delta=0.04) == 4 * queries(one, delta=0.01)
    assert queries(qml.probs(0), delta=0.04) == queries(qml.expval(qml.Z(0) / 2), delta=0.02)


def test_torch_runs_only_the_outcomes_that_the_loss_uses():
    torch = pytest.importorskip("torch")
    ours, exact = qnodes(MEASUREMENTS["two wires"])
    queries = []
    for outcomes in ([2], [0, 1, 2, 3]):
        x = torch.tensor(POINT, requires_grad=True)
        with qml.Tracker(ours.device) as tracker:
            ours(x)[outcomes].mean().backward()
        assert_close(x.grad, exact_jacobian(exact)[outcomes].mean(axis=0))
        queries.append(tracker.totals["queries"])
    assert queries[1] == 4 * queries[0]


def test_a_weight_of_zero_that_is_itself_differentiated_is_not_skipped():
    torch = pytest.importorskip("torch")
    ours, exact = qnodes(lambda: (qml.expval(qml.X(0)), qml.probs("b")))
    x, weight = (torch.tensor(value, requires_grad=True) for value in (POINT, 0.0))
    mean, probabilities = ours(x)
    (slopes,) = torch.autograd.grad(mean + weight * probabilities[0], x, create_graph=True)
    assert_close(torch.autograd.grad(slopes[0], weight)[0], exact_jacobian(exact)[1][0, 0])


@pytest.mark.filterwarnings("ignore:Using .*probs with a Hermitian")
def test_unnamed_wires_and_a_trainable_basis_are_refused():
    with pytest.raises(ValueError, match="on named wires"):
        qml.jacobian(qnodes(qml.probs)[0])(qml.numpy.array(POINT))
    tape = qml.tape.QuantumScript([qml.RY(0.9, 0)], [qml.probs(op=qml.Hermitian(MATRIX.real, 0))])
    with pytest.raises(ValueError, match=r"sets the basis of qml\.probs"):
        ge.gradient(tape, EPSILON)
