"""A state's symmetry: checked for the caller's circuit, and kept from the noise for a CI vector."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce

import numpy as np
from pennylane.pauli import PauliWord
from pyscf import fci, symm
from scipy.linalg import expm

from pl_gradest.applications.rdm.claims import WrongSectorError, excludes_total
from pl_gradest.arrays import Floats
from pl_gradest.pyscf.active_space import ActiveSpace
from pl_gradest.pyscf.states import MeasuredState

_SIGN_ERROR = 0.02  # so a state passes with under 1% of another irrep, and fails with over 3%
_OTHER_ELECTRONS = (
    "The state of circuit does not have {} electrons with spin up and down. Up spins belong on the "
    "even wires, and down spins on the odd ones. For several roots, return a list with one whole "
    "preparation for each."
)


@contextmanager
def naming_nelec(space: ActiveSpace) -> Iterator[None]:
    """Reword the emulator's refusal of two arguments of ``rdm`` that the caller never gave."""
    try:
        yield
    except WrongSectorError as error:
        raise ValueError(_OTHER_ELECTRONS.format(space.nelec)) from error


def check_circuit(state: MeasuredState, space: ActiveSpace, run: Callable[..., Floats]) -> None:
    """Refuse a circuit's state if runs show other electrons, or another irrep than ``wfnsym``."""
    up = np.resize([1.0, 0.0], 2 * len(space.h1))
    if any(map(excludes_total, [state.result] * 2, [up, 1 - up], space.nelec)):
        raise ValueError(_OTHER_ELECTRONS.format(space.nelec))
    if space.wfnsym is None:
        return
    # Each bit of an irrep's last digit says whether one symmetry operation flips the sign.
    irreps, bits = np.repeat(space.orbsym, 2) % 10, np.array([1, 2, 4])
    flips = [PauliWord(dict.fromkeys(np.flatnonzero(irreps & bit).tolist(), "Z")) for bit in bits]
    signs = np.where(space.wfnsym % 10 & bits, -1, 1)
    fits = (signs * run(state.gates, flips, _SIGN_ERROR)).min() > 1 - 2 * _SIGN_ERROR
    if (momentum := space.momentum()) is not None:  # only L_z^2 tells Sigma from Delta
        a = np.kron(momentum, np.eye(2))
        square, bound = state.result.contract(-a @ a, -np.einsum("ps,qr->pqrs", a, a))
        expected = symm.basis.linearmole_irrep2momentum(space.wfnsym) ** 2
        fits &= abs(square - expected) < 2 * bound + 4 * _SIGN_ERROR
    if not fits:
        raise ValueError(
            f"The state of circuit does not have the symmetry wfnsym={space.wfnsym}, which by "
            "default is the mean field's. Prepare such a state, or set mc.fcisolver.wfnsym to "
            "your state's irrep, or build mol without symmetry."
        )


def symmetrised(state: MeasuredState, space: ActiveSpace, tolerance: float) -> MeasuredState:
    """The state with its CI vector's symmetry in its RDMs, which stay within ``tolerance``.

    Noise would break a symmetry that PySCF's orbitals keep, and so lead CASSCF to other orbitals.
    """
    vector, rdms, orbitals = np.ravel(state.vector), state.rdms, np.arange(len(space.h1))
    if (momentum := space.momentum()) is not None:  # a quarter turn exchanges x and y orbitals
        turned = state.rotated(expm(momentum * np.pi / 2).round(), space.nelec)
        if state.distance(turned.vector) < tolerance / 100:
            rdms = tuple((a + b) / 2 for a, b in zip(rdms, turned.rdms, strict=True))
    if space.nroots == 1:  # a ground state wants the lowest orbitals, whatever their symmetry
        return replace(state, rdms=rdms)
    # A determinant's irrep follows from its singly occupied orbitals, here the bits of a number.
    singles = np.bitwise_xor.outer(*(fci.cistring.make_strings(orbitals, n) for n in space.nelec))
    order = np.argsort(np.abs(vector))
    held = singles.flat[order][np.cumsum(vector[order] ** 2) > min(tolerance / 2, 0.1) ** 2]
    allowed = np.zeros(1, int)  # the changes of those bits that keep the irrep
    for change in np.unique(held ^ held[0]):
        allowed = np.union1d(allowed, allowed ^ change)
    changes = (reduce(np.bitwise_xor.outer, [np.repeat(1 << orbitals, 2)] * n) for n in (2, 4))
    masked = (rdm * np.isin(change, allowed) for rdm, change in zip(rdms, changes, strict=True))
    return replace(state, rdms=tuple(masked))
