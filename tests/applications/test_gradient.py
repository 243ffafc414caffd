import numpy as np
import pennylane as qml
import pytest
from derivatives import estimated, jacobian, simulated
from pennylane import numpy as pnp
from pennylane_lightning.lightning_qubit import LightningQubit
from reference import EMULATOR, MARKER, count_marked, spy_on, word

import pl_gradest as ge
from pl_gradest.applications.autodiff import jacobians

COST = 0.8 * word("ZZ") - 0.5 * word("XI") + 0.3 * word("YX") + 4 * qml.I(0)
X = pnp.array(np.random.default_rng(0).normal(size=6))


def plain(x):
    qml.RY(x[0], 0)
    qml.CNOT([0, 1])
    qml.Rot(*x[1:4], wires=1)
    qml.CRX(x[4], [1, 0])
    qml.PhaseShift(x[5], 0)
    qml.GlobalPhase(x[5])
    return qml.expval(COST)


def shared(x):
    for layer in range(4):
        qml.RY(3 * x[0], 0)
        qml.IsingXX(x[1] * x[2], [0, 1])
        qml.RZ(layer * x[0] + 0 * x[3], 1)
    return qml.expval(word("ZX"))


def templates(x):
    qml.BasisState([1, 0], [0, 1])
    qml.StronglyEntanglingLayers(qml.math.reshape(x, (1, 2, 3)), [0, 1])
    qml.ApproxTimeEvolution(COST, x[0], 2)
    qml.SingleExcitation(x[1], [0, 1])
    qml.adjoint(qml.RX)(x[2], 0)
    return qml.expval(qml.Projector([0, 1], [0, 1]))


def evolutions(x):
    qml.StatePrep(qml.math.stack([qml.math.cos(x[0]), qml.math.sin(x[0])]), 0)
    qml.evolve(0.7 * word("XY"), x[1])
    qml.U3(x[2], 2 * x[2], x[3], 0)
    return qml.expval(word("ZX"))


def long_sum(x):
    for wire in range(7):
        qml.RY(x[wire % 6], wire)
    return qml.expval(0.5 * word("XXZIIIZ") - 0.3 * word("ZIIIIXI") + 0.2 * word("ZZZZZZZ"))


def trained_coefficients(x):
    qml.RY(x[0], 0)
    return qml.expval(qml.Hamiltonian([x[1], 2 * x[2]], [qml.X(0), qml.Z(0)]))


def constant_coefficients(x):
    qml.RY(x[0], 0)
    return qml.expval(qml.Hamiltonian(pnp.array([0.3, 0.6]), [qml.X(0), qml.Z(0)]))


def batch_of_inputs(x):
    qml.RX(np.array([0.1, 0.7, 1.3]), 0)
    qml.RY(x[0], 0)
    qml.RX(x[1], 0)
    return qml.expval(qml.Z(0))


def several(x):
    qml.RY(x[0], "a")
    qml.RX(x[1], "a")
    return qml.expval(qml.Z("a")), qml.expval(qml.Y("a")), qml.expval(qml.I("a"))


def backpropagated(circuit):
    return jacobian(simulated(circuit), X)


@pytest.mark.parametrize(
    "circuit",
    [
        plain,
        shared,
        templates,
        evolutions,
        long_sum,
        trained_coefficients,
        constant_coefficients,
        batch_of_inputs,
        several,
    ],
)
def test_against_backpropagation(circuit):
    found, expected = jacobian(estimated(circuit), X), backpropagated(circuit)
    assert found.shape == expected.shape
    assert 0 < np.abs(found - expected).max() < 0.003


def test_an_evolution_by_a_sum_against_finite_differences():
    def circuit(time):
        qml.evolve(COST, time)
        return qml.expval(qml.Z(0))

    exact = qml.QNode(circuit, qml.device("default.qubit"))
    expected = (exact(0.5001) - exact(0.4999)) / 0.0002
    assert qml.grad(estimated(circuit))(pnp.array(0.5)) == pytest.approx(expected, abs=0.003)


