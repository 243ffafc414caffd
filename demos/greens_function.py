r"""
The Green's function of a Hubbard dimer
=======================================

A spectrum needs a correlator at many times. One circuit reads them all, while the state evolves
just once from the first time to the last.

The model has two sites, at half filling. Modes 0 and 1 are the two spins of the first site.
"""

import numpy as np
import pennylane as qml
from common import EMULATOR, QUICK, save
from matplotlib import pyplot

import pl_gradest as ge

REPULSION = 4.0
number = qml.qchem.particle_number(4)
hamiltonian = qml.spin.fermi_hubbard("chain", [2], 1.0, REPULSION) - REPULSION / 2 * number
energies, vectors = np.linalg.eigh(qml.matrix(hamiltonian, wire_order=range(4)))
ground_state = qml.StatePrep(vectors[:, 0], range(4))

######################################################################
# Two correlators
# ---------------
#
# The retarded function is :math:`G(t) = -i (\langle a(t) a^\dagger \rangle +
# \langle a^\dagger a(t) \rangle)`. Ladder operators are neither Hermitian nor unitary, and go in as
# they are. Each term gets half of epsilon and half of delta.

EPSILON = 0.02
times = np.linspace(0, 20, 41 if QUICK else 161)
particle, hole = (
    ge.correlations(
        ground_state, hamiltonian, op, op, times, EPSILON / 2, 0.025, device=EMULATOR, seed=seed
    )
    for seed, op in enumerate([qml.FermiC(0), qml.FermiA(0)])
)
green = -1j * (particle.values + hole.values.conj())

lowering = qml.matrix(qml.jordan_wigner(qml.FermiA(0)), wire_order=range(4))
poles = np.concatenate([energies - energies[0], energies[0] - energies])
weights = np.abs([vectors.conj().T @ op @ vectors[:, 0] for op in (lowering.T, lowering)]) ** 2


def exact(times):
    return -1j * np.exp(-1j * np.outer(times, poles)) @ weights.ravel()


print(f"Measured on {particle.device}, at {len(times)} times:")
print(f"largest error   {np.abs(green - exact(times)).max():.4f}")
print(f"queries         {particle.queries + hole.queries:,}")
print(f"evolution time  {particle.evolution_time + hole.evolution_time:,.0f}")
assert np.abs(green - exact(times)).max() < EPSILON
assert len(particle.plan.circuits) == len(hole.plan.circuits) == 1

######################################################################
# The spectrum
# ------------
#
# A damped Fourier transform gives the spectral function, with its gap at zero frequency.

frequencies = np.linspace(-6, 6, 400)
kernel = np.exp(np.outer(1j * frequencies - 0.2, times))


def spectrum(values):
    return -np.trapezoid(kernel * values, times).imag / np.pi


figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 4), layout="constrained")
dense = np.linspace(0, times[-1], 800)
for part, colour in (("real", "C0"), ("imag", "C1")):
    left.plot(dense, getattr(exact(dense), part), color=colour, linewidth=0.8)
    left.plot(times, getattr(green, part), ".", color=colour, label=f"{part}, estimated")
left.set(xlabel="t", ylabel="G(t)", title="Lines are exact", ylim=(-1.1, 1.3))
left.legend(ncols=2, loc="upper right")
right.plot(frequencies, spectrum(green), label="estimated")
right.plot(frequencies, spectrum(exact(times)), "k--", linewidth=0.8, label="exact")
right.set(xlabel="ω", ylabel="A(ω)", title="Spectral function")
right.legend()
save(figure, "greens_function")
