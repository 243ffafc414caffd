"""The certificate against exact outcome probabilities."""

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import EMULATOR, exact, random_hermitian, random_state, register_probabilities, word

import pl_gradest as ge
from pl_gradest.algorithm.certificate import phase_error, windows
from pl_gradest.algorithm.certificate.bound import certify
from pl_gradest.plans.plan import parts_of


def miss_rates(plan, probabilities, values):
    """The chance of a miss for each register. An outcome on the edge counts as one."""
    readout, circuit = parts_of(plan).readout, plan.circuits[0]
    means = (values - readout.offsets) / readout.weights.diagonal()
    return [
        chances[np.abs(np.clip(r.readings, -1, 1) - means[m]) >= r.tolerance * (1 - 1e-12)].sum()
        for m, r, chances in zip(circuit.members, circuit.registers, probabilities, strict=True)
    ]


def check_bounds(plan, probabilities, values):
    circuit = plan.circuits[0]
    certificate = certify(circuit.round)
    registers = [block.register for block in circuit.round.blocks]
    bounds = dict(zip(registers, certificate.miss_bounds, strict=True))
    rates = miss_rates(plan, probabilities, values)
    assert all(rate <= bounds[r] for rate, r in zip(rates, circuit.registers, strict=True))
    return rates


def state(seed):
    return qml.StatePrep(random_state(2, seed), [0, 1])


CASES = {
    "common eigenstate": (qml.I(0), [word("ZI"), word("IZ")]),
    "values at both ends": (qml.X(0), [word("ZI"), word("ZZ"), word("IZ")]),
    "anticommuting": (state(1), [word("XI"), word("YI"), word("ZX")]),
    "random": (state(2), [word("XY"), word("ZI")]),
    "mixed norms": (state(3), [2 * word("XY") + qml.I(0), 0.6 * word("ZI")]),
    "dense lift": (state(4), [qml.Hermitian(random_hermitian(2, 0), [0, 1]), word("XI")]),
    "small sum": (state(5), [0.5 * word("XX") + 0.3 * word("ZI") + 0.4 * word("IY"), word("ZZ")]),
    "projectors": (
        state(6),
        [qml.Projector([1, 0], [0, 1]), 2 * qml.Projector(random_state(2, 7), [0, 1])],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_gate_level_miss_rates_are_under_their_bounds(case):
    state_prep, observables = CASES[case]
    plan = ge.plan(observables, 0.4, repetitions=1)
    probabilities = register_probabilities(ge.GradientEstimation(state_prep, observables, plan))
    rates = check_bounds(plan, probabilities, exact(state_prep, observables, [0, 1]))
    assert max(rates) > 0


def test_a_long_sum_is_under_its_bound():
    observables = [0.5 * word("XXZIIIZ") - 0.3 * word("ZIIYYXI") + 0.2 * word("ZZZZZZZ")]
    state_prep = qml.BasicEntanglerLayers([[0.3, 0.2, 0.1, 0.4, 0.2, 0.1, 0.3]], range(7))
    plan = ge.plan(observables, 0.4, repetitions=1)
    probabilities = register_probabilities(ge.GradientEstimation(state_prep, observables, plan))
    check_bounds(plan, probabilities, exact(state_prep, observables, range(7)))


def test_values_on_the_edge_of_a_bin_come_close_to_the_bound_but_stay_under():
    observables = [qml.Z(0), qml.Z(1)]
    plan = ge.plan(observables, 0.3, repetitions=1)
    register, worst = plan.circuits[0].registers[0], 0
    edges = register.readings + register.tolerance
    for value in edges[np.abs(edges) <= 1][::2]:
        state_prep = qml.RY(np.arccos(value), 0)
        probabilities = register_probabilities(ge.GradientEstimation(state_prep, observables, plan))
        worst = max(worst, check_bounds(plan, probabilities, np.array([value, 1]))[0])
    assert worst > plan.failure_bound / 20


def test_many_registers_on_a_common_eigenstate_are_under_their_bounds():
    observables = [word(f"{n:06b}".replace("0", "I").replace("1", "Z")) for n in range(1, 64)]
    plan = ge.plan(observables, 0.05)
    op = ge.GradientEstimation(qml.I(0), observables, plan)
    check_bounds(plan, qml.device(EMULATOR, seed=0).distributions(op, draws=300), np.ones(63))


@pytest.mark.parametrize("epsilons", [[0.2, 0.2, 0.2], [0.3, 0.05]])
def test_the_closed_form_stencil_error_is_the_sum_over_the_grid(epsilons):
    circuit = ge.plan(len(epsilons), epsilons).circuits[0]
    total, chances = np.zeros(1), np.ones(1)
    for register in circuit.registers:
        total = np.add.outer(total, register.points).ravel()
        chances = np.outer(chances, windows.amplitudes(register.bits, register.taps) ** 2).ravel()
    stencil = circuit.round.stencil
    residual = np.sin(np.outer(total, stencil.scales)) @ stencil.coefficients - total
    assert phase_error.root_mean_square(circuit.round.blocks, stencil) == pytest.approx(
        np.sqrt(chances @ residual**2)
    )


@given(st.integers(3, 8), st.floats(1.5, 6), st.floats(0, 0.7))
def test_window_miss_is_the_worst_over_all_true_values(bits, bins, tilt):
    taps, size = (np.cos(tilt), np.sin(tilt)), 2**bits
    bins *= 1 - 1e-10  # as in a register, so that an outcome on the edge is a miss
    edge = bins / 2 % 1
    offsets = np.concatenate([np.linspace(0, 1, 201), [edge - 1e-12, edge + 1e-12]])
    waves = np.exp(2j * np.pi * np.outer(offsets, np.arange(size)) / size)
    chances = np.abs(np.fft.fft(waves * windows.amplitudes(bits, taps), norm="ortho")) ** 2
    distances = np.abs((np.arange(size) - offsets[:, None] + size / 2) % size - size / 2)
    worst = (chances * (distances >= bins / 2)).sum(axis=1).max()
    assert worst <= windows.miss_probability(bits, taps, bins) <= 1.01 * worst + 1e-9