def test_epsilon_holds_for_a_parameter_that_many_gates_share():
    def circuit(x):
        for _ in range(20):
            qml.RY(5 * x, 0)
        return qml.expval(qml.Z(0))

    qnode = estimated(circuit, 0.5)
    slopes = [qml.grad(qnode)(pnp.array(x)) for x in (0.01, 0.02, 0.03)]
    assert np.abs(slopes + 100 * np.sin([1, 2, 3])).max() < 0.5


def test_torch_with_shared_parameters():
    torch = pytest.importorskip("torch")
    x = torch.tensor(np.array(X), requires_grad=True)
    estimated(shared)(x).backward()
    assert np.abs(x.grad.numpy() - backpropagated(shared)).max() < 0.003


def test_jax():
    jax = pytest.importorskip("jax")
    slopes = jax.grad(estimated(plain))(jax.numpy.array(np.array(X)))
    assert np.abs(slopes - backpropagated(plain)).max() < 0.003


def test_gate_by_gate_within_the_devices_wires(monkeypatch):
    def circuit(x):
        qml.RX(x[0], 0)
        qml.RY(MARKER, 0)
        qml.RZ(x[1], 0)
        return qml.expval(qml.X(0))

    executed, runs, plan = spy_on(monkeypatch, LightningQubit), [], jacobians.plan_jobs
    monkeypatch.setattr(jacobians, "plan_jobs", lambda *a: runs.extend(found := plan(*a)) or found)
    qnode = estimated(circuit, 0.15, qml.device("lightning.qubit", wires=14, seed=0))
    assert np.abs(qml.grad(qnode)(X) - backpropagated(circuit)).max() < 0.15
    assert sum(count_marked(tape) for tape in executed if tape.shots) == runs[0].plan.queries
    with pytest.raises(ValueError, match="Too few wires"):
        qml.grad(estimated(circuit, 0.15, qml.device("lightning.qubit", wires=1)))(X)


def test_runs_of_the_ansatz_grow_as_the_root_of_the_parameters():
    def runs(count):
        def circuit(x):
            for angle in x:
                qml.RY(angle, 0)
            return qml.expval(qml.Z(0))

        qnode = estimated(circuit, 0.01)
        with qml.Tracker(qnode.device) as tracker:
            qml.grad(qnode)(pnp.ones(count))
        return tracker.totals["queries"]

    assert runs(80) / runs(20) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("optimiser", [qml.GradientDescentOptimizer(0.4), qml.AdamOptimizer(0.2)])
def test_optimisers_lower_the_cost(optimiser):
    qnode, x = estimated(plain, 0.05), X
    for _ in range(15):
        x = optimiser.step(qnode, x)
    assert qnode(x) < qnode(X) - 0.5


def test_a_plain_tape():
    tape = qml.tape.QuantumScript([qml.Rot(0.1, 0.5, 0.3, 0)], [qml.expval(qml.Z(0))])
    tape.trainable_params = [1]
    tapes, decode = ge.gradient(tape, 0.1)
    counts = qml.execute(tapes, qml.device("lightning.qubit", seed=0))
    assert decode(counts) == pytest.approx(-np.sin(0.5), abs=0.1)


def test_what_cannot_be_differentiated_is_refused():
    def probabilities(x):
        qml.RY(x[0], 0)
        return qml.var(qml.Z(0))

    with pytest.raises(ValueError, match=r"Only qml\.expval"):
        qml.jacobian(estimated(probabilities))(X)
    with pytest.raises(TypeError, match="epsilon"):
        qml.grad(qml.QNode(plain, qml.device(EMULATOR), diff_method=ge.gradient))(X)
    with pytest.raises(ValueError, match="Cannot differentiate"):
        qml.jacobian(qml.grad(estimated(plain).update(max_diff=2)))(X)
