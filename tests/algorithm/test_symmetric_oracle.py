"""The lemma, the trace norm, and the symmetric oracle's certificate against exact distributions."""

import itertools
from functools import reduce

import numpy as np
import pennylane as qml
import pytest
from exact_outcomes import chances, evolved, failure, on_lightning, outcomes_of, symmetric_phase
from hypothesis import given
from hypothesis import strategies as st
from reference import exact, matrix_of, random_hermitian, random_state, word
from scipy import linalg, stats

import pl_gradest as ge
from pl_gradest.algorithm.certificate import phase_error
from pl_gradest.algorithm.certificate.bound import certify
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.plans.plan import parts_of
from pl_gradest.plans.program import Program, Unitary


def random_involution(size, seed):
    basis = stats.unitary_group.rvs(size, random_state=seed)
    return basis * np.where(np.arange(size) <= seed % (size - 1), 1, -1) @ basis.conj().T


def sum_law(registers):
    """The values of a on the whole grid, and their chances."""
    values = reduce(np.add.outer, [r.points for r in registers])
    return values, reduce(np.multiply.outer, map(chances, registers))


@given(st.integers(0, 10**6))
def test_the_lemma_holds_for_any_involutions_and_state(seed):
    registers, rng = ge.plan(3, [0.3, 0.4, 0.5]).circuits[0].registers, np.random.default_rng(seed)
    generators = [random_involution(4, seed + n) for n in range(3)]
    times, weights = rng.normal(size=3), rng.normal(size=3) + 1j * rng.normal(size=3)
    state = sum(
        u * evolved(random_state(2, seed), generators, [t * r.points for r in registers])
        for u, t in zip(weights, times, strict=True)
    )
    a, law = sum_law(registers)
    scalar = np.exp(-1j * a[..., None] * times) @ weights
    assert np.sum(law * np.vecdot(state, state).real) == pytest.approx(
        np.sum(law * abs(scalar) ** 2)
    )


@pytest.mark.parametrize("epsilons", [[0.2, 0.2], [0.3, 0.15], [0.4, 0.4, 0.4]])
def test_the_closed_form_trace_norm_is_that_of_the_kernel_on_the_grid(epsilons):
    circuit = ge.plan(len(epsilons), epsilons).circuits[0]
    a, law = sum_law(circuit.registers)
    a, places = np.unique(a.round(11), return_inverse=True)
    roots, stencil = np.sqrt(np.bincount(places.ravel(), law.ravel())), circuit.round.stencil
    middle = np.add.outer(a, a) / 2
    kernel = np.sin(middle[..., None] * stencil.scales) @ stencil.coefficients - middle
    expected = linalg.svdvals(roots[:, None] * kernel * roots).sum()
    assert phase_error.trace_norm(circuit.round.blocks, stencil) == pytest.approx(
        expected, rel=1e-5
    )


def test_a_phase_moves_a_state_by_at_most_the_constant_times_its_size():
    x = np.linspace(1e-6, 20, 200_001)
    worst = np.max(np.abs(np.exp(1j * x) - 1) ** 2 / x)
    assert 0.999 * phase_error.PHASE_TO_DISTANCE < worst <= phase_error.PHASE_TO_DISTANCE


def check(plan, state, generators, means, closing=None):
    """Each step of the proof holds. Returns the mean absolute error, over its bound."""
    (circuit,) = plan.circuits
    registers, round_ = circuit.registers, circuit.round
    phase = symmetric_phase(state, generators, circuit, closing)
    error = phase - reduce(
        np.add.outer, [m * r.points for m, r in zip(means, registers, strict=True)]
    )
    law, bound = sum_law(registers)[1], phase_error.trace_norm(round_.blocks, round_.stencil)
    assert np.sum(law * abs(error)) <= bound
    assert np.sum(law * abs(np.exp(1j * error) - 1) ** 2) <= certify(round_).stencil_error ** 2
    assert failure(outcomes_of(phase, registers), registers, means) <= plan.failure_bound
    return np.sum(law * abs(error)) / bound


@pytest.mark.parametrize("spellings", ["ZI IZ ZZ", "XI YI ZX", "XX ZY YI"])
@pytest.mark.parametrize("seed", [0, 1])
def test_words_in_any_state(spellings, seed):
    state, matrices = random_state(2, seed), [matrix_of(word(s), [0, 1]) for s in spellings.split()]
    check(ge.plan(3, 0.25), state, matrices, [np.vdot(state, m @ state).real for m in matrices])


