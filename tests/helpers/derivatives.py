"""Jacobians under each interface, and by finite differences on ``default.qubit``."""

import numpy as np
import pennylane as qml
import pytest
from reference import EMULATOR

import pl_gradest as ge

INTERFACES = ["autograd", "torch", "jax"]


def estimated(circuit, epsilon=0.003, device=None, **options):
    kwargs = {"epsilon": epsilon, "delta": 1e-3, **options}
    device = device or qml.device(EMULATOR, seed=0)
    return qml.QNode(circuit, device, diff_method=ge.gradient, gradient_kwargs=kwargs)


def simulated(circuit):
    return qml.QNode(circuit, qml.device("default.qubit"), diff_method="backprop")


def _as_array(function):
    def stacked(x):
        result = function(x)
        return qml.math.stack(result) if isinstance(result, tuple | list) else result

    return stacked


def jacobian(function, x, interface="autograd"):
    x, function = np.array(x, float), _as_array(function)
    if interface == "autograd":
        return qml.jacobian(function)(qml.numpy.array(x))
    if interface == "torch":
        torch = pytest.importorskip("torch")
        return torch.autograd.functional.jacobian(function, torch.tensor(x)).numpy()
    jax = pytest.importorskip("jax")
    transform = {
        "jax": jax.jacrev,
        "jax forward": jax.jacfwd,
        "jax jit": lambda f: jax.jit(jax.jacrev(f)),
        "jax jit forward": lambda f: jax.jit(jax.jacfwd(f)),
        "jax of jit": lambda f: jax.jacrev(jax.jit(f)),
    }[interface]
    return np.asarray(transform(function)(jax.numpy.array(x)))


def differences(circuit, x, step=1e-5):
    """Backpropagation is itself wrong or undefined for some gates at some values."""
    x, exact = np.array(x, float), _as_array(simulated(circuit))
    steps = step * np.eye(x.size).reshape(-1, *x.shape)
    slopes = np.stack([(exact(x + s) - exact(x - s)) / (2 * step) for s in steps], axis=-1)
    return slopes.reshape(slopes.shape[:-1] + x.shape)


def push_errors_to_the_bound(monkeypatch):
    """Make every estimate miss by nearly its whole tolerance, all in one direction."""
    from pl_gradest.applications.autodiff import jacobians

    plan = jacobians._plan

    def pushed(members, request, *rest):
        sharp = [(tape, {i: t / 12 for i, t in own.items()}) for tape, own in members]
        circuits, decode = plan(sharp, request, *rest)
        errors = [[0.9 * own.get(i, 0) for i in tape.trainable_params] for tape, own in members]
        return circuits, lambda r: [j + e for j, e in zip(decode(r), errors, strict=True)]

    monkeypatch.setattr(jacobians, "_plan", pushed)
