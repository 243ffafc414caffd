"""A table of PySCF's own settings, each run with both solvers: the same answer, or a refusal."""

import pickle
import tracemalloc
from functools import cache

import numpy as np
import pennylane as qml
import pytest
from reference import EMULATOR

import pl_gradest as ge

pytest.importorskip("pyscf")

from pyscf import fci, gto, mcscf, mrpt, solvent

EPSILON = 1e-3
MOLECULES = {
    "H2": {"atom": "H 0 0 0; H 0 0 1.1", "basis": "6-31g"},
    "H3": {"atom": "H 0 0 0; H 0 0.1 1; H 0.9 0 1.5", "spin": 1},
    "LiH": {"atom": "Li 0 0 0; H 0 0 1.6"},
    "water": {"atom": "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"},
    "BN": {"atom": "B 0 0 0; N 0 0 1.8"},
    "O2": {"atom": "O 0 0 0; O 0 0 1.21", "spin": 2},
    "O2 in 6-31G": {"atom": "O 0 0 0; O 0 0 1.21", "spin": 2, "basis": "6-31g"},
    "OH": {"atom": "O 0 0 0; H 0 0 0.97", "spin": 1},
    "Be": {"atom": "Be 0 0 0"},
}


@cache
def field(name, symmetry=False):
    options = {"basis": "sto-3g", "verbose": 0, "symmetry": symmetry} | MOLECULES[name]
    return gto.M(**options).RHF().run(conv_tol=1e-12)


def casci(name, norb, nelec, symmetry=False):
    return lambda: mcscf.CASCI(field(name, symmetry), norb, nelec)


@cache
def start(name, symmetry=False):
    """Hydrogen's weakly occupied orbital is 19 runs from Hartree-Fock's, so it starts close."""
    mf = field(name, symmetry)
    return mf.CASSCF(2, 2).run(conv_tol=1e-4).mo_coeff if name == "H2" else mf.mo_coeff


def casscf(name, norb, nelec, symmetry=False):
    return lambda: field(name, symmetry).CASSCF(norb, nelec).set(mo_coeff=start(name, symmetry))


def pdft(name, norb, nelec):
    return lambda: (
        pytest.importorskip("pyscf.mcpdft")
        .CASSCF(field(name), "tPBE", norb, nelec, grids_level=0)
        .set(mo_coeff=start(name))
    )


def solver(epsilon=EPSILON, **options):
    return ge.pyscf.Solver(epsilon, **{"device": EMULATOR, "seed": 1} | options)


def measured(build, **options):
    return build().set(fcisolver=solver(**options))


def attributes(**settings):
    return lambda mc: mc.fcisolver.set(**settings) and mc


def named(wfnsym):
    return lambda mc: attributes(wfnsym=wfnsym, mol=mc.mol)(mc)


def average(*weights, **options):
    return lambda mc: mc.state_average_(weights, **options)


def singlets(choose):
    return lambda mc: choose(mc.fix_spin_(shift=1, ss=0))


def both(build, choose=lambda mc: mc, **options):
    """PySCF's own calculation, and the measured one."""
    return choose(build()).run(), choose(measured(build, **options)).run()


def energies(mc):
    return np.atleast_1d(getattr(mc, "e_states", mc.e_tot))


def exact_circuits(nroots, phase=0.0):
    def circuit(h1, h2, norb, nelec):
        vectors = fci.direct_spin1.FCI().kernel(h1, h2, norb, nelec, nroots=nroots)[1]
        each = [ge.pyscf.state_prep(v, norb, nelec) for v in (vectors if nroots > 1 else [vectors])]
        return (
            [[gate, qml.GlobalPhase(n * phase)] for n, gate in enumerate(each)] if phase else each
        )

    return circuit


H2, SYMMETRIC_H2 = casci("H2", 2, 2), casci("H2", 2, 2, "D2h")
OXYGEN = casci("O2", 2, (1, 1), True)  # two electrons in the antibonding pair
THIRDS = (1 / 3,) * 3