@given(st.integers(0, 10**6))
def test_random_involutions_with_and_without_a_closing_one(seed):
    state, plan = random_state(2, seed), ge.plan(2, 0.15)
    *generators, closing = (random_involution(4, seed + n) for n in range(3))
    check(plan, state, generators, [np.vdot(state, v @ state).real for v in generators])
    slopes = [-np.vdot(state, closing @ v @ state).imag for v in generators]
    check(plan, state, generators, slopes, closing)


@pytest.mark.parametrize(("count", "epsilon"), [(2, 0.03), (3, 0.15), (4, 0.4)])
def test_mixtures_of_a_few_common_eigenstates_come_near_the_trace_norm(count, epsilon):
    plan, rng = ge.plan(count, epsilon), np.random.default_rng(0)
    patterns, shares = np.array(list(itertools.product((1, -1), repeat=count))), []
    for size in (1, 2, 3, 4):
        signs, weights = rng.permutation(patterns)[:size], rng.dirichlet(np.full(size, 5))
        generators = [np.diag(column).astype(float) for column in signs.T]
        shares.append(check(plan, np.sqrt(weights), generators, weights @ signs))
    assert max(shares) > 0.15


def state(seed):
    return qml.StatePrep(random_state(2, seed), [0, 1])


GATE_LEVEL = {
    "commuting": (state(0), [word("ZI"), word("ZZ")]),
    "anticommuting": (state(1), [word("XI"), word("ZX")]),
    "lifted": (state(2), [qml.Hermitian(random_hermitian(2, n), [0, 1]) for n in (0, 1)]),
}


@pytest.mark.parametrize("case", GATE_LEVEL)
def test_the_gates_joint_distribution_is_under_the_bound(case):
    state_prep, observables = GATE_LEVEL[case]
    plan = ge.plan(observables, 0.3)
    op, registers = ge.GradientEstimation(state_prep, observables, plan), plan.circuits[0].registers
    values = np.meshgrid(*(r.readings for r in registers), indexing="ij")
    readout = parts_of(plan).readout
    errors = [
        readout.values(m) - exact(state_prep, observables, [0, 1])
        for m in np.reshape(values, (2, -1)).T
    ]
    missed = on_lightning(op).ravel() @ (np.abs(errors) >= 0.3).any(axis=1)
    assert 0 < missed <= plan.failure_bound


@pytest.mark.parametrize("closed", [False, True], ids=["correlations", "gradients"])
def test_probes_between_unitaries_gate_by_gate(closed):
    first, second = PauliInvolution((0,), "X"), PauliInvolution((0, 1), "YZ")
    between = (qml.RY(0.9, 0), qml.CNOT([0, 1]), qml.RX(0.4, 1))
    closing = PauliInvolution((0, 1), "ZX") if closed else None
    program = Program(2, (first, Unitary(between), second), closing)
    plan, psi = ge.plan(2, 0.25), random_state(2, 3)
    unitary = qml.matrix(qml.tape.QuantumScript(between), wire_order=[0, 1])

    def pulled_back(spelling):
        return unitary.conj().T @ matrix_of(word(spelling), [0, 1]) @ unitary

    generators, cost = [matrix_of(word("XI"), [0, 1]), pulled_back("YZ")], pulled_back("ZX")
    means = [
        -np.vdot(psi, cost @ v @ psi).imag if closed else np.vdot(psi, v @ psi).real
        for v in generators
    ]
    check(plan, psi, generators, means, cost if closed else None)
    (circuit,) = plan.circuits
    op = ge.GradientEstimation._of_program((state(3),), program, circuit, range(20))
    joint = on_lightning(op)
    ideal = outcomes_of(
        symmetric_phase(psi, generators, circuit, cost if closed else None), circuit.registers
    )
    assert np.abs(joint - ideal).sum() / 2 <= certify(circuit.round).leak_amplitude ** 2
    assert failure(joint, circuit.registers, means) <= plan.failure_bound


@pytest.mark.filterwarnings("error:This plan")
def test_a_plan_that_counts_on_commuting_words_warns_and_still_serves_others():
    plan = ge.plan([qml.Z(0), qml.Z(1)], 0.1)
    assert plan.queries < ge.plan([qml.Z(0), qml.X(0)], 0.1).queries == ge.plan(2, 0.1).queries
    assert ge.tapes(plan, qml.H(0), [word("XX"), word("YY")])[0][0].queries == plan.queries
    with pytest.warns(UserWarning, match="more queries"):
        ((op, _),) = ge.tapes(plan, qml.RY(0.5, 0), [qml.Z(0), qml.X(0)])
    assert op.queries > plan.queries
    means = [np.cos(0.5), np.sin(0.5)]
    assert 0 < failure(on_lightning(op), plan.circuits[0].registers, means) <= plan.failure_bound
