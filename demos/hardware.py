r"""
What today's hardware can do
============================

The oracle alone keeps its shape under today's noise. **The whole algorithm needs error rates below
today's**, and this demo finds the rate. It needs the ``plugins`` extra, and no account: every
backend here is a local simulation.

The oracle on a noisy backend
-----------------------------

``FakeManilaV2`` simulates a five-qubit device from its calibration data.
"""

import warnings

import numpy as np
import pennylane as qml
from common import QUICK, save
from matplotlib import pyplot
from qiskit import qasm2, transpile
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2

import pl_gradest as ge

ANGLE = 0.9
state_prep = qml.RY(ANGLE, 0)


def oracle_values(device):
    @qml.set_shots(2000 if QUICK else 20_000)
    @qml.qnode(device)
    def circuit():
        for wire in (2, 3, 4):
            qml.H(wire)
        ge.ProbabilityOracle(state_prep, [qml.X(0)], [[2, 3, 4]], test_wire=1, x_max=3.0)
        return qml.counts(wires=[2, 3, 4, 1])

    counts = circuit()
    table = np.array([counts.get(f"{outcome:04b}", 0) for outcome in range(16)]).reshape(8, 2)
    return table[:, 1] / table.sum(axis=1)


backend = AerSimulator.from_backend(FakeManilaV2(), seed_simulator=1)
noisy = oracle_values(qml.device("qiskit.remote", wires=5, backend=backend, seed_transpiler=1))
x = 3.0 * ((np.arange(8) + 0.5) / 8 - 0.5)
formula = 0.5 + 0.5 * np.sin(2 * x) * np.sin(ANGLE)
print(f"Oracle on FakeManilaV2: largest error in f is {np.abs(noisy - formula).max():.3f}")

######################################################################
# The smallest whole run
# ----------------------
#
# The least that shows the idea: two observables of one qubit, roughly, in one circuit. We count its
# two-qubit gates with all qubits connected, and on the layout of a 156-qubit device.

EPSILON, observables = 0.4, [qml.X(0), qml.Z(0)]
expected = np.array([np.sin(ANGLE), np.cos(ANGLE)])
plan = ge.plan(observables, EPSILON, repetitions=1)
(tape,) = ge.tapes(plan, state_prep, observables)
exported = qasm2.loads(ge.to_openqasm(tape))
circuit = transpile(exported, basis_gates=["u", "cx"], optimization_level=1, seed_transpiler=1)
gates, recent = circuit.count_ops()["cx"], FakeFez()
routed = transpile(exported, recent, optimization_level=1, seed_transpiler=1).count_ops()["cz"]
today = np.median([gate.error for gate in recent.target["cz"].values()])
print(f"\n{plan}\n\nTwo-qubit gates: {gates:,} all-to-all, {routed:,} on FakeFez (counted)")

######################################################################
# Error against noise
# -------------------
#
# Each two-qubit gate now depolarises with some probability, and nothing else is noisy. Each shot is
# a whole run. The work wires should return to zero, so their leak rate shows noise without knowing
# the answer.

RUNS = 20 if QUICK else 400
rates = np.geomspace(1e-6, 1e-2, 3 if QUICK else 9)
misses, errors, leaks = [], [], []
for rate in rates:
    noise = NoiseModel()
    # Qiskit's parameter is 4/3 of the gate error that calibration data report.
    noise.add_all_qubit_quantum_error(depolarizing_error(4 / 3 * rate, 2), "cx")
    simulator = AerSimulator(method="statevector", noise_model=noise, seed_simulator=1)
    shots = simulator.run(circuit, shots=RUNS, memory=True).result().get_memory()
    runs = [{key[::-1]: 1} for key in shots]
    with warnings.catch_warnings(action="ignore", category=ge.NoiseWarning):
        largest = np.array([np.abs(plan.decode(run) - expected).max() for run in runs])
        leaks.append(np.mean([plan.leak_rate(run) for run in runs]))
    misses.append(np.mean(largest > EPSILON))
    errors.append(largest.mean())

print(f"\nMeasured in simulation, {RUNS} runs each:\ngate error  mean error  misses  leak rate")
for row in zip(rates, errors, misses, leaks, strict=True):
    print("{:>10.0e}{:>12.2f}{:>8.2f}{:>11.2f}".format(*row))

needed = 0.05 / routed
print(
    f"\nFor noise to add at most 0.05 to the failure probability, even this run needs a two-qubit "
    f"error of about {0.05 / gates:.0e},\nor {needed:.0e} with routing (computed). The median on "
    f"FakeFez is {today:.0e}: {today / needed:.0f} times too high."
)

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
dense = np.linspace(-1.5, 1.5, 100)
left.plot(dense, 0.5 + 0.5 * np.sin(2 * dense) * np.sin(ANGLE), "k", linewidth=0.8, label="formula")
left.plot(x, noisy, "o", label="FakeManilaV2")
left.set(xlabel="x", ylabel="f(x)", title="The oracle alone")
left.legend()
for values, label in ((errors, "mean error"), (misses, "share that miss ε"), (leaks, "leak rate")):
    right.semilogx(rates, values, ".-", label=label)
right.axvline(today, color="black", linestyle="--", label="FakeFez's median")
right.set(xlabel="two-qubit gate error", title=f"The whole algorithm, M = 2, ε = {EPSILON}")
right.legend()
save(figure, "hardware")