SETTINGS = {
    "BN keeps its angular momentum": (casci("BN", 6, 4, True), attributes()),
    **{f"O2, wfnsym={n}": (OXYGEN, attributes(wfnsym=n)) for n in (0, 1, 10, 11)},
    "O2, wfnsym by name": (OXYGEN, named("E2gx")),
    "O2, wfnsym on mc": (OXYGEN, lambda mc: mc.set(wfnsym=0)),
    "O2 in D2h": (casci("O2", 2, (1, 1), "D2h"), attributes(wfnsym=0)),
    "a linear radical": (casci("OH", 3, 5, True), attributes()),
    "Coov by name": (casci("LiH", 4, 2, True), named("E1y")),
    "an atom": (casci("Be", 4, 2, True), attributes()),
    "C2v by name": (casci("water", 3, 4, True), named("B1")),
    "D2h by name": (SYMMETRIC_H2, named("B1u")),
    "wfnsym without symmetry": (H2, attributes(wfnsym=5)),
    "a guess sets the symmetry": (SYMMETRIC_H2, lambda mc: mc.set(ci=np.eye(2, k=1))),
    "spin": (H2, attributes(spin=2)),
    "more down than up": (casci("H3", 3, (1, 2)), attributes()),
    "fix_spin_": (H2, lambda mc: mc.fix_spin_(1, 2).set(ci=np.array([[0.6, 0.8], [0, 0]]))),
    "davidson_only": (H2, attributes(davidson_only=True, conv_tol=1e-9)),
    "density fitting": (casscf("H2", 2, 2), lambda mc: mc.density_fit()),
    "frozen orbitals": (casscf("H2", 2, 2), lambda mc: mc.set(frozen=[3])),
    "PCM, CASCI": (casci("LiH", 2, 2), solvent.PCM),
    "PCM, CASSCF": (casscf("H2", 2, 2), solvent.PCM),
    "PCM, two roots": (casci("LiH", 2, 2), lambda mc: solvent.PCM(attributes(nroots=2)(mc))),
    "MC-PDFT": (pdft("H2", 2, 2), attributes()),
    "MC-PDFT, average": (pdft("H2", 2, 2), average(0.5, 0.5)),
    "water's roots": (casci("water", 4, 4), attributes(nroots=3)),
    "LiH's roots": (casci("LiH", 2, 2), attributes(nstates=3)),
    "roots of one irrep": (SYMMETRIC_H2, attributes(nroots=2)),
    "more roots than states": (H2, attributes(nroots=5)),
    "roots in natural orbitals": (H2, lambda mc: attributes(nroots=2)(mc).set(natorb=True)),
    "CASCI, average": (H2, average(0.75, 0.25)),
    "CASCI, average of one irrep": (SYMMETRIC_H2, average(0.5, 0.5, wfnsym=5)),
    "CASCI, specific": (H2, lambda mc: mc.state_specific_(2)),
    "water's average": (casscf("water", 2, 2), singlets(average(0.5, 0.5))),
    "LiH's average": (casscf("LiH", 2, 2), singlets(average(0.7, 0.3))),
    "spin fixed after the average": (
        casscf("water", 2, 2),
        lambda mc: mc.state_average((0.5, 0.5)).fix_spin_(1, 0).set(natorb=True),
    ),
    "a degenerate pair": (casscf("OH", 3, 5), average(0.5, 0.5)),
    "a degenerate pair above a triplet": (casscf("O2", 2, (1, 1)), average(*THIRDS)),
    "specific, lowest": (casscf("H2", 2, 2), lambda mc: mc.state_specific_(0)),
    "specific, excited": (casscf("H2", 2, 2), singlets(lambda mc: mc.state_specific_(1))),
}


