"""The solver for PySCF and the conversions, against PySCF's own results."""

import re
import subprocess
import sys
from contextlib import nullcontext
from functools import cache
from itertools import product

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import EMULATOR

import pl_gradest as ge

pytest.importorskip("pyscf")

from pyscf import ao2mo, fci, gto, mcscf

EPSILON = 1e-3
H2 = "H 0 0 0; H 0 0 1.1"
H3 = "H 0 0 0; H 0 0.1 1; H 0.9 0 1.5"
WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"


@cache
def mean_field(atoms, basis="6-31g", **options):
    return gto.M(atom=atoms, basis=basis, verbose=0, **options).RHF().run(conv_tol=1e-12)


def measured(mc, seed=1, **options):
    mc.fcisolver = ge.pyscf.Solver(EPSILON, device=EMULATOR, seed=seed, **options)
    return mc


def forces(mc):
    return -mc.nuc_grad_method().kernel()


def dipole(mc):
    return mc._scf.dip_moment(mc.mol, mc.make_rdm1(), unit="AU", verbose=0)


def assert_agrees(mc, exact):
    assert mc.converged
    assert abs(mc.e_tot - exact.e_tot) < mc.fcisolver.energy_bound < 1.6e-3
    assert abs(forces(mc) - forces(exact)).max() < 2e-3


def double_excitation(h1, h2, norb, nelec):
    """The best mixture of two electrons in the first orbital, and in the second."""
    gap = 2 * (h1[1, 1] - h1[0, 0]) + h2[1, 1, 1, 1] - h2[0, 0, 0, 0]
    return [qml.X(0), qml.X(1), qml.DoubleExcitation(np.arctan2(2 * h2[0, 1, 0, 1], gap), range(4))]


def test_the_package_imports_pyscf_only_on_use():
    code = "import sys, pl_gradest; assert 'pyscf' not in sys.modules; pl_gradest.pyscf.Solver"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_waters_casscf_converges_with_pyscfs_own_tolerances():
    exact, mc = (mcscf.CASSCF(mean_field(WATER), 4, 4) for _ in range(2))
    device = qml.device(EMULATOR)
    mc.fcisolver = ge.pyscf.Solver(EPSILON, device=device, seed=1)
    with qml.Tracker(device) as tracker:
        mc.kernel()
        spent = mc.fcisolver.queries
        assert_agrees(mc, exact.run())
        assert abs(dipole(mc) - dipole(exact)).max() < 5e-3
    assert tracker.totals["queries"] == mc.fcisolver.queries == spent <= 9.8e6


def test_casci_along_a_scan():
    exact, mc = mcscf.CASCI(mean_field(H2), 2, 2), measured(mcscf.CASCI(mean_field(H2), 2, 2))
    exact, mc = exact.as_scanner(), mc.as_scanner()
    for atoms in (H2, "H 0 0 0; H 0 0 1.4"):
        exact(atoms), mc(atoms)
        assert_agrees(mc, exact)
    assert mc.fcisolver.runs == 2


def test_triplet_oxygen():
    field = mean_field("O 0 0 0; O 0 0 1.21", spin=2)
    exact, mc = mcscf.CASSCF(field, 4, 6).run(), measured(mcscf.CASSCF(field, 4, 6)).run()
    assert_agrees(mc, exact)
    assert np.allclose(mc.fcisolver.spin_square(mc.ci, 4, mc.nelecas), (2, 3), atol=5e-3)
    assert np.allclose(mc.make_rdm1s(), exact.make_rdm1s(), atol=5e-3)


def test_stretched_nitrogen():
    field = mean_field("N 0 0 0; N 0 0 2", "sto-3g", symmetry=True)
    exact, mc = mcscf.CASSCF(field, 6, 6).run(), measured(mcscf.CASSCF(field, 6, 6)).run()
    assert abs(exact.ci).max() < 0.6
    assert_agrees(mc, exact)


