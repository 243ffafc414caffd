"""The solver for PySCF and the conversions, against PySCF's own results."""

import re
import subprocess
import sys
from functools import cache

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import EMULATOR

import pl_gradest as ge

pytest.importorskip("pyscf")

from pyscf import ao2mo, fci, gto, mcscf, mrpt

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
    ci = np.linalg.qr(np.random.default_rng(0).normal(size=(9, 1)))[0].reshape(3, 3)
    prep, h1 = ge.pyscf.state_prep(ci, 3, 2), np.zeros((3, 3))
    _, state = solver.kernel(h1, np.zeros((3,) * 4), 3, 2)
    exact = fci.direct_spin1.make_rdm12(ci, 3, 2)[1]
    noise = solver.make_rdm12(state, 3, 2)[1] - exact
    noise = noise + noise.swapaxes(0, 1)
    h2 = np.sign(noise + noise.swapaxes(2, 3))
    error = solver.kernel(h1, h2, 3, 2)[0] - np.vdot(h2, exact) / 2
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


@pytest.mark.parametrize("wires", [[0, 2], [0], [0, 1, 3]])
def test_a_circuit_with_other_electrons_is_refused(wires):
    mc = measured(mcscf.CASCI(mean_field(H2), 2, 2), circuit=lambda *_: [*map(qml.X, wires)])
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
    ("symmetry", "choose"),
    [
        (False, lambda mc: mc.fix_spin_(shift=1, ss=2).set(ci=np.array([[0.6, 0.8], [0, 0]]))),
        (False, lambda mc: mc.fcisolver.set(spin=2)),
        ("D2h", lambda mc: mc.fcisolver.set(wfnsym="B1u", mol=mc.mol)),
    ],
)
def test_pyscfs_ways_to_choose_a_state_are_heeded(symmetry, choose):
    field = mean_field(H2, symmetry=symmetry)
    exact, mc = mcscf.CASCI(field, 2, 2), measured(mcscf.CASCI(field, 2, 2))
    for each in (exact, mc):
        choose(each)
        each.kernel()
    assert exact.e_tot > field.e_tot + 0.1
    assert abs(mc.e_tot - exact.e_tot) < 2e-3


@pytest.mark.parametrize(
    "call",
    [
        lambda mc: mc.state_average((0.5, 0.5)).kernel(),
        lambda mc: mc.state_specific_(1).kernel(),
        lambda mc: mc.fcisolver.set(nroots=2) and mc.kernel(),
        lambda mc: mc.newton().kernel(),
        lambda mc: mrpt.NEVPT(mc).kernel(),
        lambda mc: mcscf.spin_square(mc),
        lambda mc: mc.fcisolver.trans_rdm12(mc.ci, mc.ci, 2, 2),
        lambda mc: mc.fcisolver.make_rdm123(mc.ci, 2, 2),
    ],
)
def test_what_no_run_gives_is_refused(call):
    mc = measured(mcscf.CASSCF(mean_field(H2), 2, 2)).run(max_cycle_macro=1)
    with pytest.raises(NotImplementedError, match="one state"):
        call(mc)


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