@pytest.mark.parametrize(("build", "choose"), SETTINGS.values(), ids=SETTINGS)
def test_a_setting_gives_what_pyscf_gives(build, choose):
    exact, mc = both(build, choose)
    assert mc.converged and exact.converged
    assert np.shape(mc.e_tot) == np.shape(exact.e_tot)
    assert isinstance(mc.e_tot, np.floating | np.ndarray)
    errors, bounds = abs(energies(mc) - energies(exact)), mc.fcisolver.energy_bounds
    assert errors.shape == bounds.shape
    assert (errors < bounds).all() and errors.any()
    assert bounds.max() == mc.fcisolver.energy_bound < 2e-3
    assert mc.fcisolver.runs <= 12 * len(bounds)


def gradient(**options):
    return lambda mc: mc.nuc_grad_method().kernel(**options)


@pytest.mark.parametrize(
    ("build", "choose", "read"),
    [
        (casscf("LiH", 2, 2), singlets(average(0.5, 0.5)), gradient()),
        (casscf("H2", 2, 2), singlets(lambda mc: mc.state_specific_(1)), gradient()),
        (H2, attributes(nroots=3), gradient(state=2)),
        (H2, average(0.5, 0.5), gradient()),
        (H2, average(0.5, 0.5), lambda mc: mc.fcisolver.make_rdm2(mc.ci, 2, 2)),
        (H2, average(0.5, 0.5), lambda mc: mc.fcisolver.make_rdm12s(mc.ci, 2, 2)[1]),
        (H2, average(0.5, 0.5), lambda mc: mc.fcisolver.states_spin_square(mc.ci, 2, 2)),
        (H2, average(0.5, 0.5), lambda mc: mc.analyze()),
        (H2, average(0.5, 0.5), lambda mc: mc.as_scanner()("H 0 0 0; H 0 0 1")),
        (casci("LiH", 2, 2), solvent.PCM, gradient()),
    ],
)
def test_a_property_is_pyscfs(build, choose, read):
    exact, mc = both(build, choose)
    assert np.allclose(read(mc), read(exact), 0, 2e-3)


def test_arguments_of_kernel_override_attributes():
    mc = SYMMETRIC_H2().run()
    problem = mc.get_h1eff()[0], mc.get_h2eff(), 2, 2
    given = {"orbsym": mc.fcisolver.orbsym, "wfnsym": 5, "nroots": 2}
    expected = mc.fcisolver.kernel(*problem, **given)[0]
    assert np.allclose(solver().kernel(*problem, **given)[0], expected, 0, 1e-3)


def then(first, second):
    return lambda mc: second(first(mc).run())


@pytest.mark.parametrize(
    ("build", "call", "match"),
    [
        (casscf("H2", 2, 2), lambda mc: mc.newton().run(), "newton"),
        (casscf("H2", 2, 2), lambda mc: mc.run(chk_ci=True), "chk_ci"),
        (H2, lambda mc: mrpt.NEVPT(mc.run()).kernel(), "NEVPT2"),
        (H2, lambda mc: mcscf.spin_square(mc.run()), "spin_square"),
        (H2, lambda mc: mc.run().ci.copy(), "mc.ci.vector"),
        (H2, lambda mc: mc.fcisolver.large_ci, "CI coefficients"),
        (H2, lambda mc: mc.fcisolver.make_rdm123(None, 2, 2), "other RDMs"),
        (H2, lambda mc: attributes(nroots=2)(mc).run().make_rdm1(), r"mc.ci\[i\]"),
        (
            H2,
            then(average(0.5, 0.5), lambda mc: mc.fcisolver.trans_rdm12(mc.ci, mc.ci, 2, 2)),
            "RDMs",
        ),
        (pdft("H2", 2, 2), then(attributes(), gradient()), "gradient of MC-PDFT"),
        (pdft("H2", 2, 2), lambda mc: mc.multi_state([0.5, 0.5], "lin").run(), "L-PDFT"),
        (casscf("H2", 2, 2), then(average(0.5, 0.5), gradient(state=1)), "use state_specific_"),
        (
            casscf("H2", 2, 2),
            then(average(0.5, 0.5), lambda mc: mc.nac_method().kernel(state=(0, 1))),
            "nonadiabatic",
        ),
        (H2, lambda mc: mc.state_average_mix_([solver(), solver()]), "call mc.state_average_"),
        (lambda: H2().state_average_(), lambda mc: mc.run(), "mc.fcisolver first"),
        (lambda: casscf("H2", 2, 2)().state_average_(), lambda mc: mc.run(), "mc.fcisolver first"),
    ],
)
def test_what_no_run_gives_is_refused_by_name(build, call, match):
    with pytest.raises(NotImplementedError, match=match):
        call(measured(build).set(max_cycle_macro=1))


