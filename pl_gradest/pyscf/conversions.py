"""PySCF's CI vectors as state preparations, and its integrals as sums of Pauli words."""

import math
from collections import defaultdict
from functools import cache, reduce
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import ArrayLike, NDArray
from pennylane.pauli import PauliSentence, PauliWord
from pyscf import ao2mo, fci, lo, mcscf

from pl_gradest.arrays import Floats
from pl_gradest.bits import pauli_masks
from pl_gradest.checks import real_number, real_numbers
from pl_gradest.limits import memory
from pl_gradest.observables.splitting import MOST_DIAGONALISED

_STEP = 1e-4  # in bohr; the central difference then errs by about 1e-8

_Terms = dict[tuple[int, int], float]
"""The coefficient of each product X^x Z^z, where bit w of x and of z belongs to wire w."""


def spin_counts(nelec: Any, spin: int | None = None) -> tuple[int, int]:
    """The electrons with spin up and down, from PySCF's pair or total, and their difference."""
    down = nelec[1] if np.ndim(nelec) and spin is None else (np.sum(nelec) - (spin or 0)) // 2
    return int(np.sum(nelec) - down), int(down)


def read_integrals(h1: ArrayLike, *h2: ArrayLike) -> tuple[Floats, ...]:
    """Check PySCF's integrals for n orbitals, and unpack them to shapes (n, n) and (n, n, n, n)."""
    if np.ndim(h1) != 2 or np.iscomplexobj(h1):
        raise ValueError("h1 must be one real matrix: use RHF or ROHF orbitals, not UCASSCF's.")
    one = real_numbers(h1, "h1")
    both = one, *(ao2mo.restore(1, real_numbers(two, "h2"), len(one)) for two in h2)
    if not all(np.allclose(h, h.swapaxes(0, 1), atol=1e-6) for h in (*both, both[-1].T)):
        raise ValueError("h1[p, q] and h2[p, q, r, s] must be symmetric in p, q and in r, s.")
    return both


def read_ci(ci: ArrayLike, norb: int, nelec: tuple[int, int]) -> NDArray[Any]:
    """Check a CI vector, and copy it with a row for each string of up spins."""
    if not 0 <= min(nelec) <= max(nelec) <= norb:
        raise ValueError(f"nelec must hold 0 to norb={norb} electrons of each spin, got {nelec}.")
    ci, shape = np.array(ci), tuple(math.comb(norb, count) for count in nelec)
    # A matrix of any other shape belongs to other electrons, even if its size is right.
    flat = ci.ndim == 1 or (ci.squeeze().ndim == 1 and 1 not in shape)
    fits = ci.size == math.prod(shape) and (flat or ci.shape[-2:] == shape)
    if not (fits and abs(np.linalg.norm(ci) - 1) < 1e-6):
        raise ValueError(
            f"ci must be one vector of norm 1, flat or of shape {shape} for nelec={nelec} in "
            f"{norb} orbitals; got norm {np.linalg.norm(ci):.6g} and shape {ci.shape}."
        )
    return ci.reshape(shape)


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
        ValueError: if ``ci`` is not one normalised vector of that many orbitals and electrons,
            or if its ``4**norb`` amplitudes on qubits do not fit in memory.

    **Example**

    >>> ge.pyscf.state_prep([[0.8, 0], [0, -0.6]], 2, (1, 1)).data[0][[0b1100, 0b0011]]
    array([ 0.8, -0.6])
    """
    if 4 * 8 * 4 ** int(norb) > memory():  # the amplitudes, and the copies that check them
        raise ValueError(f"{norb} orbitals take 4^{norb} amplitudes, too many for the memory.")
    orbitals, ci = np.arange(norb), read_ci(ci, norb, spin_counts(nelec))
    strings = (fci.cistring.make_strings(range(norb), count) for count in spin_counts(nelec))
    up, down = (np.asarray(each)[:, None] >> orbitals & 1 for each in strings)
    # PySCF creates all up spins first, so each passes the down spins of the lower orbitals.
    signs = (-1) ** (up @ (orbitals[:, None] > orbitals) @ down.T)
    places = 4 ** orbitals[::-1]
    amplitudes = np.zeros(4**norb, np.result_type(ci, float))
    amplitudes[np.add.outer(2 * up @ places, down @ places)] = signs * ci
    return qml.StatePrep(amplitudes, range(2 * norb))


@cache
def _hopping(p: int, q: int) -> _Terms:
    """E_pq + E_qp for p > q, and E_pp for p = q."""
    hops = {(2 * a + s, 2 * b + s) for a, b in [(p, q), (q, p)] for s in (0, 1)}
    sentence = qml.jordan_wigner(sum(qml.FermiC(a) * qml.FermiA(b) for a, b in hops), True)
    terms = {}
    for word, value in sentence.items():
        x, z = pauli_masks(word.items())
        if real := (value * 1j ** (x & z).bit_count()).real:  # Y = iXZ
            terms[x, z] = real
    return terms


def _product(first: _Terms, second: _Terms) -> _Terms:
    """The Hermitian part of a product, which is its words with an even number of Y."""
    terms: _Terms = defaultdict(float)
    for (x1, z1), left in first.items():
        for (x2, z2), right in second.items():
            x, z = x1 ^ x2, z1 ^ z2
            if (x & z).bit_count() % 2 == 0:
                terms[x, z] += (-1) ** (z1 & x2).bit_count() * left * right
    return terms


def _sentence(terms: _Terms) -> PauliSentence:
    """The same sum in PennyLane's words, without the terms under 1e-9."""
    sentence = PauliSentence({})
    for (x, z), value in terms.items():
        if abs(value) > 1e-9:
            wires = (wire for wire in range((x | z).bit_length()) if (x | z) >> wire & 1)
            word = PauliWord({w: "IXZY"[(x >> w & 1) + 2 * (z >> w & 1)] for w in wires})
            sentence[word] = float(value * (-1) ** ((x & z).bit_count() // 2))
    return sentence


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
    tensors = read_integrals(h1) if h2 is None else read_integrals(h1, h2)
    one, (q, p) = tensors[0], np.triu_indices(len(tensors[0]))
    pairs, two = list(zip(p.tolist(), q.tolist(), strict=True)), np.zeros((0, 0))
    if h2 is not None:
        one, two = one - np.einsum("pqqs->ps", tensors[1]) / 2, tensors[1][p, q][:, p, q] / 2
    # A sum on few wires is diagonalised, and a checkpoint holds the eigenvectors. They depend on
    # the order of the terms, so there the zeros keep their places.
    narrow = 2 * len(one) <= MOST_DIAGONALISED
    total: _Terms = defaultdict(float, {(0, 0): real_number(constant, "constant")})
    for weights in (one[p, q], two):
        for index in np.argwhere((weights != 0) | narrow).tolist():
            weight = float(weights[*index])
            for word, value in reduce(_product, (_hopping(*pairs[n]) for n in index)).items():
                total[word] += weight * value
    return _sentence(total)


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
