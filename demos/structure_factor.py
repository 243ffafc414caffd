r"""
The dynamic structure factor of a spin chain
============================================

Neutron scattering measures :math:`S(q, \omega)`, the Fourier transform of a correlator over all
sites and times. Here one run estimates that whole grid.

The model is the antiferromagnetic Heisenberg ring, :math:`H = \sum_j \vec S_j \cdot \vec S_{j+1}`,
in its ground state.
"""

import numpy as np
import pennylane as qml
from common import EMULATOR, QUICK, save
from matplotlib import pyplot
from scipy.sparse.linalg import eigsh, expm_multiply

import pl_gradest as ge

SITES = 8 if QUICK else 14
sites = np.arange(SITES)
hamiltonian = qml.spin.heisenberg("chain", [SITES], [0.25] * 3, boundary_condition=True)
matrix = hamiltonian.sparse_matrix(range(SITES)).real
(energy,), ground = eigsh(matrix, 1, which="SA", v0=np.cos(np.arange(2**SITES)))
ground_state = qml.StatePrep(ground[:, 0], range(SITES))

######################################################################
# Every site at every time
# ------------------------
#
# A column of operators broadcasts against a row of times, so ``values[j, n]`` is
# :math:`\langle S^z_j(t_n) S^z_0 \rangle`. The circuit evolves by a product formula, whose error
# counts inside epsilon. The check uses the exact evolution.

EPSILON = 0.005
times = np.linspace(0, 8, 13) if QUICK else np.linspace(0, 16, 33)
spins = [qml.Z(site) / 2 for site in range(SITES)]
job = hamiltonian, [[spin] for spin in spins], spins[0], times
result = ge.correlations(ground_state, *job, EPSILON, device=EMULATOR, seed=0)

flipped = np.array([spin.sparse_matrix(range(SITES)) @ ground[:, 0] for spin in spins])
evolved = expm_multiply(-1j * matrix, flipped[0], times[0], times[-1], len(times))
exact = flipped.conj() @ evolved.T * np.exp(1j * energy * times)

print(f"Measured on {result.device}, for {SITES} sites at {len(times)} times:")
print(f"largest error   {np.abs(result.values - exact).max():.4f}")
print(f"queries         {result.queries:,}")
print(f"evolution time  {result.evolution_time:,.0f}")
assert np.abs(result.values - exact).max() < EPSILON

######################################################################
# What the other methods would take
# ---------------------------------
#
# A query of gradient estimation evolves through all the times. The other methods stop at the time
# that they measure, which is half as far on average. So the lead in evolution time is smaller than
# the lead in queries. Its price is in the wires, and in the depth of the circuit.

comparison = ge.compare(ge.jobs.correlations(*job), EPSILON)
print(comparison)
for rival in ("amplitude", "sampling"):
    lead_in_queries = comparison[rival].queries / comparison["gradient"].queries
    lead_in_time = comparison.evolution_times[rival] / comparison.evolution_times["gradient"]
    assert 1 < lead_in_time < lead_in_queries

######################################################################
# The spectrum
# ------------
#
# The correlator at :math:`-t` is the conjugate of that at :math:`t`, and a Gaussian window softens
# the end of the data. The dashed lines bound the two-spinon continuum of the infinite chain,
# :math:`\frac{\pi}{2} |\sin q| \le \omega \le \pi |\sin (q/2)|`.

momenta, frequencies = 2 * np.pi * np.arange(SITES + 1) / SITES, np.linspace(0, 3.5, 141)
kernel = np.exp(1j * np.outer(frequencies, times) - 3 * (times / times[-1]) ** 2)


def structure_factor(values):
    by_momentum = np.exp(-1j * np.outer(momenta, sites)) @ values
    return np.trapezoid(kernel[:, None] * by_momentum, times).real / np.pi


figure, (*maps, costs) = pyplot.subplots(1, 3, figsize=(13, 4), layout="constrained")
q, top = np.linspace(0, 2 * np.pi, 200), structure_factor(exact).max()
for ax, title, values in zip(maps, ("estimated", "exact"), (result.values, exact), strict=True):
    mesh = ax.pcolormesh(momenta / np.pi, frequencies, structure_factor(values), vmin=0, vmax=top)
    for edge in (np.pi / 2 * np.abs(np.sin(q)), np.pi * np.sin(q / 2)):
        ax.plot(q / np.pi, edge, "w--", linewidth=0.8)
    ax.set(xlabel="q / π", ylabel="ω", title=f"S(q, ω), {title}")
figure.colorbar(mesh, ax=maps)

methods = list(comparison.plans)
places = np.arange(len(methods))
costs.barh(places - 0.2, [comparison[m].queries for m in methods], 0.4, label="queries")
costs.barh(
    places + 0.2, [comparison.evolution_times[m] for m in methods], 0.4, label="evolution time"
)
costs.set(xscale="log", yticks=places, yticklabels=methods, title="Costs, computed")
costs.invert_yaxis()
costs.legend()
save(figure, "structure_factor")