@pytest.mark.parametrize(
    ("build", "choose", "circuit", "match"),
    [
        (SYMMETRIC_H2, attributes(wfnsym="B1u"), None, "mol = mc.mol"),
        (H2, lambda mc: attributes(nroots=2)(mc).fix_spin_(0.01, 0), None, "Raise shift"),
        (H2, lambda mc: mc.state_specific_(4), None, "no state 4"),
        (H2, attributes(nroots=0), None, "nroots"),
        (H2, attributes(nroots=3), exact_circuits(2), "3 roots"),
        (H2, attributes(nroots=2), lambda *_: [qml.X(0), qml.X(1)], "one whole preparation"),
        (H2, attributes(wfnsym=5), exact_circuits(1), "symmetry=True"),
    ],
)
def test_a_setting_that_cannot_be_met_is_refused(build, choose, circuit, match):
    with pytest.raises(ValueError, match=match):
        choose(measured(build, circuit=circuit)).run()


@pytest.mark.parametrize(
    ("build", "irreps"),
    [
        (OXYGEN, [0, 1, 10, 11]),
        (casci("OH", 3, 5, True), [0, 2, 3]),
        (casci("water", 3, 4, True), [0, 2]),
        (SYMMETRIC_H2, [0, 5]),
    ],
)
def test_a_circuit_must_have_the_symmetry_wfnsym(build, irreps):
    for has in irreps:
        exact = attributes(wfnsym=has)(build()).run()
        state = ge.pyscf.state_prep(exact.ci, exact.ncas, exact.nelecas)
        for asked in irreps:
            mc = measured(build, circuit=lambda *_, state=state: state).set(wfnsym=asked)
            if asked == has:
                assert abs(mc.run().e_tot - exact.e_tot) < mc.fcisolver.energy_bound
            else:
                with pytest.raises(ValueError, match=f"wfnsym={asked}"):
                    mc.run()


@pytest.mark.parametrize(
    ("build", "choose", "nroots"),
    [
        (H2, attributes(nroots=3), 3),
        (casscf("H2", 2, 2), average(0.5, 0.5), 2),
        (casscf("H2", 2, 2), lambda mc: mc.state_specific_(1), 2),
        (casscf("OH", 2, 3), average(0.5, 0.5), 2),
        (casci("LiH", 2, 2), solvent.PCM, 1),
    ],
)
def test_a_circuit_for_each_root(build, choose, nroots):
    exact, mc = both(build, choose, circuit=exact_circuits(nroots))
    assert mc.converged
    assert (abs(energies(mc) - energies(exact)) < mc.fcisolver.energy_bounds).all()
    assert mc.fcisolver.runs <= 12 * nroots


@pytest.mark.parametrize("circuit", [None, exact_circuits(2)])
@pytest.mark.parametrize(("gap", "kept"), [(2e-5, True), (2e-2, False)])
def test_only_a_degenerate_pair_is_kept_when_its_basis_turns(circuit, gap, kept):
    own, problem = solver(circuit=circuit).set(nroots=2), (np.zeros((2,) * 4), 2, (1, 0))
    before = own.kernel(np.diag([0, gap]), *problem)[1]
    found, after = own.kernel(np.full((2, 2), gap / 2), *problem, ci0=[True, True])
    assert (after == before) == kept
    assert np.allclose(found, [0, gap], 0, 1e-4)


def test_an_average_converges_in_two_steps_too():
    exact, mc = (
        average(0.5, 0.5)(each) for each in (casscf("OH", 3, 5)(), measured(casscf("OH", 3, 5)))
    )
    assert abs(mc.mc2step()[0] - exact.mc2step()[0]) < mc.fcisolver.energy_bound
    assert mc.converged


