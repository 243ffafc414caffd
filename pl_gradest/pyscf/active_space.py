"""What PySCF asks of a solver, and the exact answer that its own solver gives."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np
from pyscf import fci, scf, symm

from pl_gradest.arrays import Floats
from pl_gradest.checks import whole_number
from pl_gradest.pyscf.conversions import read_integrals, spin_counts

_LINEAR = ("Dooh", "Coov")


@dataclass(frozen=True, eq=False)
class ActiveSpace:
    """The integrals, and which of their states are wanted."""

    h1: Floats
    h2: Floats
    nelec: tuple[int, int]
    nroots: int
    group: str | None = None
    """The point group, where it is known."""
    orbsym: Any = None
    wfnsym: int | None = None

    @classmethod
    def read(cls, solver: Any, h1: Any, h2: Any, nelec: Any, given: Any) -> "ActiveSpace":
        """From the solver's attributes, and the arguments ``given`` that override them."""
        nroots, orbsym, wfnsym = (
            getattr(solver, name) if given.get(name) is None else given[name]
            for name in ("nroots", "orbsym", "wfnsym")
        )
        # PySCF gives a solver no molecule, but it marks the orbitals of a linear one. The irreps
        # of Coov have the same numbers in Dooh.
        linear = "Dooh" if hasattr(orbsym, "degen_mapping") else None
        group = linear if solver.mol is None else solver.mol.groupname
        if isinstance(wfnsym, str) and solver.mol is None:
            raise ValueError("To give wfnsym by its name, also set mc.fcisolver.mol = mc.mol.")
        if wfnsym is not None and orbsym is None and solver.circuit is not None:
            raise ValueError("wfnsym needs the orbitals' irreps. Build mol with symmetry=True.")
        if isinstance(wfnsym, str) and orbsym is not None:
            wfnsym = symm.irrep_name2id(group, wfnsym)
        h1, h2 = read_integrals(h1, h2)
        nelec, nroots = spin_counts(nelec, solver.spin), whole_number(nroots, "nroots", 1)
        return cls(h1, h2, nelec, nroots, group, orbsym, wfnsym)

    def solve(self, solver: Any, guesses: list[Floats], given: Any) -> tuple[Floats, list[Floats]]:
        """PySCF's exact energies and CI vectors, with the settings that ``solver`` was given."""
        exact = (fci.direct_spin1 if self.orbsym is None else fci.direct_spin1_symm).FCISolver()
        if self.group in _LINEAR:
            # Only the first guess has the angular momentum, and further iterations may lose it.
            # So they end where CASCI ends them.
            exact.set(conv_tol=1e-8, lindep=1e-12, max_cycle=200)
        vars(exact).update({key: vars(solver)[key] for key in vars(solver) if hasattr(exact, key)})
        exact.set(mol=SimpleNamespace(groupname=self.group), orbsym=self.orbsym, wfnsym=self.wfnsym)
        if hasattr(solver, "ss_penalty"):  # from mc.fix_spin_()
            exact = fci.addons.fix_spin(exact, solver.ss_penalty, solver.ss_value)
        given = given | {"nroots": self.nroots, "wfnsym": self.wfnsym, "verbose": 0}
        ci0 = guesses[0] if len(guesses) == 1 else guesses or None
        found = exact.kernel(self.h1, self.h2, len(self.h1), self.nelec, ci0, **given)
        solver.converged = exact.converged
        return np.atleast_1d(found[0]), list(map(np.asarray, listed(found[1])))

    def check_spin(self, energy: float, vector: Floats, tolerance: float) -> None:
        """Refuse a root whose exact energy holds the penalty of ``fix_spin_``, as no run's does."""
        plain = fci.direct_spin1.energy(self.h1, self.h2, vector, len(self.h1), self.nelec)
        if abs(energy - plain) > tolerance + 1e-6:
            raise ValueError(
                "A root does not have the spin that fix_spin_ asks for, and PySCF would add "
                f"{energy - plain:.2g} to its energy. Raise shift, or ask for fewer roots."
            )

    def momentum(self) -> Floats | None:
        """For a linear molecule, the matrix A in the angular momentum L_z = i sum A_pq E_pq."""
        if self.group not in _LINEAR or self.orbsym is None:
            return None
        partners = getattr(self.orbsym, "degen_mapping", None)
        if partners is None:
            partners = scf.hf_symm.map_degeneracy(self.h1.diagonal(), self.orbsym)
        return np.diag([*map(symm.basis.linearmole_irrep2momentum, self.orbsym)])[:, partners]


def listed(roots: Any) -> list[Any]:
    """PySCF has a list for several roots, and none for one."""
    return list(roots) if isinstance(roots, list | tuple) else [roots]
