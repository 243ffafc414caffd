r"""
Figure 1: the probability oracle
================================

The paper's Figure 1 shows the oracle :math:`U_f` with three bits for each of M registers. Here it
is drawn from the gates of a real ``ProbabilityOracle``, and then run.
"""

import numpy as np
import pennylane as qml
from common import QUICK, save
from matplotlib import pyplot
from scipy.linalg import expm

import pl_gradest as ge

BITS, X_MAX, SYSTEM = 3, 2.0, [0, 1]
observables = [qml.X(0) @ qml.X(1), qml.Z(0), qml.Y(0) @ qml.Z(1)]
registers = [[f"x{j + 1}.{bit}" for bit in range(BITS)] for j in range(len(observables))]
index_wires = [wire for register in registers for wire in register]
state_prep = [qml.RY(0.9, 0), qml.CNOT([0, 1]), qml.RX(0.6, 0)]


def oracle():
    return ge.ProbabilityOracle(state_prep, observables, registers, "ancilla", X_MAX)


######################################################################
# The circuit
# -----------
#
# The system is one line, so the basis changes that turn each rotation into an evolution by its
# observable stay inside the circles. A bit that is 1 evolves for a time in proportion to its place
# value. The hollow circle centres the grid on zero.

rows = {wire: -place - place // BITS * 0.5 for place, wire in enumerate(index_wires)}
rows["ancilla"] = min(rows.values()) - 1.6
rows["system"] = rows["ancilla"] - 1.4
colours = {wire: f"C{j}" for j, register in enumerate(registers) for wire in register}
figure, ax = pyplot.subplots(figsize=(10, 5))


def box(column, row, text):
    frame = {"boxstyle": "square,pad=0.45", "facecolor": "white"}
    ax.text(column, rows[row], text, ha="center", va="center", fontsize=12, bbox=frame)


def evolution(column, controls, colour):
    heights = [rows[wire] for wire in controls]
    ax.plot([column] * 2, [max(heights), rows["system"]], color=colour)
    ax.plot([column] * len(heights), heights, "o", color=colour, markersize=7)
    fill = colour if len(controls) == 2 else "white"
    ax.plot(column, rows["system"], "o", color=colour, markerfacecolor=fill, markersize=18)


box(1, "system", r"$U_\psi$")
column, colour = 0, None
for gate in oracle().decomposition():
    if "ancilla" not in gate.wires:
        continue
    column += 1
    if len(gate.wires) == 1:
        box(column, "ancilla", "$H$" if gate.name == "Hadamard" else r"$S^\dagger$")
    else:
        colour = next((colours[w] for w in gate.control_wires if w in colours), colour)
        evolution(column, gate.control_wires, colour)

ax.hlines(list(rows.values()), 0, column + 1, color="black", linewidth=0.8, zorder=0)
ax.hlines(rows["system"], 0, column + 1, color="black", linewidth=2.5, zorder=0)
for j, register in enumerate(registers):
    label = {"ha": "right", "va": "center", "fontsize": 13, "color": f"C{j}"}
    ax.text(-0.2, rows[register[1]], rf"$|x_{j + 1}\rangle$", **label)
    ax.plot([], "o", color=f"C{j}", markersize=11, label=f"evolution by $O_{j + 1}$")
ax.text(-0.2, rows["ancilla"], r"ancilla $|0\rangle$", ha="right", va="center", fontsize=13)
ax.text(
    -0.2, rows["system"], r"system $|0\rangle^{\otimes N}$", ha="right", va="center", fontsize=13
)
ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False, fontsize=12)
ax.axis("off")
save(figure, "figure_1")

######################################################################
# What it computes
# ----------------
#
# With every register in a uniform superposition, one circuit samples all 512 grid points. At each,
# the ancilla should read 1 with probability :math:`f(x) = \frac12 - \frac12 \operatorname{Im}
# \langle\psi| \prod_j e^{-2i x_j O_j} |\psi\rangle`.

SHOTS = 200_000 if QUICK else 2_000_000


@qml.set_shots(SHOTS)
@qml.qnode(qml.device("lightning.qubit", seed=1))
def sampled():
    for wire in index_wires:
        qml.H(wire)
    oracle()
    return qml.probs([*index_wires, "ancilla"])


frequencies = sampled().reshape(8, 8, 8, 2)
measured = frequencies[..., 1] / frequencies.sum(axis=-1)

grid = X_MAX * ((np.arange(8) + 0.5) / 8 - 0.5)
psi = qml.matrix(qml.tape.QuantumScript(state_prep), wire_order=SYSTEM)[:, 0]
factors = [[expm(-2j * x * qml.matrix(op, wire_order=SYSTEM)) for x in grid] for op in observables]
formula = 0.5 - 0.5 * np.einsum("i,aij,bjk,ckl,l->abc", psi.conj(), *factors, psi).imag
error = np.sqrt(np.mean((measured - formula) ** 2))
shot_noise = np.sqrt(np.mean(formula * (1 - formula)) * 512 / SHOTS)
print(f"Root mean square of measured f less the formula: {error:.4f}")
print(f"Expected from the shots alone: {shot_noise:.4f}")
assert 0.85 < error / shot_noise < 1.15

figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
for j in range(3):
    cut = tuple(slice(None) if axis == j else 4 for axis in range(3))
    left.plot(grid, formula[cut], color=f"C{j}", linewidth=0.8)
    left.plot(grid, measured[cut], "o", color=f"C{j}", label=f"along $x_{j + 1}$")
left.set(xlabel="x", ylabel="f", title=f"Measured, and the formula; other x at {grid[4]}")
left.legend()
right.plot([0, 1], [0, 1], "k", linewidth=0.8)
right.plot(formula.ravel(), measured.ravel(), ".", markersize=3)
right.set(xlabel="formula", ylabel="measured", title="All 512 grid points")
save(figure, "figure_1_values")