def test_delta_covers_all_roots():
    mc = attributes(nroots=4)(measured(H2, delta=0.08)).run()
    assert sum(root.result.plan.failure_bound for root in mc.ci) <= 0.04
    spread = [root.energy(*root.hamiltonian, 0.01)[1] for root in mc.ci]
    assert mc.fcisolver.energy_bounds == pytest.approx(spread)


def test_the_solver_and_its_copy_for_an_average_count_every_query():
    device = qml.device(EMULATOR)
    mc = measured(
        SYMMETRIC_H2, device=device, circuit=lambda *_: [[qml.X(0), qml.X(1)], [qml.X(2), qml.X(3)]]
    )
    own, spare = mc.fcisolver, mc.fcisolver.copy()
    with qml.Tracker(device) as tracker:
        mc.state_average_().run().fcisolver.trans_rdm1(*mc.ci, 2, 2)
    assert own.queries == mc.fcisolver.queries == tracker.totals["queries"]
    assert (own.runs, own.energy_bound, spare.runs) == (3, mc.fcisolver.energy_bound, 0)


def test_noise_does_not_break_an_averages_point_group():
    # Without symmetry=True too: PySCF's orbitals keep it, even at a saddle point.
    exact, mc = both(casci("water", 3, 4), average(0.5, 0.5))
    ours, theirs = (each.fcisolver.make_rdm2(each.ci, 3, 4) for each in (mc, exact))
    forbidden = abs(theirs) < 1e-10
    assert forbidden.sum() == 40 and not ours[forbidden].any()
    assert 0 < abs(ours - theirs).max() < EPSILON


def test_noise_does_not_split_the_x_and_y_orbitals():
    # A split mixes this Sigma state with the Delta state below it.
    exact, mc = both(casscf("O2 in 6-31G", 4, (3, 3), True), attributes(wfnsym=0))
    assert abs(mc.e_tot - exact.e_tot) < mc.fcisolver.energy_bound
    levels = mc.get_h1eff()[0].diagonal()
    assert np.allclose(levels[::2], levels[1::2], 0, 1e-8)


def test_a_circuit_may_postselect():
    def circuit(*_):
        def gates():
            qml.BasisState([1, 1], [0, 1])
            qml.RY(0.5, 4)
            qml.ctrl(qml.DoubleExcitation(1.0, range(4)), 4)
            qml.measure(4, postselect=0)

        return gates

    mc = measured(SYMMETRIC_H2, circuit=circuit, min_success=0.9).run()
    assert abs(mc.e_tot - field("H2").e_tot) < mc.fcisolver.energy_bound < 2e-3
    with pytest.raises(ValueError, match="post-selection"):
        mc.fcisolver.trans_rdm1(mc.ci, np.eye(2) / np.sqrt(2), 2, 2)


def test_casscf_converges_on_a_postselected_state_that_a_generator_yields():
    def circuit(h1, h2, norb, nelec):
        yield ge.pyscf.state_prep(fci.direct_spin1.kernel(h1, h2, norb, nelec)[1], norb, nelec)
        yield from [qml.RY(0.9, 4), qml.CNOT([4, 0]), qml.measure(4, postselect=0)]

    build = casscf("H2", 2, 2)
    mc = measured(build, circuit=circuit, min_success=0.8).run()
    assert mc.converged
    assert abs(mc.e_tot - build().run().e_tot) < mc.fcisolver.energy_bound < 2e-3


def test_the_electrons_are_claimed():
    result = measured(casci("LiH", 4, 2)).run().ci.result
    job = ge.jobs.rdm(8, 2, real=True, spins=[1, 0] * 4)
    assert result.queries < 0.95 * ge.plan(job, EPSILON / 4, 0.025).queries


def test_a_specific_state_alone_is_measured():
    assert measured(H2).state_specific_(2).run().fcisolver.runs == 1


