"""The smallest useful case of each template, on the wires 0, 1, 2, ..."""

import numpy as np
import pennylane as qml

import pl_gradest as ge

_DENSE = np.array([[0.5, 0.3j], [-0.3j, -1.0]])


def _state():
    qml.StatePrep([0.6, -0.8j], 0)
    qml.GlobalPhase(0.3)


def _observables():
    return [qml.X(0) + 0.5 * qml.I(), qml.Hermitian(_DENSE, 0)]


def _estimation():
    plan = ge.plan(1, 0.9, 0.5, repetitions=1)
    return ge.GradientEstimation(qml.RY(0.4, 0), [qml.X(0)], plan)


TEMPLATES = {
    "HadamardTest": lambda: ge.HadamardTest(
        qml.RY(0.4, 0), _observables(), np.array([0.3, 0.7]), 1
    ),
    "ProbabilityOracle": lambda: ge.ProbabilityOracle(_state, _observables(), [[2, 3], [4]], 1),
    "PhaseOracle": lambda: ge.PhaseOracle(qml.CRY(0.8, [2, 1]), 0.7, 0, 1, [], eta=1e-2),
    "GridQFT": lambda: ge.GridQFT([0, 1, 2]),
    "GradientEstimation": _estimation,
}
