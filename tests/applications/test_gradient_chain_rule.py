"""Epsilon holds for the derivatives that the caller sees, and the caller's graph is left alone.

Most tests push each gate's error to its bound, so that a lost chain rule cannot pass by luck.
"""

import numpy as np
import pennylane as qml
import pytest
from derivatives import INTERFACES, estimated, jacobian, push_errors_to_the_bound, simulated
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pennylane import numpy as pnp
from reference import EMULATOR

import pl_gradest as ge
from pl_gradest.execution.run import plan_jobs

EPSILON = 0.05
SLOPE = -10 * np.sin(3.0)
"""Of ``ten_gates`` at 0.3."""

pytestmark = pytest.mark.filterwarnings("error:pl_gradest")


@pytest.fixture
def worst(monkeypatch):
    push_errors_to_the_bound(monkeypatch)


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def ten_gates(x):
    for _ in range(10):
        qml.RX(x, 0)
    return qml.expval(qml.Z(0))


def one_gate(x):
    qml.RX(x, 0)
    return qml.expval(qml.Z(0))


def assert_at_the_bound(found, expected):
    """Within epsilon, and no more accurate than was asked."""
    assert 0.8 * EPSILON < np.abs(np.asarray(found) - expected).max() < EPSILON


@pytest.mark.parametrize("interface", [*INTERFACES, "jax forward", "jax jit", "jax jit forward"])
def test_factors_inside_and_outside_the_qnode(worst, interface):
    qnode = estimated(ten_gates, EPSILON)
    assert_at_the_bound(jacobian(lambda x: qnode(3 * x), 0.1, interface), 3 * SLOPE)


def test_constants_of_qml_numpy(worst):
    def circuit(x, data):
        qml.RZ(data, 0)
        for _ in range(10):
            qml.RX(x, 0)
        return qml.expval(qml.Hamiltonian(pnp.array([1.0]), [qml.Z(0)]))

    slope = qml.grad(estimated(circuit, EPSILON), argnums=0)(pnp.array(0.3), pnp.array(0.2))
    assert_at_the_bound(slope, SLOPE)


@pytest.mark.parametrize("interface", INTERFACES)
@settings(max_examples=3, phases=[Phase.generate])
@given(st.integers(0, 999))
def test_generated_sharing_against_backpropagation(interface, seed):
    rng = np.random.default_rng(seed)
    mixing = rng.integers(1, 6, (4, 2)) * (rng.random((4, 2)) < 0.7) + np.eye(4, 2)

    def circuit(x):
        angles = qml.math.convert_like(mixing, x) @ x
        qml.RY(angles[0], 0)
        qml.U2(angles[1], angles[2], 1)
        qml.IsingXX(angles[3] + x[0] * x[1], [0, 1])
        return qml.expval(qml.Z(0) @ qml.X(1))

    point = rng.random(2)
    with pytest.MonkeyPatch.context() as patch:
        push_errors_to_the_bound(patch)
        found = jacobian(estimated(circuit, EPSILON), point, interface)
    assert 0.1 * EPSILON < np.abs(found - jacobian(simulated(circuit), point)).max() < EPSILON


def two_costs(x, y):
    for _ in range(10):
        qml.RX(x[0] + y, 0)
    qml.U2(x[1], y, 0)
    return qml.expval(qml.Z(0)), qml.expval(qml.Y(0))


@pytest.mark.parametrize("interface", INTERFACES)
def test_the_jacobian_of_a_qnode_has_the_form_of_parameter_shifts(worst, interface):
    if interface == "autograd":
        array, argnums = pnp.array, {}
    elif interface == "torch":
        torch = pytest.importorskip("torch")
        array, argnums = lambda v: torch.tensor(v, requires_grad=True), {}
    else:
        array, argnums = pytest.importorskip("jax").numpy.array, {"argnums": [0, 1]}
    qnode = qml.QNode(two_costs, qml.device(EMULATOR, seed=0))
    found = ge.gradient(qnode, EPSILON, 1e-3, **argnums)(array([0.3, 0.4]), array(0.1))
    vector = jacobian(lambda v: simulated(two_costs)(v[:2], v[2]), [0.3, 0.4, 0.1])
    assert [[np.shape(part) for part in row] for row in found] == [[(2,), ()]] * 2
    assert_at_the_bound([np.hstack(row) for row in found], vector)


def test_the_jacobian_of_a_qnode_on_fixed_wires():
    qnode = qml.QNode(one_gate, qml.device("lightning.qubit", wires=6, seed=0))
    assert ge.gradient(qnode, epsilon=0.2)(pnp.array(0.5)) == pytest.approx(-np.sin(0.5), abs=0.2)
    with pytest.raises(qml.exceptions.QuantumFunctionError, match="No trainable"):
        ge.gradient(qnode, epsilon=0.2)(0.5)