def test_a_pickled_solver_goes_on():
    mc = measured(H2).run()
    mc.fcisolver = pickle.loads(pickle.dumps(mc.fcisolver))
    assert (mc.e_tot, 1) == (mc.kernel()[0], mc.fcisolver.runs)


@pytest.mark.parametrize("name", ["water", "LiH"])
def test_transition_dipoles(name):
    norb, nelec = (4, 4) if name == "water" else (3, 2)
    exact, mc = both(casci(name, norb, nelec), singlets(attributes(nroots=2)))
    active = exact.mo_coeff[:, exact.ncore :][:, :norb]
    position = active.T @ exact.mol.intor("int1e_r") @ active
    ours, theirs = (each.fcisolver.trans_rdm1(*each.ci, norb, nelec) for each in (mc, exact))
    sign = np.sign(np.vdot(ours, theirs))
    assert abs(theirs - theirs.T).max() > 0.5
    assert 0 < abs(sign * ours - theirs).max() < EPSILON
    dipoles = np.einsum("xpq,nqp->nx", position, [sign * ours, theirs])
    assert np.linalg.norm(dipoles[1]) > 0.05
    assert np.allclose(*dipoles, 0, 3e-3)
    assert (mc.fcisolver.trans_rdm1(*mc.ci, norb, nelec) == ours).all()
    assert mc.fcisolver.runs == 3


@pytest.mark.parametrize("phase", [None, 2 * np.pi, 0.7])
def test_transitions_by_spin_keep_signs_and_phases(phase):
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(9, 2)))[0].T
    gates = [[ge.pyscf.state_prep(v, 3, 3)] for v in vectors]
    own = solver(circuit=lambda *_: [gates[0], [*gates[1], qml.GlobalPhase(phase)]])
    u = np.linalg.qr(np.random.default_rng(1).normal(size=(3, 3)))[0]
    states, expected = vectors, np.array(fci.direct_spin1.trans_rdm1s(*vectors.copy(), 3, 3))
    if phase:
        states = own.kernel(np.eye(3), np.zeros((3,) * 4), 3, 3, nroots=2)[1]
        expected = expected * np.exp(-1j * phase)
    found = np.array(own.trans_rdm1s(*states, 3, 3))
    assert np.iscomplexobj(found) == (phase == 0.7)
    assert abs((found - expected).astype(complex).view(float)).max() < EPSILON / 2
    turned = own.states_transform_ci_for_orbital_rotation(list(states), 3, 3, u)
    assert np.allclose(own.trans_rdm1s(*turned, 3, 3), u.T @ expected @ u, 0, 2 * EPSILON)
    if phase:
        with pytest.raises(ValueError, match="different orbitals"):
            own.trans_rdm1(states[0], turned[1], 3, 3)


def test_a_transition_between_circuits_with_other_wires_is_refused():
    def circuit(*_):
        return [[qml.X(0), qml.X(1)], [qml.X(0), qml.X(3), qml.X(4)]]

    mc = attributes(nroots=2)(measured(H2, circuit=circuit)).run()
    with pytest.raises(ValueError, match="wires 0 to 3 alone"):
        mc.fcisolver.trans_rdm1(*mc.ci, 2, 2)


@pytest.mark.parametrize(("norb", "method"), [(14, "gradient"), (12, "gradient"), (13, "sampling")])
def test_too_many_orbitals_are_refused_before_anything_is_built(norb, method):
    own, h1, h2 = solver(method=method), np.eye(norb), np.zeros((norb,) * 4)
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="Lower ncas"):
            own.kernel(h1, h2, norb, 2)
        with pytest.raises(ValueError, match="Lower ncas"):
            own.make_rdm1(np.eye(norb) / np.sqrt(norb), norb, 2)
        with pytest.raises(ValueError, match="memory"):
            ge.pyscf.state_prep(np.eye(30) / np.sqrt(30), 30, 2)
        assert tracemalloc.get_traced_memory()[1] < 1e7
    finally:
        tracemalloc.stop()
