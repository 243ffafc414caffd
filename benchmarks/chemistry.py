"""Molecules in the STO-3G basis, from PySCF. The orbitals with spin up take the first wires."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import openfermion
import pennylane as qml
from pyscf import ao2mo, fci, gto, lo


class Molecule(NamedTuple):
    """A molecule with its exact ground state, in Hartree-Fock orbitals."""

    system: gto.Mole
    orbitals: np.ndarray
    coefficients: np.ndarray

    @classmethod
    def of(cls, atoms: str) -> "Molecule":
        """From PySCF's description of the atoms, in bohr."""
        field = gto.M(atom=atoms, basis="sto-3g", unit="bohr", verbose=0).RHF().run()
        return cls(field.mol, field.mo_coeff, fci.FCI(field).kernel()[1])

    @property
    def state_prep(self) -> qml.StatePrep:
        """The ground state, under the Jordan-Wigner mapping."""
        size = self.system.nao
        strings = fci.cistring.make_strings(range(size), self.system.nelec[0])
        places = [int(f"{string:0{size}b}"[::-1], 2) for string in strings]
        state = np.zeros((1 << size, 1 << size))
        state[np.ix_(places, places)] = self.coefficients
        return qml.StatePrep(state.ravel(), range(2 * size))

    def pairs(self) -> np.ndarray:
        """PySCF's <a†p a†q ar as>, where p and s have spin up, and q and r spin down."""
        system = self.system
        mixed = fci.direct_spin1.make_rdm12s(self.coefficients, system.nao, system.nelec)[1][1]
        return mixed.transpose(0, 2, 3, 1)

    def _integrals(self, shift: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        moved = self.system.set_geom_(self.system.atom_coords() + shift, inplace=False)
        orbitals = lo.orth.vec_lowdin(self.orbitals, moved.intor("int1e_ovlp"))
        one = orbitals.T @ moved.RHF().get_hcore() @ orbitals
        return moved.energy_nuc(), one, ao2mo.restore(1, ao2mo.full(moved, orbitals), moved.nao)

    def forces(self) -> Iterator[tuple[qml.pauli.PauliSentence, float]]:
        """Each nuclear force as a sum of words, with its exact mean."""
        system, spins = self.system, np.eye(2)
        rdms = fci.direct_spin1.make_rdm12(self.coefficients, system.nao, system.nelec)
        for shift in 1e-4 * np.eye(3 * system.natm).reshape(-1, system.natm, 3):
            sides = zip(self._integrals(-shift), self._integrals(shift), strict=True)
            constant, one, two = ((behind - ahead) / 2e-4 for behind, ahead in sides)
            both = np.kron(np.multiply.outer(spins, spins), two).transpose(0, 2, 3, 1) / 2
            fermions = openfermion.InteractionOperator(constant, np.kron(spins, one), both)
            terms = openfermion.jordan_wigner(fermions).terms.items()
            words = {qml.pauli.PauliWord(dict(word)): weight.real for word, weight in terms}
            mean = constant + np.vdot(one, rdms[0]) + np.vdot(two, rdms[1]) / 2
            yield qml.pauli.PauliSentence(words), mean
