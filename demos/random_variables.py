r"""
Means of random variables, and the lower bound
==============================================

A sample oracle prepares a distribution p as amplitudes. Many random variables on it are the rows of
a matrix A, and their means are :math:`Ap`.

A distribution function
-----------------------

The indicators of "outcome at most k" give the whole distribution function.
"""

import numpy as np
import pennylane as qml
from common import EMULATOR, QUICK, save
from matplotlib import pyplot
from scipy import linalg, stats

import pl_gradest as ge

BITS = 4 if QUICK else 7
size, wires = 2**BITS, range(BITS)
chances = stats.betabinom.pmf(np.arange(size), size - 1, 2, 5)


def sample_oracle(chances):
    qml.StatePrep(np.sqrt(chances), wires, normalize=True)
    qml.CRY(1.0, [0, "garbage"])  # an oracle may leave other wires entangled


cumulative = ge.means(lambda: sample_oracle(chances), np.tri(size), 0.01, device=EMULATOR, seed=1)
error = np.abs(cumulative.values - np.cumsum(chances)).max()
print(f"Distribution function: largest error {error:.4f}, {cumulative.queries:,} queries")
assert error < 0.01

######################################################################
# The hard instance
# -----------------
#
# Corollary 3 of the paper shows that about :math:`\sqrt M / \varepsilon` queries are needed, for
# :math:`\varepsilon < 1 / (3 \sqrt M)` and a matrix of signs. The idea shows with a Hadamard
# matrix. Hide M signs b in a nearly uniform distribution, :math:`p = (1 + \gamma b) / M`. The rows
# are orthogonal, so means within epsilon give :math:`\gamma b` to within
# :math:`\sqrt M \varepsilon` in root mean square. For :math:`\gamma = 3 \sqrt M \varepsilon` that
# reveals most signs, and M signs of that faintness take about :math:`M / \gamma` queries.

hadamard = linalg.hadamard(size)
epsilon = 0.1 / np.sqrt(size)
faintness = 3 * np.sqrt(size) * epsilon
signs = np.random.default_rng(0).permutation([1, -1] * (size // 2))
hidden = (1 + faintness * signs) / size

hard = ge.means(lambda: sample_oracle(hidden), hadamard, epsilon, device=EMULATOR, seed=1)
recovered = (hadamard @ hard.values - 1) / faintness
print(f"Hard instance: {(np.sign(recovered) == signs).sum()} of {size} signs recovered")
print(
    f"{hard.queries:,} queries, which is {hard.queries * epsilon / size**0.5:.1f} sqrt(M)/epsilon"
)
assert np.sqrt(np.mean((recovered - signs) ** 2)) < 1 / 3
assert np.mean(np.sign(recovered) == signs) > 8 / 9

######################################################################
# All these variables commute, so plain sampling reads them together and does well until epsilon
# is small.

figure, axes = pyplot.subplots(1, 3, figsize=(13, 4), layout="constrained")
axes[0].plot(np.cumsum(chances), "k", linewidth=0.8, label="exact")
axes[0].plot(cumulative.values, ".", markersize=4, label="estimated")
axes[0].set(xlabel="outcome k", title="Distribution function")
axes[0].legend()
axes[1].scatter(np.arange(size), recovered, c=np.where(signs > 0, "C3", "C0"), s=12)
axes[1].set(xlabel="outcome k", ylabel="estimate of b", title="Hidden signs: + red, − blue")
parities = [qml.pauli.PauliWord({w: "Z" for w in wires if k >> w & 1}) for k in range(1, size)]
epsilons = np.geomspace(0.3, 1e-4, 8)
for method in ("gradient", "sampling"):
    costs = [ge.plan(parities, each, method=method).queries for each in epsilons]
    axes[2].loglog(epsilons, costs, ".-", label=method)
valid = np.array([1 / (3 * np.sqrt(size)), 1e-4])
axes[2].loglog(valid, np.sqrt(size) / valid, "k--", label="√M/ε, the lower bound's slope")
axes[2].set(xlabel="ε", ylabel="queries (computed)", title=f"Hard instance, M = {size}")
axes[2].legend()
save(figure, "random_variables")
