r"""
The forces and the dipole moment of water
=========================================

Nine forces and three components of the dipole moment are twelve long sums of Pauli words. One call
estimates them all, and PySCF's analytic gradient checks the result.

**This demo needs PySCF** (``pip install pyscf``). It puts all seven STO-3G orbitals on 14 qubits.
(Quick mode keeps four of them, on 8.)
"""

import itertools

import numpy as np
import pennylane as qml
from common import EMULATOR, QUICK, save
from matplotlib import pyplot
from pennylane.pauli import PauliSentence, PauliWord
from pyscf import ao2mo, fci, gto, lo, mcscf

import pl_gradest as ge

ORBITALS, ELECTRONS = (4, 4) if QUICK else (7, 10)
ATOMS = ["O", "H1", "H2"]
POSITIONS = np.array([[0, 0, 0], [1.5, 1.1, 0], [-1.4, 1.2, 0]])  # in bohr, off the equilibrium


def water(positions):
    return gto.M(atom=[*zip(ATOMS, positions, strict=True)], basis="sto-3g", unit="bohr", verbose=0)


molecule = water(POSITIONS)
solver = mcscf.CASSCF(molecule.RHF().run(), ORBITALS, ELECTRONS).run(conv_tol=1e-11)

######################################################################
# The state
# ---------
#
# The first half of the wires holds the orbitals with spin up, and the second half those with spin
# down. PySCF's coefficients are then the amplitudes, with no further signs.

occupied = fci.cistring.gen_occslst(range(ORBITALS), ELECTRONS // 2)
patterns = (1 << (ORBITALS - 1 - occupied)).sum(axis=1)
amplitudes = np.zeros((2**ORBITALS, 2**ORBITALS))
amplitudes[np.ix_(patterns, patterns)] = solver.ci
state_prep = qml.StatePrep(amplitudes.ravel(), range(2 * ORBITALS))

######################################################################
# The operators
# -------------
#
# With :math:`E_{pq}` summed over spin, every operator here has the form
#
# .. math:: c + \sum h_{pq} E_{pq} + \tfrac12 \sum g_{pqrs} (E_{pq} E_{rs} - \delta_{qr} E_{ps})
#
# The integrals are symmetric in p and q, so only :math:`E_{pq} + E_{qp}` is needed.


def hopping(p, q):
    hops = {(a + shift, b + shift) for a, b in [(p, q), (q, p)] for shift in (0, ORBITALS)}
    return qml.jordan_wigner(sum(qml.FermiC(a) * qml.FermiA(b) for a, b in hops), ps=True)


terms = {(p, q): hopping(p, q) for p in range(ORBITALS) for q in range(p + 1)}
terms |= {a + b: terms[a] @ terms[b] for a, b in itertools.product(terms, repeat=2)}


def operator(constant, one, two):
    tensors = {2: one - np.einsum("pqqs->ps", two) / 2, 4: two / 2}
    total = PauliSentence({PauliWord({}): constant})
    for index, term in terms.items():
        for word, value in term.items():
            total[word] += tensors[len(index)][index] * value.real
    total.simplify(1e-9)
    return total


######################################################################
# A force is minus the derivative of the Hamiltonian. The basis functions move with their atoms, so
# the orbitals are made orthonormal again at each displaced geometry, which puts the Pulay terms
# into the operator. Nothing else responds to first order, because this state's energy is
# stationary in both its amplitudes and its orbitals. So the operator's mean is the exact force.


def integrals(positions):
    moved = water(positions)
    orbitals = lo.orth.vec_lowdin(solver.mo_coeff, moved.intor("int1e_ovlp"))
    active = mcscf.CASCI(moved.RHF(), ORBITALS, ELECTRONS)
    one, constant = active.get_h1eff(orbitals)
    return constant, one, ao2mo.restore(1, active.get_h2eff(orbitals), ORBITALS)


STEP = 1e-4
observables = {}
for atom, axis in np.ndindex(3, 3):
    shift = np.zeros((3, 3))
    shift[atom, axis] = STEP
    pairs = zip(integrals(POSITIONS - shift), integrals(POSITIONS + shift), strict=True)
    force = operator(*((behind - ahead) / (2 * STEP) for behind, ahead in pairs))
    observables[f"force on {ATOMS[atom]}, {'xyz'[axis]}"] = force

core = solver.ncore
nuclear = molecule.atom_charges() @ POSITIONS
for axis, position in enumerate(solver.mo_coeff.T @ molecule.intor("int1e_r") @ solver.mo_coeff):
    constant = nuclear[axis] - 2 * np.trace(position[:core, :core])
    one = -position[core:, core:][:ORBITALS, :ORBITALS]
    observables[f"dipole, {'xyz'[axis]}"] = operator(constant, one, np.zeros((ORBITALS,) * 4))

######################################################################
# The estimate
# ------------
#
# With probability 0.95, all twelve are within epsilon, in atomic units.

EPSILON = 0.001
result = ge.estimate(state_prep, observables, EPSILON, device=EMULATOR, seed=1)
print(f"Measured on {result.device}:\n{result.plan}\n")

dipole = molecule.RHF().dip_moment(molecule, solver.make_rdm1(), unit="AU", verbose=0)
expected = np.append(-solver.nuc_grad_method().kernel(), dipole)
errors = result.values - expected
print(f"{'':16}{'estimate':>10}{'PySCF':>10}")
for name, value, reference in zip(observables, result.values, expected, strict=True):
    print(f"{name:16}{value:10.5f}{reference:10.5f}")
print(f"Largest error: {np.abs(errors).max():.5f}")

######################################################################
# Beside the other methods
# ------------------------
#
# These counts come from plans for the same guarantee; only gradient estimation ran. Its circuit is
# far wider than theirs.

plans = {"gradient": result.plan}
for method in ("amplitude", "sampling"):
    plans[method] = ge.plan(observables, EPSILON, method=method)
for method, plan in plans.items():
    print(f"{method:10}{plan.queries:16,} queries{plan.num_wires:8,} wires")

figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")
left.barh(list(observables), errors)
for edge in (-EPSILON, EPSILON):
    left.axvline(edge, color="black", linestyle="--")
left.set(title="Estimate minus PySCF (measured), and ±ε", xlabel="atomic units")
left.set_xticks([-EPSILON, 0, EPSILON])
left.invert_yaxis()
right.bar(list(plans), [plan.queries for plan in plans.values()], log=True)
right.set(title="Queries for the same guarantee (computed)", ylabel="state preparations")
save(figure, "forces")
