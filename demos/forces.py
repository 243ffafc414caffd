r"""
The forces and the dipole moment of water
=========================================

Nine forces and three components of the dipole moment are twelve long sums of Pauli words. One call
estimates them all, and PySCF's analytic gradient checks the result.

**This demo needs PySCF** (the extra ``pyscf``). It puts all seven STO-3G orbitals on 14 qubits.
(Quick mode keeps four of them, on 8.)
"""

import numpy as np
from common import EMULATOR, QUICK, save
from matplotlib import pyplot
from pyscf import gto, mcscf

import pl_gradest as ge

ORBITALS, ELECTRONS = (4, 4) if QUICK else (7, 10)
ATOMS = ["O", "H1", "H2"]
POSITIONS = np.array([[0, 0, 0], [1.5, 1.1, 0], [-1.4, 1.2, 0]])  # in bohr, off the equilibrium

molecule = gto.M(atom=[*zip(ATOMS, POSITIONS, strict=True)], basis="sto-3g", unit="bohr", verbose=0)
solver = mcscf.CASSCF(molecule.RHF().run(), ORBITALS, ELECTRONS).run(conv_tol=1e-11)

######################################################################
# The state and the operators
# ---------------------------
#
# PySCF finds the state classically, and ``ge.pyscf.state_prep`` puts it on qubits. A force is minus
# the derivative of the Hamiltonian. The basis functions move with their atoms, and the operators
# include the Pulay terms that follow from that. Nothing else responds to first order, because this
# state's energy is stationary in both its amplitudes and its orbitals. So each operator's
# expectation value is the exact force.

state_prep = ge.pyscf.state_prep(solver.ci, ORBITALS, ELECTRONS)
names = [f"force on {atom}, {axis}" for atom in ATOMS for axis in "xyz"]
observables = dict(zip(names, ge.pyscf.force_operators(solver), strict=True))

######################################################################
# The dipole moment is a constant, from the nuclei and the core, plus a one-electron operator.

core = solver.ncore
nuclear = molecule.atom_charges() @ POSITIONS
for axis, position in enumerate(solver.mo_coeff.T @ molecule.intor("int1e_r") @ solver.mo_coeff):
    constant = nuclear[axis] - 2 * np.trace(position[:core, :core])
    one = -position[core:, core:][:ORBITALS, :ORBITALS]
    observables[f"dipole, {'xyz'[axis]}"] = ge.pyscf.qubit_operator(constant, one)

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
assert np.abs(errors).max() < EPSILON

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
assert min(plans, key=lambda method: plans[method].queries) == "gradient"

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