def test_a_plain_tape_is_differentiated_by_its_own_parameters(worst):
    def circuit(x):
        qml.RY(0.4, 0)
        qml.U2(x[0], x[1], 0)
        return qml.expval(qml.X(0))

    tape = qml.tape.make_qscript(circuit)([0.3, 0.8]).copy(trainable_params=[1, 2])
    _, decode = ge.gradient(tape, EPSILON, device=qml.device(EMULATOR, seed=0))
    assert_at_the_bound(decode([]), jacobian(simulated(circuit), [0.3, 0.8]))


def test_a_transform_that_recombines_results_gets_a_warning():
    def circuit(x):
        qml.RX(x, 0)
        return qml.expval(10 * qml.Z(0) + 10 * qml.Y(0))

    def apart(x):
        return one_gate(x), qml.expval(qml.Y(0))

    with pytest.warns(UserWarning, match="a transform of the QNode"):
        jacobian(qml.transforms.split_non_commuting(estimated(circuit)), 0.3)
    found = jacobian(qml.transforms.split_non_commuting(estimated(apart)), 0.3)
    assert found == pytest.approx([-np.sin(0.3), -np.cos(0.3)], abs=0.003)


@pytest.mark.parametrize("interface", ["autograd", "torch", "jax jit"])
def test_a_circuit_whose_only_trainable_number_pennylane_does_not_see(worst, interface):
    def circuit(x):
        qml.evolve(qml.s_prod(x, qml.X(0)), 5.0)
        return qml.expval(qml.Z(0))

    assert_at_the_bound(jacobian(estimated(circuit, EPSILON), 0.3, interface), SLOPE)


def test_jax_from_outside_a_compiled_function(worst):
    with pytest.warns(UserWarning, match="compiled function"):
        assert_at_the_bound(jacobian(estimated(ten_gates, EPSILON), 0.3, "jax of jit"), SLOPE)


def test_jax_over_a_batch(worst):
    jax = pytest.importorskip("jax")
    qnode, data = estimated(ten_gates, EPSILON), np.array([1.0, 3.0])
    found = jacobian(lambda x: jax.vmap(qnode)(x * data), 0.1, "jax jit")
    assert_at_the_bound(found, -10 * data * np.sin(data))


def test_jax_warns_if_it_cannot_read_the_trace(monkeypatch):
    monkeypatch.setattr("pl_gradest.limits.MAX_CHAIN_RULE_ENTRIES", 0)
    with pytest.warns(UserWarning, match="cannot be read"):
        jacobian(estimated(one_gate), 0.3, "jax")


def test_torch_by_a_tensor_that_is_no_leaf(worst, torch):
    inner = 0.001 * torch.tensor(300.0, requires_grad=True)
    (slope,) = torch.autograd.grad(estimated(ten_gates, EPSILON)(inner), inner)
    assert_at_the_bound(slope, SLOPE)


def test_torch_hooks_fire_once_and_retained_gradients_are_right(torch):
    layer, calls = torch.nn.Linear(1, 1), []
    torch.nn.init.constant_(layer.weight, 0.5)
    torch.nn.init.zeros_(layer.bias)
    layer.register_full_backward_hook(lambda *_: calls.append("module"))
    leaf = torch.ones(1, requires_grad=True)
    inner = layer(leaf)[0]
    inner.retain_grad()
    inner.register_hook(lambda _: calls.append("tensor"))
    inner.grad_fn.register_prehook(lambda _: calls.append("node"))
    leaf.register_hook(lambda _: calls.append("leaf"))
    estimated(one_gate)(inner).backward()
    assert sorted(calls) == ["leaf", "module", "node", "tensor"]
    assert float(inner.grad) == pytest.approx(-np.sin(0.5), abs=0.003)
    assert float(leaf.grad) == float(inner.grad) / 2


@pytest.mark.parametrize("holds_qnode", [False, True])
def test_torch_checkpoints_recompute_once(worst, torch, holds_qnode):
    from torch.utils.checkpoint import checkpoint

    qnode, runs = estimated(ten_gates, EPSILON), []

    def block(x):
        runs.append(x)
        return qnode(30 * x * x) if holds_qnode else 30 * x * x

    x = torch.tensor(0.1, requires_grad=True)
    output = checkpoint(block, x, use_reentrant=False)
    (output if holds_qnode else qnode(output)).backward()
    assert len(runs) == 2
    assert_at_the_bound(x.grad, 6 * SLOPE)


