"""PySCF's CI vectors as state preparations, and its integrals as sums of Pauli words."""

from functools import cache
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import ArrayLike
from pennylane.pauli import PauliSentence, PauliWord
from pyscf import ao2mo, fci, lo, mcscf

from pl_gradest.arrays import Floats
from pl_gradest.checks import real_number, real_numbers

_STEP = 1e-4  # in bohr; the central difference then errs by about 1e-8


def spin_counts(nelec: Any, spin: int | None = None) -> tuple[int, int]:
    """The electrons with spin up and down, from PySCF's pair or total, and their difference."""
    down = nelec[1] if np.ndim(nelec) and spin is None else (np.sum(nelec) - (spin or 0)) // 2
    return int(np.sum(nelec) - down), int(down)


def read_integrals(h1: ArrayLike, h2: ArrayLike) -> tuple[Floats, Floats]:
    """Check PySCF's integrals for n orbitals, and unpack them to shapes (n, n) and (n, n, n, n)."""
    if np.ndim(h1) != 2 or np.iscomplexobj(h1):
        raise ValueError("h1 must be one real matrix: use RHF or ROHF orbitals, not UCASSCF's.")
    one = real_numbers(h1, "h1")
    two = ao2mo.restore(1, real_numbers(h2, "h2"), len(one))
    if not all(np.allclose(h, h.swapaxes(0, 1), atol=1e-6) for h in (one, two, two.T)):
        raise ValueError("h1[p, q] and h2[p, q, r, s] must be symmetric in p, q and in r, s.")
    return one, two


def state_prep(ci: ArrayLike, norb: int, nelec: int | tuple[int, int]) -> qml.StatePrep:
    """Turn one of PySCF's CI vectors into a state preparation.

    Args:
        ci: the coefficients, with a row for each string of up spins and a column for each string
            of down spins.
        norb: the number of spatial orbitals.
        nelec: the numbers of electrons with spin up and down, or their total.

    Returns:
        A ``qml.StatePrep`` on the wires 0 to ``2 * norb - 1``, on which the spins alternate.

    Raises:
        ValueError: if ``ci`` is not one normalised vector of that many orbitals and electrons.

    **Example**

    >>> ge.pyscf.state_prep([[0.8, 0], [0, -0.6]], 2, (1, 1)).data[0][[0b1100, 0b0011]]
    array([ 0.8, -0.6])
    """
    orbitals, ci = np.arange(norb), np.asarray(ci)
    strings = (fci.cistring.make_strings(range(norb), count) for count in spin_counts(nelec))
    up, down = (np.asarray(each)[:, None] >> orbitals & 1 for each in strings)
    if ci.size != len(up) * len(down) or not abs(np.linalg.norm(ci) - 1) < 1e-6:
        raise ValueError(f"ci must be one vector of norm 1 and shape {len(up), len(down)}.")
    # PySCF creates all up spins first, so each passes the down spins of the lower orbitals.
    signs = (-1) ** (up @ (orbitals[:, None] > orbitals) @ down.T)
    places = 4 ** orbitals[::-1]
    amplitudes = np.zeros(4**norb, np.result_type(ci, float))
    amplitudes[np.add.outer(2 * up @ places, down @ places)] = signs * ci.reshape(signs.shape)
    return qml.StatePrep(amplitudes, range(2 * norb))


@cache
def _hopping_terms(norb: int) -> dict[tuple[int, ...], PauliSentence]:
    """E_pq + E_qp for each p > q, and E_pp; then the products of two of those."""
    terms: dict[tuple[int, ...], PauliSentence] = {}
    for q, p in combinations_with_replacement(range(norb), 2):
        hops = {(2 * a + s, 2 * b + s) for a, b in [(p, q), (q, p)] for s in (0, 1)}
        terms[p, q] = qml.jordan_wigner(sum(qml.FermiC(a) * qml.FermiA(b) for a, b in hops), True)
    return terms | {a + b: terms[a] @ terms[b] for a, b in product(terms, repeat=2)}


