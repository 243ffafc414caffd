r"""
From reduced density matrices to energy and dipole moment
=========================================================

The 2-RDM of LiH has 20,736 elements. One circuit estimates them all, and every one- and two-body
property follows from the result. (Quick mode uses HeH+.)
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


spins = np.resize([0.5, -0.5], modes)
occupations = np.indices((2,) * modes).reshape(modes, -1)
sector = np.flatnonzero((occupations.sum(0) == molecule.n_electrons) & (spins @ occupations == 0))
hamiltonian = as_matrix(properties["energy (Ha)"]).real[sector][:, sector]
ground = np.zeros(2**modes)
ground[sector] = eigsh(hamiltonian, 1, which="SA", v0=np.linspace(1, 2, len(sector)))[1][:, 0]

######################################################################
# The estimate
# ------------
#
# With probability 0.95, every element of the 1-RDM and of the 2-RDM is within epsilon. We know
# that this state is real and has a definite total of ``spins``, and say so: what that makes zero is
# not measured.

EPSILON = 0.001
state_prep = qml.StatePrep(ground, range(modes))
result = ge.rdm(state_prep, modes, 2, EPSILON, real=True, spins=spins, device=EMULATOR, seed=1)
print(f"Measured on {result.device}:\n{result.plan}")
unaided = ge.plan(ge.jobs.rdm(modes, 2), EPSILON)
print(f"Without real and spins: {unaided.queries:,} queries (computed)\n")
assert result.queries < unaided.queries

######################################################################
# Properties, with error bounds
# -----------------------------
#
# A property is a constant plus a tensor for each order. ``contract`` gives its value, and a bound
# that lets every error push the same way. These tensors do not depend on the result, so we may also
# pass ``delta``: the errors then add in quadrature, and each bound holds with probability 0.95.

for name, sentence in properties.items():
    tensors = [np.zeros((modes,) * rank) for rank in (0, 2, 4)]
    for word, coefficient in sentence.items():
        tensors[len(word) // 2][tuple(mode for _, mode in sorted(word))] += coefficient
    value, bound = result.contract(*tensors[1:], delta=0.05)
    _, worst = result.contract(*tensors[1:])
    expected = (ground @ as_matrix(sentence) @ ground).real
    print(f"{name}: {tensors[0] + value.real:.5f} +- {bound:.5f} (exact {expected:.5f})")
    print(f"    without delta: +- {worst:.5f}")
    assert abs(tensors[0] + value - expected) < bound < worst

######################################################################
# Element by element
# ------------------

lowered = [as_matrix(qml.FermiA(mode)) for mode in range(modes)]
pairs = np.array([[first @ (second @ ground) for second in lowered] for first in lowered])
errors = np.abs(result.values - np.einsum("qpi,rsi->pqrs", pairs.conj(), pairs, optimize=True))
print(f"Largest error in the 2-RDM: {errors.max():.5f}")
assert errors.max() < EPSILON
assert len(result.plan.circuits) == 1

figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
image = left.imshow(np.abs(result.order(1)), norm="log", vmin=EPSILON, vmax=1)
left.set(title="Estimated 1-RDM, in modulus", xlabel="q", ylabel="p")
figure.colorbar(image)
right.hist(errors[errors > 1e-9], bins=40)
right.axvline(EPSILON, color="black", linestyle="--", label="ε")
right.set(title="Errors in the 2-RDM (measured)", xlabel="modulus of the error", ylabel="elements")
right.legend()
save(figure, "density_matrices")
