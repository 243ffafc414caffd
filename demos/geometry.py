r"""
Optimising the geometry of water with PySCF
===========================================

PySCF's CASSCF runs as usual, but every energy and density matrix of the active space is measured.
The forces follow from those, and move the atoms to their equilibrium.

**This demo needs PySCF** (the extra ``pyscf``). The active space has four electrons in four
orbitals, on 8 qubits, in the 6-31G basis. (Quick mode uses STO-3G, and starts closer.)
"""

import numpy as np
from common import EMULATOR, QUICK, save
from matplotlib import pyplot
from pyscf import gto, mcscf
from scipy.optimize import BFGS

import pl_gradest as ge

BASIS, WIDTH, HEIGHT = ("sto-3g", 1.5, 1.25) if QUICK else ("6-31g", 1.7, 1.0)
START = np.array([[0, 0, 0], [WIDTH, HEIGHT, 0], [-WIDTH, HEIGHT, 0]])  # in bohr
water = gto.M(atom=[*zip("OHH", START, strict=True)], basis=BASIS, unit="bohr", verbose=0)

######################################################################
# The optimiser
# -------------
#
# A quasi-Newton method that uses the forces alone. A line search would compare energies whose
# difference is smaller than their error.

TOLERANCE = 1e-3  # on the largest force, in hartree per bohr


def optimise(mc):
    """Yield the positions and the energy at each step."""
    scanner, hessian = mc.nuc_grad_method().as_scanner(), BFGS(init_scale=0.7)
    hessian.initialize(START.size, "hess")
    positions, (energy, gradient) = START, scanner(START)
    yield positions, energy
    while np.abs(gradient).max() > TOLERANCE:
        step, before = -np.linalg.solve(hessian.get_matrix(), gradient.ravel()), gradient
        positions = positions + step.reshape(-1, 3)
        energy, gradient = scanner(positions)
        hessian.update(step, (gradient - before).ravel())
        yield positions, energy


def shape(positions):
    first, second = positions[1:] - positions[0]
    length = np.linalg.norm(first)
    angle = np.degrees(np.arccos(first @ second / (length * np.linalg.norm(second))))
    return f"O-H {length:.4f} bohr, angle {angle:.2f}"


######################################################################
# The run
# -------
#
# One line replaces PySCF's solver. The *state* is still found classically here, and then prepared
# on the qubits. To find it with a circuit of your own, pass ``circuit=``.

mc = mcscf.CASSCF(water.RHF().run(), 4, 4)
mc.fcisolver = solver = ge.pyscf.Solver(epsilon=1e-3, device=EMULATOR, seed=1)

steps = []
for positions, energy in optimise(mc):
    steps.append((solver.queries, energy, solver.energy_bound))
    print(
        f"{shape(positions)}, energy {energy:.4f} +- {solver.energy_bound:.4f} Ha, "
        f"after {solver.runs} runs and {solver.queries:,} queries"
    )

######################################################################
# Beside PySCF's own solver
# -------------------------
#
# The first geometry costs the most, because its orbitals start from Hartree-Fock's.

*_, (minimum, exact) = optimise(mcscf.CASSCF(water.RHF().run(), 4, 4))
print(f"{shape(minimum)}, energy {exact:.4f} Ha, with PySCF's own solver")
assert np.abs(positions - minimum).max() < 0.02 < np.abs(START - minimum).max()
assert abs(energy - exact) < solver.energy_bound

queries, energies, bounds = np.array(steps).T
figure, axes = pyplot.subplots(figsize=(6, 4), layout="constrained")
axes.errorbar(queries / 1e6, 1e3 * (energies - exact), 1e3 * bounds, marker="o", capsize=3)
axes.axhline(0, color="black", linestyle="--")
axes.set(title="Each geometry's energy (measured), with its bound")
axes.set(xlabel="queries so far, in millions", ylabel="mHa above PySCF's minimum")
save(figure, "geometry")
