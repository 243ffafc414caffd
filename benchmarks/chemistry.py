"""Molecules in the STO-3G basis, with their exact states and values from PySCF."""

from typing import NamedTuple

import numpy as np
import pennylane as qml
from pyscf import gto, mcscf

import pl_gradest as ge


class Molecule(NamedTuple):
    """A molecule with its exact ground state, in Hartree-Fock orbitals."""

    solved: mcscf.casci.CASCI

    @classmethod
    def of(cls, atoms: str) -> "Molecule":
        """From PySCF's description of the atoms, in bohr."""
        system = gto.M(atom=atoms, basis="sto-3g", unit="bohr", verbose=0)
        return cls(mcscf.CASCI(system.RHF().run(), system.nao, system.nelec).run())

    @property
    def state_prep(self) -> qml.StatePrep:
        """The ground state."""
        return ge.pyscf.state_prep(self.solved.ci, self.solved.ncas, self.solved.nelecas)

    def pairs(self) -> np.ndarray:
        """PySCF's <a†p a†q ar as>, where p and s have spin up, and q and r spin down."""
        mc = self.solved
        return mc.fcisolver.make_rdm12s(mc.ci, mc.ncas, mc.nelecas)[1][1].transpose(0, 2, 3, 1)

    def forces(self) -> tuple[list[qml.pauli.PauliSentence], np.ndarray]:
        """The operator of each nuclear force, and PySCF's analytic values."""
        exact = -self.solved.nuc_grad_method().kernel().ravel()
        return ge.pyscf.force_operators(self.solved), exact