def test_every_entry_is_within_epsilon_and_comes_from_one_run():
    field = mean_field(H3, "sto-3g", spin=1)
    exact, mc = mcscf.CASCI(field, 3, 3).run(), measured(mcscf.CASCI(field, 3, 3)).run()
    for name in ("make_rdm1", "make_rdm1s", "make_rdm12", "make_rdm12s"):
        expected = getattr(exact.fcisolver, name)(exact.ci, 3, 3)
        for ci in (mc.ci, -exact.ci):
            for ours, theirs in zip(getattr(mc.fcisolver, name)(ci, 3, 3), expected, strict=True):
                assert 1e-6 < abs(np.subtract(ours, theirs)).max() < EPSILON
    assert mc.e_tot == mc.kernel()[0]
    assert mc.fcisolver.runs == 1
    mc.fcisolver.epsilon = EPSILON / 2
    assert (mc.e_tot != mc.kernel()[0], mc.fcisolver.runs) == (True, 2)


def test_a_vector_that_was_measured_first_serves_the_energy():
    exact, mc = mcscf.CASCI(mean_field(H2), 2, 2).run(), measured(mcscf.CASCI(mean_field(H2), 2, 2))
    mc.fcisolver.make_rdm1(exact.ci, 2, 2)
    assert_agrees(mc.run(), exact)
    assert mc.fcisolver.runs == 1


def test_the_energys_bound_holds_and_is_not_slack():
    exact = mcscf.CASCI(mean_field(H2), 2, 2).run().e_tot
    runs = [measured(mcscf.CASCI(mean_field(H2), 2, 2), seed).run() for seed in [0, *range(20)]]
    errors = np.array([(mc.e_tot - exact) / mc.fcisolver.energy_bound for mc in runs])
    assert errors[0] == errors[1]
    assert np.count_nonzero(abs(errors) > 1) <= 1
    assert errors.std() > 0.15


def test_the_bound_covers_integrals_that_were_chosen_from_the_noise():
    solver = ge.pyscf.Solver(EPSILON, device=EMULATOR, seed=1, circuit=lambda *_: prep)
    ci = np.linalg.qr(np.random.default_rng(0).normal(size=(36, 1)))[0].reshape(6, 6)
    prep, h1 = ge.pyscf.state_prep(ci, 4, 4), np.zeros((4, 4))
    _, state = solver.kernel(h1, np.zeros((4,) * 4), 4, 4)
    exact = fci.direct_spin1.make_rdm12(ci, 4, 4)[1]
    noise = solver.make_rdm12(state, 4, 4)[1] - exact
    noise = noise + noise.swapaxes(0, 1)
    h2 = np.sign(noise + noise.swapaxes(2, 3))
    error = solver.kernel(h1, h2, 4, 4)[0] - np.vdot(h2, exact) / 2
    assert solver.runs == 1
    pairs = np.kron(h2, np.multiply.outer(np.eye(2), np.eye(2))).transpose(0, 2, 3, 1) / 2
    assert state.result.contract(pairs, delta=0.025)[1] < error < solver.energy_bound


@pytest.mark.parametrize("driver", ["mc1step", "mc2step"])
def test_a_circuit_of_ones_own(driver, monkeypatch):
    exact = mcscf.CASSCF(mean_field(H2), 2, 2).run()
    monkeypatch.setattr(fci.direct_spin1.FCISolver, "kernel", None)
    rng = np.random.default_rng(0)

    def circuit(*problem):  # like a VQE, it never returns quite the same angle twice
        return [*double_excitation(*problem), qml.DoubleExcitation(rng.normal(0, 1e-5), range(4))]

    mc = measured(mcscf.CASSCF(mean_field(H2), 2, 2), circuit=circuit).set(max_cycle_macro=12)
    getattr(mc, driver)()
    assert_agrees(mc, exact)


