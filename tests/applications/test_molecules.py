"""Energies, density matrices and forces of molecules, against PySCF."""

from functools import cache

import numpy as np
import pennylane as qml
import pytest
from reference import EMULATOR
from scipy import stats

import pl_gradest as ge
from pl_gradest.interface import read_problems
from pl_gradest.methods.table import candidates
from pl_gradest.plans.options import Options

pytest.importorskip("pyscf")
openfermion = pytest.importorskip("openfermion")

from pyscf import ao2mo, fci, gto, lo, mcscf  # noqa: E402

EPSILON = 0.001
H4 = "H 0 0 0; H 1.5 0.1 0; H 1.9 1.8 0.3; H 0.2 2.1 1.2"
LIH = "Li 0 0 0; H 0 0 3.015"


@cache
def solved(atoms):
    """The full configuration interaction."""
    molecule = gto.M(atom=atoms, basis="sto-3g", unit="bohr", verbose=0)
    field = molecule.RHF().run(conv_tol=1e-12)
    return mcscf.CASCI(field, molecule.nao, molecule.nelectron).run()


def spin_orbital_integrals(solver, shift=0):
    """In OpenFermion's order, for the solver's orbitals made orthonormal at a shifted geometry."""
    moved = solver.mol.set_geom_(solver.mol.atom_coords() + shift, inplace=False)
    orbitals = lo.orth.vec_lowdin(solver.mo_coeff, moved.intor("int1e_ovlp"))
    one = orbitals.T @ moved.RHF().get_hcore() @ orbitals
    two = ao2mo.restore(1, ao2mo.kernel(moved, orbitals), moved.nao).transpose(0, 2, 3, 1)
    one, two = openfermion.chem.molecular_data.spinorb_from_spatial(1e6 * one, 1e6 * two)
    return moved.energy_nuc(), one / 1e6, two / 2e6


def prepared(solver, correlated):
    determinant = np.zeros_like(solver.ci)
    determinant[0, 0] = 1
    return ge.pyscf.state_prep(
        solver.ci if correlated else determinant, solver.ncas, solver.nelecas
    )


def two_rdm(solver, correlated=True, seed=0):
    known = {"real": True, "spins": [0.5, -0.5] * solver.ncas}
    state_prep = prepared(solver, correlated)
    return ge.rdm(state_prep, 2 * solver.ncas, 2, EPSILON, device=EMULATOR, seed=seed, **known)


def assert_held_without_bias(errors):
    """``errors`` are in units of their bound, with a row for each seed."""
    errors = np.reshape(errors, (len(errors), -1))
    misses = np.count_nonzero(abs(errors).max(axis=1) > 1)
    assert stats.binomtest(misses, len(errors), 0.05, "greater").pvalue > 0.01
    assert 0.1 < np.sqrt(np.mean(errors**2)) < 0.5
    assert stats.ttest_1samp(errors, 0).pvalue.min() > 0.001 / errors.shape[1]


def test_lithium_hydride():
    solver = solved(LIH)
    result, orbitals = two_rdm(solver), solver.ncas
    one, two = fci.direct_spin1.make_rdm12(solver.ci, orbitals, solver.nelecas)
    dm1 = np.einsum("paqa->qp", result.order(1).reshape((orbitals, 2) * 2))
    dm2 = np.einsum("parbsbqa->pqrs", result.values.reshape((orbitals, 2) * 4))
    assert abs(dm1 - one).max() < 2 * EPSILON
    assert abs(dm2 - two).max() < 4 * EPSILON
    constant, *tensors = spin_orbital_integrals(solver)
    energy, bound = result.contract(*tensors, delta=0.05)
    assert abs(constant + energy - solver.e_tot) < bound <= 0.004


@pytest.mark.parametrize("correlated", [True, False])
def test_the_energys_bound_holds_over_many_seeds(correlated):
    solver = solved(H4)
    constant, *tensors = spin_orbital_integrals(solver)
    expected = solver.e_tot if correlated else solver._scf.e_tot
    runs = (two_rdm(solver, correlated, seed).contract(*tensors, delta=0.05) for seed in range(16))
    assert_held_without_bias([(constant + value.real - expected) / bound for value, bound in runs])


@cache
def force_operators():
    solver, step, forces = solved(H4), 1e-4, []
    for shift in step * np.eye(12).reshape(12, 4, 3):
        pairs = zip(*(spin_orbital_integrals(solver, s) for s in (-shift, shift)), strict=True)
        slopes = ((behind - ahead) / (2 * step) for behind, ahead in pairs)
        forces.append(openfermion.jordan_wigner(openfermion.InteractionOperator(*slopes)))
    return forces


def test_forces_word_by_word_take_fewer_queries_than_whole_sums():
    plan = ge.plan(force_operators(), EPSILON)
    whole = candidates(read_problems(force_operators(), EPSILON, None)[:1], Options())[0].plan
    assert plan.word_by_word and not whole.word_by_word
    assert plan.queries <= 0.65 * whole.queries


@pytest.mark.parametrize("correlated", [True, False])
def test_the_forces_hold_over_many_seeds(correlated):
    solver, forces = solved(H4), force_operators()
    expected = -(solver if correlated else solver._scf).nuc_grad_method().kernel().ravel()
    plan = ge.plan(forces, EPSILON)
    assert plan.word_by_word
    tapes = ge.tapes(plan, prepared(solver, correlated), forces)
    runs = (qml.execute(tapes, qml.device(EMULATOR, seed=seed)) for seed in range(16))
    assert_held_without_bias([(plan.decode(counts) - expected) / EPSILON for counts in runs])
