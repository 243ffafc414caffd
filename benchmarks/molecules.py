"""Molecules on the emulator"""

from collections.abc import Iterator

import numpy as np
from pyscf import gto, mcscf

import pl_gradest as ge
from benchmarks.chemistry import Molecule
from benchmarks.emulator import OPTIONS, compile_first
from benchmarks.measure import Row, peak_gigabytes, seconds, size

HYDROGEN = "H 0 0 0; H 0 0 1.4"
"""It stands in for the other molecules at the tiny size."""


def two_rdm(
    name: str, molecule: Molecule, epsilon: float, at_most: float, **options: object
) -> Iterator[Row]:
    """The whole call for a 2-RDM, and its error where PySCF's tensor has both spins."""
    state_prep, orbitals, results = molecule.state_prep, molecule.solved.ncas, []
    options |= OPTIONS
    time = seconds(lambda: results.append(ge.rdm(state_prep, 2 * orbitals, 2, epsilon, **options)))
    errors = results[0].values[::2, 1::2, 1::2, ::2] - molecule.pairs()
    yield Row(f"{name}, {2 * orbitals} qubits, epsilon {epsilon}", time, "s", at_most=at_most)
    yield Row("  largest error, opposite spins", np.abs(errors).max(), "", at_most=epsilon)


def casscf() -> Iterator[Row]:
    """Water's CASSCF(4,4) in 6-31G with its forces, beside PySCF's own solver."""
    atoms, active = size(("O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587", 4), tiny=(HYDROGEN, 2))
    water = gto.M(atom=atoms, basis="6-31g", verbose=0)
    mean_field, gradients = water.RHF().run(), []
    exact, mc = (mcscf.CASSCF(mean_field, active, active) for _ in range(2))
    exact.run()
    mc.fcisolver = ge.pyscf.Solver(0.001, **OPTIONS)
    time = seconds(lambda: gradients.append(mc.run().nuc_grad_method().kernel()))
    errors = gradients[0] - exact.nuc_grad_method().kernel()
    yield Row("CASSCF(4,4) of water in 6-31G, with forces, epsilon 0.001", time, "s", at_most=30)
    yield Row("  queries", mc.fcisolver.queries, "", at_most=9.8e6)
    yield Row("  error of the energy", 1e3 * abs(mc.e_tot - exact.e_tot), "mHa", at_most=1.6)
    yield Row("  largest error of a force", np.abs(errors).max(), "", at_most=0.002)


def rows() -> Iterator[Row]:
    """Whole calls, with reading the input, planning and decoding."""
    compile_first()
    lithium_hydride = Molecule.of(size("Li 0 0 0; H 0 0 3", tiny=HYDROGEN))
    for epsilon in (0.01, 0.001):
        yield from two_rdm("2-RDM of LiH", lithium_hydride, epsilon, 5)

    water, results = Molecule.of(size("O 0 0 0; H 1.5 1.1 0; H -1.4 1.2 0", tiny=HYDROGEN)), []
    state_prep, (forces, exact) = water.state_prep, water.forces()
    time = seconds(lambda: results.append(ge.estimate(state_prep, forces, 0.001, **OPTIONS)))
    yield Row("9 forces of water, 14 qubits, epsilon 0.001", time, "s", at_most=30)
    yield Row("  largest error", np.abs(results[0].values - exact).max(), "", at_most=0.001)
    yield from casscf()
    yield Row("peak memory of the process", peak_gigabytes(), "GB", at_most=2)