def test_the_energy_is_the_circuits_and_not_the_ground_states():
    mc = measured(mcscf.CASSCF(mean_field(H2), 2, 2), circuit=lambda *_: [qml.X(0), qml.X(1)]).run()
    assert abs(mc.e_tot - mean_field(H2).e_tot) < mc.fcisolver.energy_bound < 2e-3
    assert mc.fcisolver.runs == 1


@pytest.mark.filterwarnings("ignore:The measured RDM")
@pytest.mark.parametrize("device", [EMULATOR, "lightning.qubit"])
@pytest.mark.parametrize("wires", [[0, 2], [0], [0, 1, 3]])
def test_a_circuit_with_other_electrons_is_refused(wires, device):
    mc, gates = mcscf.CASCI(mean_field(H2), 2, 2), [*map(qml.X, wires)]
    options = {"device": device, "method": "gradient" if device == EMULATOR else "sampling"}
    mc.fcisolver = ge.pyscf.Solver(0.05, circuit=lambda *_: gates, seed=1, **options)
    with pytest.raises(ValueError, match="even wires"):
        mc.kernel()


def test_natural_orbitals_need_no_second_run():
    field = mean_field(H3, "sto-3g", spin=1)
    start = field.mo_coeff @ np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    exact = mcscf.CASSCF(field, 3, 3).run(natorb=True)
    mc = measured(mcscf.CASSCF(field, 3, 3)).run(start, natorb=True)
    assert_agrees(mc, exact)
    occupations = exact.fcisolver.make_rdm1(exact.ci, 3, 3)
    assert np.allclose(mc.fcisolver.make_rdm1(mc.ci, 3, 3), occupations, atol=EPSILON)
    assert np.allclose(exact.fcisolver.make_rdm1(mc.ci.vector, 3, 3), occupations, atol=EPSILON)
    assert mc.fcisolver.runs == 1


@pytest.mark.parametrize(
    ("shape", "nelec", "fits"),
    [
        ((6, 4), (2, 1), True),
        ((24,), (1, 2), True),
        ((24, 1), (1, 2), True),
        ((6, 4), (1, 2), False),
        ((4, 6), 3, False),
        ((4, 1), (0, 1), False),
        ((1, 1), (5, 0), False),
    ],
)
def test_a_ci_matrix_of_other_electrons_is_refused(shape, nelec, fits):
    ci = np.full(shape, np.prod(shape) ** -0.5)
    for call in (ge.pyscf.state_prep, ge.pyscf.Solver(0.1, device=EMULATOR).make_rdm1):
        with nullcontext() if fits else pytest.raises(ValueError, match="nelec"):
            call(ci, 4, nelec)


def test_a_sparse_operator_of_many_orbitals_is_pennylanes():
    h1, h2 = np.zeros((20, 20)), np.zeros((20,) * 4)
    h1[3, 17] = h1[17, 3] = h2[2, 9, 9, 19] = h2[9, 2, 9, 19] = 0.7
    h2 = h2 + h2.swapaxes(2, 3)
    h2 = h2 + h2.T
    up, down = qml.FermiC, qml.FermiA
    one = sum(
        0.7 * up(2 * p + a) * down(2 * q + a) for p, q in np.argwhere(h1).tolist() for a in (0, 1)
    )
    two = sum(
        0.35 * up(2 * p + a) * up(2 * r + b) * down(2 * s + b) * down(2 * q + a)
        for p, q, r, s in np.argwhere(h2).tolist()
        for a, b in product((0, 1), repeat=2)
    )
    for found, fermionic in [((h1,), one), ((h1, h2), one + two)]:
        expected = qml.jordan_wigner(fermionic, ps=True)
        expected.simplify()
        assert dict(ge.pyscf.qubit_operator(0, *found)) == pytest.approx(dict(expected))


