"""The calls for which release 0.2.0 wrote ``fixtures/checkpoints_v1.json``. They never change."""

import numpy as np
import pennylane as qml
from pennylane import X, Y, Z

import pl_gradest as ge

EMULATOR = "gradest.emulator"
WORDS = [X(0) @ X(1), Z(0), Y(0) @ Y(1)]
MATRIX = qml.Hermitian([[1, 0.3j], [-0.3j, -0.6]], 1)


def state():
    qml.RY(0.7, 0)
    qml.CNOT([0, 1])
    qml.RX(0.4, 1)


def chain(sites):
    bonds = [0.5 * Z(n) @ Z(n + 1) for n in range(sites - 1)]
    return qml.sum(*bonds, *(0.3 * X(n) for n in range(sites)))


def estimate(observables, epsilon, state_prep=state, **fixed):
    return lambda **kept: ge.estimate(state_prep, observables, epsilon, **fixed, **kept).values


def rdm(k, epsilon, modes=2, **fixed):
    return lambda **kept: ge.rdm(state, modes, k, epsilon, **fixed, **kept).values


def means(**fixed):
    coins, rows = (
        qml.StatePrep(np.sqrt([0.1, 0.2, 0.3, 0.4]), [0, 1]),
        [[0, 0, 1, 1], [-1, 2, 0, 1]],
    )
    return lambda **kept: ge.means(coins, rows, 0.3, **fixed, **kept).values


def correlations(sites, times, **fixed):
    job = state, chain(sites), X(0), X(0), times, 0.4
    return lambda **kept: ge.correlations(*job, **fixed, **kept).values


def transform(earlier=lambda qnode: qnode, **fixed):
    def circuit(angle):
        qml.RY(angle, 0)
        qml.CNOT([0, 1])
        return qml.expval(X(0) @ X(1)), qml.expval(Z(0)), qml.expval(X(1))

    def run(**kept):
        qnode = earlier(qml.QNode(circuit, qml.device("lightning.qubit", wires=8)))
        return np.array(ge.estimate_expvals(qnode, 0.4, **fixed, **kept)(0.6))

    return run


LONG_SUM = chain(8) + qml.sum(*(np.cos(n) ** 3 * Y(n) @ X(n + 1) for n in range(7)))
JOBS = {
    "gradient": estimate(WORDS, 0.3, max_wires=8),
    "gradient_narrowed": estimate([*WORDS, X(0), Z(1), Y(0), X(1)], 0.3),
    "gradient_emulator": estimate(WORDS, 0.3, device=EMULATOR, max_wires=9, repetitions=3),
    "gradient_rounds": estimate(WORDS, 0.05, device=EMULATOR, max_register_qubits=4),
    "gradient_involutions": estimate(
        [MATRIX, X(0) + 0.5 * Z(0) @ Z(1) + Y(1), qml.Projector([0, 1], [0, 1])],
        0.2,
        qml.StatePrep([0.6, 0, 0, -0.8j], [0, 1]),
        device=EMULATOR,
    ),
    "gradient_sum": estimate([chain(8)], 0.1, device=EMULATOR),
    "families": estimate([qml.probs(wires=[0, 1])], 0.1, device=EMULATOR),
    "complex_gradient": estimate([qml.density_matrix([0, 1])], 0.1, device=EMULATOR),
    "complex_sampling": estimate([qml.density_matrix([0, 1])], 0.2, method="sampling"),
    "complex_amplitude": estimate([qml.density_matrix([0])], 0.3, method="amplitude"),
    "complex_shadows": estimate([qml.density_matrix([0])], 0.4, method="shadows"),
    "sum_sampling": estimate([chain(4) + 0.2 * Y(0) @ Y(1) + X(1) @ Z(2)], 0.2, method="sampling"),
    "long_sum_sampling": estimate([LONG_SUM, Z(0)], 0.3, method="sampling"),
    "long_sum_gradient": estimate([chain(8)], 0.5, device=EMULATOR, max_wires=14),
    "amplitude": estimate(WORDS, 0.3, method="amplitude"),
    "shadows": estimate(WORDS, 0.4, method="shadows"),
    "hybrid": estimate(
        [*(Z(n) for n in range(6)), X(0), Y(0)],
        [0.6] * 6 + [0.01] * 2,
        method="hybrid",
        device=EMULATOR,
    ),
    "auto": estimate(WORDS, 0.3, method="auto", device="default.qubit"),
    "batch": estimate([X(0), Z(0)], 0.3, qml.RY(np.array([0.2, 0.9]), 0), method="sampling"),
    "rdm": rdm(1, 0.1, device=EMULATOR),
    "rdm_order_2": rdm(2, 0.2, 4, device=EMULATOR, real=True),
    "rdm_amplitude": rdm(1, 0.3, method="amplitude"),
    "rdm_sampling": rdm(1, 0.3, method="sampling"),
    "means": means(device=EMULATOR),
    "means_sampling": means(method="sampling"),
    "correlations": correlations(2, [0.3, 0.8], device=EMULATOR),
    "correlations_product_formula": correlations(7, [0.2], device=EMULATOR),
    "correlations_sampling": correlations(7, [0.1, 0.2], method="sampling"),
    "transform": transform(),
    "transform_split": transform(qml.transforms.split_non_commuting, method="sampling"),
}
