"""Runs with a ``PauliEvolutionGate`` that an earlier release read otherwise. These never change.

``fixtures/checkpoints_evolutions.json`` holds each one's checkpoint after its first circuit, and
its values. Release 0.2.0 wrote those named "default", and release 0.3.0 those named "chosen".
"""

from functools import partial

import pennylane as qml
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import LieTrotter

import pl_gradest as ge

OPTIONS = {"method": "sampling", "device": "default.qubit", "seed": 3}


def evolution(synthesis, time):
    circuit = QuantumCircuit(1)
    circuit.append(PauliEvolutionGate(SparsePauliOp(["X", "Z"]), time, synthesis=synthesis), [0])
    return circuit


def in_state(synthesis, **options):
    observables = [qml.X(0), qml.Y(0), qml.Z(0)]
    return ge.estimate(iter([evolution(synthesis, 1.0)]), observables, 0.05, **OPTIONS | options)


def in_dynamics(synthesis, **options):
    job = partial(evolution, synthesis), qml.Z(0), qml.Z(0), [1.0, 2.0]
    return ge.correlations(qml.RY(0.4, 0), *job, 0.1, **OPTIONS | options)


JOBS = {
    f"{name}, {run.__name__}": partial(run, synthesis)
    for name, synthesis in [("default", None), ("chosen", LieTrotter(reps=2))]
    for run in (in_state, in_dynamics)
}