def test_bad_input_is_named():
    for options, match in [
        ({"checkpoint": {}}, "checkpoint"),
        ({"circuit": [qml.X(0)]}, "circuit"),
        ({"method": "best"}, "method"),
        ({"epsilon": 0}, "epsilon"),
    ]:
        with pytest.raises((TypeError, ValueError), match=match):
            ge.pyscf.Solver(**{"epsilon": 0.1, **options})
    with pytest.raises(ValueError, match="UCASSCF"):
        measured(mcscf.UCASCI(mean_field(H2).to_uhf(), 2, 2)).kernel()
    with pytest.raises(ValueError, match="fix_spin_"):
        measured(mcscf.CASCI(mean_field(H2), 2, 2), circuit=double_excitation).fix_spin_().kernel()
    with pytest.raises(ValueError, match="norm 1"):
        ge.pyscf.state_prep(np.eye(2), 2, 2)
    with pytest.raises(ValueError, match="symmetric"):
        ge.pyscf.qubit_operator(0, np.eye(2, k=1))
    with pytest.raises(ValueError, match="X2C"):
        ge.pyscf.force_operators(mcscf.CASCI(mean_field(H2).x2c(), 2, 2))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 3), st.integers(0, 3), st.integers(0, 100))
def test_a_state_and_an_operator_give_pyscfs_energy(up, down, seed):
    rng = np.random.default_rng(seed)
    ci = rng.normal(size=[fci.cistring.num_strings(3, count) for count in (up, down)])
    ci /= np.linalg.norm(ci)
    h1, h2 = rng.normal(size=(3, 3)), ao2mo.restore(1, rng.normal(size=21), 3)
    (state,) = ge.pyscf.state_prep(ci, 3, (up, down)).data
    matrix = ge.pyscf.qubit_operator(0.3, h1 + h1.T, h2).to_mat(range(6))
    expected = 0.3 + fci.direct_spin1.energy(h1 + h1.T, h2, ci, 3, (up, down))
    assert state @ matrix @ state == pytest.approx(expected)
    assert state @ qml.qchem.spinz(6).matrix(range(6)) @ state == pytest.approx((up - down) / 2)


@pytest.mark.parametrize(
    ("atoms", "options", "nelec"),
    [("Li 0 0 0; H 0 0.3 1.4", {"symmetry": True}, (1, 1)), (H3, {"spin": 1}, (1, 0))],
)
def test_the_force_operators_give_the_analytic_gradient(atoms, options, nelec):
    mc = mcscf.CASSCF(mean_field(atoms, **options), 2, nelec).run(conv_tol=1e-11)
    before = mc.mol.atom_coords()
    (state,) = ge.pyscf.state_prep(mc.ci, 2, nelec).data
    values = [state @ force.to_mat(range(4)) @ state for force in ge.pyscf.force_operators(mc)]
    assert np.allclose(values, forces(mc).ravel(), atol=1e-5)
    assert (mc.mol.atom_coords() == before).all()


def test_a_machines_refusal_quotes_the_solvers_own_epsilon():
    mc = measured(mean_field(H2).CASCI(2, 2), max_depth=200)
    with pytest.raises(ValueError, match="One exists for epsilon=") as refusal:
        mc.kernel()
    advised = float(re.search(r"epsilon=(\S+)", str(refusal.value))[1])
    mc.fcisolver = ge.pyscf.Solver(advised, device=EMULATOR, seed=1, max_depth=200)
    mc.kernel()
    assert mc.fcisolver.runs == 1


def test_a_transition_to_the_same_vector_is_its_rdm():
    solver, vector = ge.pyscf.Solver(0.01, device=EMULATOR, seed=1), np.diag([0.8, -0.6])
    found = solver.trans_rdm1(vector, vector, 2, (1, 1))
    np.testing.assert_allclose(found, np.diag([1.28, 0.72]), atol=0.01)
    with pytest.raises(ValueError, match="must be real"):
        solver.make_rdm1(1j * vector, 2, (1, 1))