@pytest.mark.parametrize("holds_qnode", [False, True])
def test_torch_warns_at_a_reentrant_checkpoint(torch, holds_qnode):
    from torch.utils.checkpoint import checkpoint

    qnode, x = estimated(one_gate), torch.tensor(1.0, requires_grad=True)
    output = checkpoint(qnode if holds_qnode else torch.clone, x / 2, use_reentrant=True)
    with pytest.warns(UserWarning, match="(?i)checkpoint"):
        (output if holds_qnode else qnode(output)).backward()
    assert float(x.grad) == pytest.approx(-np.sin(0.5) / 2, abs=0.003)


def test_torch_does_not_unpack_what_the_caller_packed(torch):
    x, unpacked = torch.tensor(0.5, requires_grad=True), []
    with torch.autograd.graph.saved_tensors_hooks(lambda t: t, lambda t: unpacked.append(t) or t):
        inner = torch.sin(x)
    with pytest.warns(UserWarning, match="saved tensors have hooks"):
        estimated(one_gate)(inner).backward()
    assert len(unpacked) == 1


def test_a_torch_layer_after_a_linear_one_with_a_batch(worst, torch):
    def circuit(inputs, weights):
        qml.AngleEmbedding(inputs, range(2))
        qml.BasicEntanglerLayers(weights, range(2), rotation=qml.RY)
        return [qml.expval(qml.Z(0)), qml.expval(qml.X(1))]

    def jacobians(qnode):
        torch.manual_seed(0)
        layers = torch.nn.Linear(3, 2), qml.qnn.TorchLayer(qnode, {"weights": (1, 2)})
        model = torch.nn.Sequential(*layers)
        outputs = model(5 * torch.rand(3, 3)).ravel()
        rows = [torch.autograd.grad(y, [*model.parameters()], retain_graph=True) for y in outputs]
        return np.array([torch.cat([part.ravel() for part in row]) for row in rows])

    assert_at_the_bound(jacobians(estimated(circuit, EPSILON)), jacobians(simulated(circuit)))


def test_delta_is_shared_over_a_batch_and_its_measurements(monkeypatch):
    deltas = []

    def recorded(jobs, options, backend):
        deltas.extend([options.delta] * len(jobs))
        return plan_jobs(jobs, options, backend)

    monkeypatch.setattr("pl_gradest.applications.autodiff.jacobians.plan_jobs", recorded)
    found = jacobian(estimated(lambda x: (one_gate(x), qml.expval(qml.Y(0)))), [0.1, 0.2, 0.3])
    assert found[0] == pytest.approx(np.diag(-np.sin([0.1, 0.2, 0.3])), abs=0.003)
    assert sum(deltas) == pytest.approx(1e-3)


def test_second_derivatives_are_refused(torch):
    x = torch.tensor(0.5, requires_grad=True)
    (slope,) = torch.autograd.grad(estimated(one_gate)(x * x), x, create_graph=True)
    assert slope.item() == pytest.approx(-np.sin(0.25), abs=0.003)
    jax, qnode = pytest.importorskip("jax"), estimated(one_gate, 0.1)
    for second_derivative in (
        slope.backward,
        lambda: qml.grad(ge.gradient(qnode, 0.1))(pnp.array(0.5)),
        lambda: qml.grad(qml.grad(qnode))(pnp.array(0.5)),
        lambda: jax.hessian(qnode)(0.5),
    ):
        with pytest.raises(ValueError, match=r"Cannot differentiate.*For a Hessian") as caught:
            second_derivative()
        assert "diff_method=pl_gradest.gradient" not in str(caught.value)


@pytest.mark.parametrize(
    "name",
    [
        "_C._will_engine_execute_node",
        "autograd.graph.get_gradient_edge",
        "autograd.function.BackwardCFunction",
        "utils.checkpoint.CheckpointFunction",
    ],
)
def test_without_an_internal_of_torch_epsilon_holds_for_each_gate(torch, worst, monkeypatch, name):
    pytest.importorskip("torch.utils.checkpoint")
    x = torch.tensor(0.3, requires_grad=True)
    value = estimated(one_gate, EPSILON)(10 * x)
    monkeypatch.delattr(f"torch.{name}")
    with pytest.warns(UserWarning, match="this release of Torch.*each gate parameter"):
        value.backward()
    assert_at_the_bound(x.grad / 10, SLOPE / 10)


def test_in_a_qnodes_pipeline_it_warns_and_still_gives_the_derivative():
    qnode = qml.QNode(ten_gates, qml.device(EMULATOR, seed=1))
    qnode.compile_pipeline.add_transform(ge.gradient, epsilon=EPSILON / 10)
    with pytest.warns(UserWarning, match="pipeline"):
        assert abs(qnode(pnp.array(0.3)) - SLOPE) < EPSILON
