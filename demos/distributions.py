r"""
A distribution and a density matrix
===================================

``qml.probs`` and ``qml.density_matrix`` go wherever an observable goes, and epsilon bounds every
entry. Outcomes that exclude one another share one probe, so a whole distribution costs only a few
times as much as a single probability.

A distribution
--------------

The state is that of a quantum walk on a line. Its outcomes are estimated on the emulator, and by
plain sampling, to the same epsilon and with the same confidence.
"""

import numpy as np
import pennylane as qml
from common import EMULATOR, QUICK, save
from matplotlib import pyplot
from scipy import linalg

import pl_gradest as ge

BITS, KEPT, EPSILON = (3, 2, 0.02) if QUICK else (6, 3, 0.002)
size, wires = 2**BITS, range(BITS)
hopping = np.eye(size, k=1) + np.eye(size, k=-1)
state = linalg.expm(-1j * size / 6 * hopping)[:, size // 2]
walk = qml.StatePrep(state, wires)
DEVICES = {"gradient": EMULATOR, "sampling": "lightning.qubit"}


def estimates(measurement, exact):
    found = {}
    for method, device in DEVICES.items():
        result = ge.estimate(walk, measurement, EPSILON, method=method, device=device, seed=1)
        found[method] = result[0]
        print(
            f"{method:<9} largest error {np.abs(result[0] - exact).max():.4f} (measured on "
            f"{result.device}), {result.queries:,} queries, {result.plan.num_wires:,} wires"
        )
        assert np.abs(result[0] - exact).max() < EPSILON
    return found


chances = np.abs(state) ** 2
print(f"{size} probabilities, ε = {EPSILON}")
distributions = estimates(qml.probs(wires=wires), chances)
whole, single = ge.plan(qml.probs(wires=wires), EPSILON), ge.plan(qml.Projector([0], 0), EPSILON)
print(f"All of them take {whole.queries / single.queries:.1f} times the queries of one (computed).")
assert whole.queries < 4 * single.queries

######################################################################
# A density matrix
# ----------------
#
# The elements that flip the same bits exclude one another too. So the :math:`4^n` numbers of n
# wires take about :math:`2^{n+1}` probes. Each entry is estimated by itself: the matrix is
# Hermitian, but its trace and its eigenvalues are right only to within their errors.

amplitudes = state.reshape(-1, 2**KEPT)
reduced = amplitudes.T @ amplitudes.conj()
print(f"The density matrix of the last {KEPT} wires, ε = {EPSILON}")
matrices = estimates(qml.density_matrix(wires=wires[-KEPT:]), reduced)

######################################################################
# Queries against epsilon
# -----------------------
#
# Sampling reads the whole distribution in one circuit, and the density matrix in :math:`2^n + 1`
# bases. Its shots hardly grow with the number of entries, but they grow as
# :math:`1/\varepsilon^2`, and it wins only for a distribution at a coarse epsilon. Amplitude
# estimation has the slope of gradient estimation, but pays for each entry.

JOBS = {
    f"{size} probabilities": qml.probs(wires=wires),
    f"density matrix of {KEPT} wires": qml.density_matrix(wires=wires[-KEPT:]),
}
METHODS = ("gradient", "amplitude", "sampling")
epsilons = np.geomspace(0.2, 1e-4, 3 if QUICK else 9)

figure, axes = pyplot.subplots(2, 2, figsize=(11, 8), layout="constrained")
axes[0, 0].bar(range(size), chances, color="0.8", label="exact")
axes[0, 0].plot(distributions["gradient"], ".", label="gradient estimation")
axes[0, 0].set(xlabel="position", ylabel="probability", title=f"The walk, ε = {EPSILON}")
axes[0, 0].legend()
image = axes[0, 1].imshow(np.abs(matrices["gradient"]), cmap="Blues", vmin=0)
axes[0, 1].set(xlabel="column", ylabel="row", title="The estimated density matrix")
figure.colorbar(image, label="modulus")
for ax, (name, measurement) in zip(axes[1], JOBS.items(), strict=True):
    costs = {m: [ge.plan(measurement, e, method=m).queries for e in epsilons] for m in METHODS}
    for method in METHODS:
        ax.loglog(epsilons, costs[method], ".-", label=method)
    assert costs["gradient"][-1] < costs["amplitude"][-1] < costs["sampling"][-1]
    ax.set(xlabel="ε", ylabel="queries (computed)", title=name)
    ax.legend()
save(figure, "distributions")

######################################################################
# What it costs in wires
# ----------------------
#
# Gradient estimation keeps a register for each entry, while sampling needs no wire beyond the
# system's. ``max_wires`` cuts the entries into groups, and the queries rise as the wires fall. On
# few wires, amplitude estimation or sampling can win.

print(f"Computed, for ε = {EPSILON}")
for name, measurement in JOBS.items():
    print(f"\n{name:<28}{'wires':>8}{'queries':>12}")
    rows = [("gradient", most) for most in (None, 200, 60, 30)] + [(m, None) for m in METHODS[1:]]
    for method, most in rows:
        plan = ge.plan(measurement, EPSILON, method=method, max_wires=most, system_wires=BITS)
        label = f"{method}, max_wires={most}" if most else method
        print(f"{label:<28}{plan.num_wires:>8,}{plan.queries:>12,}")