def qubit_operator(constant: float, h1: ArrayLike, h2: ArrayLike | None = None) -> PauliSentence:
    r"""Map a spin-free operator, such as a Hamiltonian or a dipole moment, to Pauli words.

    With :math:`E_{pq} = \sum_\sigma a^\dagger_{p\sigma} a_{q\sigma}`, the operator is
    :math:`c + \sum h_{pq} E_{pq} + \frac12 \sum (pq|rs) (E_{pq} E_{rs} - \delta_{qr} E_{ps})`.

    Args:
        constant: the number c.
        h1: the one-electron integrals, of shape ``(norb, norb)``.
        h2: the two-electron integrals :math:`(pq|rs)`, if any, in any of PySCF's packings.

    Returns:
        The operator on the wires of :func:`state_prep`, without terms under 1e-9.

    Raises:
        ValueError: if the integrals are not real and symmetric.

    **Example**

    >>> electrons = ge.pyscf.qubit_operator(0, [[1.0]])  # the number in one orbital
    >>> electrons.to_mat(range(2)).diagonal().real
    array([0., 1., 1., 2.])
    """
    one, two = read_integrals(h1, np.zeros(np.shape(h1) * 2) if h2 is None else h2)
    tensors = {2: one - np.einsum("pqqs->ps", two) / 2, 4: two / 2}
    total = PauliSentence({PauliWord({}): real_number(constant, "constant")})
    for index, term in _hopping_terms(len(one)).items():
        for word, value in term.items():
            total[word] += float(tensors[len(index)][index] * value.real)
    total.simplify(1e-9)
    return total


def _displaced_integrals(mc: Any, shift: Floats) -> tuple[Any, ...]:
    """The active space's integrals after the atoms move, in orbitals made orthonormal again."""
    moved = mc.mol.copy()
    moved.verbose = 0
    moved.set_geom_(mc.mol.atom_coords() + shift, unit="bohr", symmetry=False)
    orbitals = lo.orth.vec_lowdin(mc.mo_coeff, moved.intor("int1e_ovlp"))
    active = mcscf.CASCI(moved.RHF(), mc.ncas, mc.nelecas, mc.ncore)
    h1, constant = active.get_h1eff(orbitals)
    return constant, *read_integrals(h1, active.get_h2eff(orbitals))


def force_operators(mc: Any) -> list[PauliSentence]:
    r"""Build the operators :math:`-\partial H / \partial R` of an active space, with Pulay terms.

    Their expectation values are the forces if the state's energy is stationary in its orbitals and
    its amplitudes, as in CASSCF and full CI. Otherwise they leave out the response of those.

    Args:
        mc: a CASSCF or CASCI object. Its molecule and orbitals are read, and not changed.

    Returns:
        The x, y and z components for each atom in turn, in hartree per bohr.

    Raises:
        ValueError: if the Hamiltonian is modified, as by density fitting, X2C or a solvent.

    **Example**

    >>> from pyscf import gto
    >>> mc = gto.M(atom="H 0 0 0; H 0 0 1", verbose=0).RHF().run().CASSCF(2, 2).run()
    >>> state, forces = ge.pyscf.state_prep(mc.ci, 2, 2), ge.pyscf.force_operators(mc)
    >>> ge.estimate(state, forces, 1e-3, device="gradest.emulator", seed=1).values.round(2)
    array([ 0.  ,  0.  ,  0.11,  0.  ,  0.  , -0.11])
    """
    h1, constant = mc.get_h1eff()
    own = constant, *read_integrals(h1, mc.get_h2eff())
    plain = zip(own, _displaced_integrals(mc, np.zeros(3)), strict=True)
    if hasattr(mc, "with_solvent") or not all(np.allclose(a, b, 0, 1e-7) for a, b in plain):
        raise ValueError("mc must have the plain Hamiltonian: no density fitting, X2C or solvent.")
    forces = []
    for shift in _STEP * np.eye(3 * mc.mol.natm).reshape(-1, mc.mol.natm, 3):
        sides = zip(_displaced_integrals(mc, -shift), _displaced_integrals(mc, shift), strict=True)
        forces.append(qubit_operator(*((behind - ahead) / (2 * _STEP) for behind, ahead in sides)))
    return forces
