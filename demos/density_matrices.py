r"""
From reduced density matrices to energy and dipole moment
=========================================================

The 2-RDM of LiH has 10,902 independent Majorana words. One circuit estimates them all, and every
one- and two-body property follows from the result. (Quick mode uses HeH+.)
"""

import numpy as np
import pennylane as qml
from common import EMULATOR, QUICK, save
from matplotlib import pyplot
from scipy.sparse.linalg import eigsh

import pl_gradest as ge

symbols, distance, charge = (["He", "H"], 1.46, 1) if QUICK else (["Li", "H"], 3.015, 0)
molecule = qml.qchem.Molecule(symbols, np.array([[0, 0, 0], [0, 0, distance]]), charge=charge)
modes = 2 * molecule.n_orbitals
properties = {
    "energy (Ha)": qml.qchem.fermionic_hamiltonian(molecule)(),
    "dipole along the bond (a.u.)": qml.qchem.fermionic_dipole(molecule)()[2],
}


def as_matrix(sentence):
    return qml.jordan_wigner(sentence, ps=True).to_mat(range(modes), format="csr")


sector = np.flatnonzero(np.bitwise_count(np.arange(2**modes)) == molecule.n_electrons)
hamiltonian = as_matrix(properties["energy (Ha)"]).real[sector][:, sector]
ground = np.zeros(2**modes)
ground[sector] = eigsh(hamiltonian, 1, which="SA", v0=np.linspace(1, 2, len(sector)))[1][:, 0]

######################################################################
# The estimate
# ------------
#
# With probability 0.95, every element of the 1-RDM and of the 2-RDM is within epsilon.

EPSILON = 0.001
result = ge.rdm(qml.StatePrep(ground, range(modes)), modes, 2, EPSILON, device=EMULATOR, seed=1)
print(f"Measured on {result.device}:\n{result.plan}\n")

######################################################################
# Properties, with error bounds
# -----------------------------
#
# A property is a constant plus a tensor for each order. ``contract`` gives its value, and a bound
# that holds whenever the estimate's guarantee does. The bound lets every error push the same way,
# so the true error is usually far smaller.

for name, sentence in properties.items():
    tensors = [np.zeros((modes,) * rank) for rank in (0, 2, 4)]
    for word, coefficient in sentence.items():
        tensors[len(word) // 2][tuple(mode for _, mode in sorted(word))] += coefficient
    value, bound = result.contract(*tensors[1:])
    expected = (ground @ as_matrix(sentence) @ ground).real
    print(f"{name}: {tensors[0] + value.real:.5f} +- {bound:.5f} (exact {expected:.5f})")

######################################################################
# Element by element
# ------------------

lowered = [as_matrix(qml.FermiA(mode)) for mode in range(modes)]
pairs = np.array([[first @ (second @ ground) for second in lowered] for first in lowered])
errors = np.abs(result.values - np.einsum("qpi,rsi->pqrs", pairs.conj(), pairs, optimize=True))
print(f"Largest error in the 2-RDM: {errors.max():.5f}")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
image = left.imshow(np.abs(result.order(1)), norm="log", vmin=EPSILON, vmax=1)
left.set(title="Estimated 1-RDM, in modulus", xlabel="q", ylabel="p")
figure.colorbar(image)
right.hist(errors[errors > 0], bins=40)
right.axvline(EPSILON, color="black", linestyle="--", label="ε")
right.set(title="Errors in the 2-RDM (measured)", xlabel="modulus of the error", ylabel="elements")
right.legend()
save(figure, "density_matrices")
