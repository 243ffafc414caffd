r"""
Training a circuit with all derivatives at once
===============================================

The parameter-shift rule takes about :math:`P / \varepsilon^2` runs of an ansatz for its P
derivatives. ``diff_method=ge.gradient`` takes about :math:`\sqrt P / \varepsilon`. We minimise the
energy of an Ising chain both ways, at the same precision.
"""

from itertools import combinations

import numpy as np
import pennylane as qml
from common import EMULATOR, QUICK, save
from matplotlib import pyplot

import pl_gradest as ge

WIRES, EPSILON, STEPS = 4, 0.05, 15 if QUICK else 40
matrix = qml.matrix(qml.spin.transverse_ising("chain", [WIRES], coupling=1.0, h=0.7))
spectrum = np.linalg.eigvalsh(matrix)

######################################################################
# The ansatz
# ----------
#
# The chain is a model of free fermions. Rotations that are quadratic in those fermions therefore
# lead from :math:`|{+}\rangle^{\otimes N}`, the ground state in a strong field, to the ground state
# that we want. Both states are real, which leaves two rotations for each pair of sites.

rotations = [
    (first + "X" * (j - i - 1) + last, range(i, j + 1))
    for i, j in combinations(range(WIRES), 2)
    for first, last in ("ZY", "YZ")
]
start = qml.numpy.zeros(len(rotations))


def energy(angles):
    for wire in range(WIRES):
        qml.H(wire)
    for angle, (word, wires) in zip(angles, rotations, strict=True):
        qml.PauliRot(angle, word, wires)
    return qml.expval(qml.Hermitian(matrix, range(WIRES)))


######################################################################
# The same precision
# ------------------
#
# We give parameter shifts their best case: the energy is measured in its eigenbasis, so that one
# shot reads all of it. Each derivative is then a mean of bounded outcomes, and a sampling plan
# says how many shots put all P within epsilon with probability 0.95.

half_range = (spectrum[-1] - spectrum[0]) / 2


def runs_for(parameters, method):
    plan = ge.plan(parameters, EPSILON / half_range, method=method)
    if method != "gradient":
        return plan.queries
    # The probes sit inside the ansatz, so every call to the oracle is a run.
    return sum(circuit.shots * circuit.round.oracle_calls for circuit in plan.circuits)


shots = -(-runs_for(start.size, "sampling") // (2 * start.size))
ours = qml.QNode(
    energy,
    qml.device(EMULATOR, seed=1),
    diff_method=ge.gradient,
    gradient_kwargs={"epsilon": EPSILON},
)
shifted = qml.QNode(energy, qml.device("default.qubit", seed=1), diff_method="parameter-shift")
exact = qml.QNode(energy, qml.device("default.qubit"))

######################################################################
# Training
# --------
#
# Each device's tracker counts the runs of the ansatz inside the derivatives.


def train(qnode, runs_in):
    optimiser = qml.GradientDescentOptimizer(0.25)
    angles, history = start, [(0, exact(start))]
    for _ in range(STEPS):
        with qml.Tracker(qnode.device) as tracker:
            angles = optimiser.step(qnode, angles)
        history.append((history[-1][0] + runs_in(tracker.totals), exact(angles)))
    return np.transpose(history)


histories = {
    "ge.gradient": train(ours, lambda totals: totals["queries"]),
    "parameter-shift": train(qml.set_shots(shifted, shots), lambda totals: totals["shots"] - shots),
}
for name, (runs, energies) in histories.items():
    print(f"{name:<16} energy {energies[-1]:.4f} after {runs[-1]:>13,.0f} runs (measured)")
print(f"{'ground state':<16} energy {spectrum[0]:.4f}")

######################################################################
# Both reach the ground state, up to the noise in their gradients. Parameter shifts settle a little
# lower: their shots are planned for the largest variance, and near the ground state it is smaller.
#
# The lead in runs grows with the number of parameters. The price is depth: all runs of one gradient
# sit in a single circuit.

figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
for name, (runs, energies) in histories.items():
    left.loglog(runs[1:], energies[1:] - spectrum[0], ".-", label=name)
left.axhline(spectrum[1] - spectrum[0], color="black", linestyle="--", label="first excited state")
left.set(xlabel="runs of the ansatz (measured)", ylabel="energy above the ground state")
left.set(title=f"P = {start.size}", ylim=(1e-6, 1))
left.legend(loc="lower left")
counts = (4 ** np.arange(7)).tolist()
for name, method in (("ge.gradient", "gradient"), ("parameter-shift", "sampling")):
    right.loglog(counts, [runs_for(count, method) for count in counts], ".-", label=name)
right.set(xlabel="parameters P", ylabel="runs for one gradient (computed)", title=f"ε = {EPSILON}")
right.legend()
save(figure, "training")
