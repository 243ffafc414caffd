r"""
A ground state, from its filter to its observables
==================================================

The state that makes queries dear is a ground state that comes out of a filter. Here we build one
from PennyLane's ``GQSP`` and ``Qubitization``, and estimate every one-site and two-site Pauli word
of the ground state. The filter succeeds only with some chance, so it ends in a post-selection.

The model is the Ising chain :math:`H = -\sum_j Z_j Z_{j+1} - 1.5 \sum_j X_j`. The filter knows
only the bounds below. Exact diagonalisation serves to check it afterwards.
"""

from itertools import combinations, product

import numpy as np
import pennylane as qml
from common import EMULATOR, QUICK, save
from matplotlib import pyplot
from scipy.signal.windows import chebwin

import pl_gradest as ge

SITES, EPSILON = 4 if QUICK else 6, 0.01
# The ground energy lies between the first two, and the gap is at least the third.
LOWEST, HIGHEST, GAP = (-6.55, -6.45, 1.5) if QUICK else (-9.9, -9.8, 1.3)
MIN_SUCCESS = 0.8  # our claim for the trial state, which the run checks

hamiltonian = qml.spin.transverse_ising("chain", [SITES], coupling=1, h=1.5)
norm = np.abs(hamiltonian.terms()[0]).sum()

######################################################################
# The filter
# ----------
#
# One step of qubitization calls the block encoding of :math:`H / \alpha` once, where :math:`\alpha`
# is the sum of the coefficients' sizes. It turns an energy :math:`E = \alpha \cos\theta` into the
# phases :math:`e^{\pm i \theta}`. GQSP applies a polynomial :math:`\sum_j c_j z^j` of that step. If
# its ancillas then read zero, the system has met :math:`F(E) = \sum_j c_j \cos j \theta`.
#
# The coefficients are a Dolph-Chebyshev window, tuned to the ground energy. Excited states keep at
# most ``LEAK`` of their amplitude, which moves a word's value by at most ``bias``. The whole
# circuit is exactly unitary, so that error does not add up over the queries.

LEAK = 4e-4
centre = np.arccos(np.array([LOWEST, HIGHEST]) / norm).mean()
half_width = centre - np.arccos((LOWEST + GAP) / norm)
degree = int(np.ceil(np.arccosh(2 / LEAK) / np.arccosh(1 / np.cos(half_width / 2)) / 2))
window = chebwin(2 * degree + 1, at=20 * np.log10(2 / LEAK))[degree:]
coefficients = window * np.cos(centre * np.arange(degree + 1))
coefficients[0] /= 2
coefficients *= 0.999 / np.abs(np.fft.fft(coefficients, 2**14)).max()
response = np.polynomial.Chebyshev(coefficients, domain=[-norm, norm])
assert np.abs(response(np.linspace(LOWEST + GAP, norm, 10**4))).max() <= LEAK
bias = 2 * LEAK / np.sqrt(MIN_SUCCESS)

signal, *index = range(SITES, SITES + 1 + len(hamiltonian).bit_length())
angles = qml.poly_to_angles(coefficients, "GQSP")


def ground_state():
    for site in range(SITES):
        qml.H(site)  # the trial state is the ground state of the field alone
    qml.GQSP(qml.Qubitization(hamiltonian, index), angles, control=signal)
    for wire in (signal, *index):
        qml.measure(wire, postselect=0)


######################################################################
# The run
# -------
#
# ``min_success`` is all that the post-selection asks of us.

words = [
    qml.pauli.PauliWord(dict(zip(sites, letters, strict=True)))
    for size in (1, 2)
    for sites in combinations(range(SITES), size)
    for letters in product("XYZ", repeat=size)
]
options = {"min_success": MIN_SUCCESS, "device": EMULATOR, "seed": 0}
result = ge.estimate(ground_state, words, EPSILON, **options)

energies, vectors = np.linalg.eigh(qml.matrix(hamiltonian, range(SITES)))
assert LOWEST <= energies[0] <= HIGHEST
assert energies[1] - energies[0] >= GAP
exact = np.real([vectors[:, 0].conj() @ w.to_mat(range(SITES)) @ vectors[:, 0] for w in words])
overlaps = np.abs(vectors.sum(axis=0)) ** 2 / 2**SITES
chance = overlaps @ response(energies) ** 2
error = np.abs(result.values - exact).max()

print(f"Measured on {result.device}, for {len(words)} words and a filter of degree {degree}:")
print(f"chance of success  {result.success_probability:.3f} (exactly {chance:.3f})")
print(f"largest error      {error:.4f} (at most {EPSILON} and the filter's {bias:.4f})")
print(f"queries            {result.queries:,}")
assert error <= EPSILON + bias
assert abs(result.success_probability - chance) <= EPSILON

######################################################################
# What the other methods would take
# ---------------------------------
#
# Each gets the same claim. Sampling and shadows discard the shots that failed. The Toffoli gates
# are those of the filter as PennyLane decomposes it, with its rotations synthesised, and of all
# that a method adds. Gradient estimation pays for its lead in qubits and in depth.

comparison = ge.compare(words, EPSILON, state_prep=ground_state, min_success=MIN_SUCCESS)
print(comparison)
calls = {method: degree * plan.queries for method, plan in comparison.plans.items()}
toffolis = {method: cost.toffoli_equivalent for method, cost in comparison.resources.items()}
print("Calls to the block encoding, computed:")
for method, count in calls.items():
    print(f"{method:10} {count:.2e}")
for rival in ("amplitude", "sampling", "shadows"):
    assert calls["gradient"] < calls[rival]
    assert toffolis["gradient"] < toffolis[rival]

figure, (passed, errors, costs) = pyplot.subplots(1, 3, figsize=(13, 4), layout="constrained")
grid = np.linspace(-norm, norm, 4000)
passed.semilogy(grid, np.abs(response(grid)), linewidth=0.8, label="|F(E)|")
passed.semilogy(energies, np.sqrt(overlaps), "k.", label="amplitudes of the trial state")
passed.set(xlabel="energy", ylim=(1e-5, 30), title="The filter")
passed.legend()
errors.plot(exact, result.values - exact, ".")
errors.axhspan(-EPSILON, EPSILON, alpha=0.1)
errors.set(xlabel="value in the exact ground state", ylabel="error", title="The words, measured")
places = np.arange(len(calls))
costs.barh(places - 0.2, list(calls.values()), 0.4, label="calls to the block encoding")
costs.barh(places + 0.2, [toffolis[method] for method in calls], 0.4, label="Toffoli gates")
costs.set(xscale="log", yticks=places, yticklabels=list(calls), title="Costs, computed")
costs.invert_yaxis()
figure.legend(*costs.get_legend_handles_labels(), loc="outside lower right", ncols=2)
save(figure, "ground_state")
