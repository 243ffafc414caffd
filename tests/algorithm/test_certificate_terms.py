"""Each term of the certificate, on a plan where it dominates: the bound fails without it."""

from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
from exact_outcomes import (
    failure,
    on_lightning,
    one_word_failures,
    one_word_outcomes,
    outcomes_of,
    symmetric_phase,
    with_round,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pl_gradest as ge
from pl_gradest.algorithm import qsp
from pl_gradest.algorithm.certificate.bound import certify
from pl_gradest.algorithm.certificate.rounds import Stencil
from pl_gradest.plans.outcomes import to_bits

Z = np.diag([1.0, -1.0])
Z0, Z1 = np.kron(Z, np.eye(2)), np.kron(np.eye(2), Z)


def edges(register):
    """The true values at which an outcome lies exactly one tolerance away."""
    values = np.concatenate([register.readings + sign * register.tolerance for sign in (1, -1)])
    return values[np.abs(values) <= 1]


def test_where_the_windows_dominate_the_bound_is_nearly_reached():
    plan = ge.plan([qml.X(0), qml.Z(0)], 0.3)
    stencil = Stencil(1e-4, (1,), (1e4,))
    plan = with_round(plan, stencil=stencil, degrees=(qsp.least_degree(1e4, 1e-10),))
    registers = plan.circuits[0].registers
    worst = max(
        failure(
            outcomes_of(m * np.add.outer(*(r.points for r in registers)), registers),
            registers,
            [m, m],
        )
        for m in edges(registers[0])
    )
    assert 0.8 * plan.failure_bound < worst <= plan.failure_bound


@pytest.mark.parametrize("commuting", [True, False])
def test_where_the_stencil_dominates(commuting):
    plan = ge.plan([qml.Z(0), qml.Z(1)], 0.3, delta=1e-4, repetitions=1)
    stencil = plan.circuits[0].round.stencil
    stencil = Stencil(
        1.7 * stencil.frequency, stencil.multiples, tuple(c / 1.7 for c in stencil.coefficients)
    )  # turns back too early
    plan = with_round(plan, stencil=stencil, commuting=commuting)
    circuit = plan.circuits[0]
    phase = symmetric_phase(np.eye(4)[0], [Z0, Z1], circuit)
    exact = failure(outcomes_of(phase, circuit.registers), circuit.registers, [1, 1])
    assert replace(certify(circuit.round), stencil_error=0).failure_bound < exact / 2
    assert exact <= plan.failure_bound < 0.3


def test_where_the_leakage_dominates():
    plan = ge.plan([qml.Z(0)], 0.3, delta=1e-4, repetitions=1)
    round_ = plan.circuits[0].round
    first = qsp.least_degree(round_.stencil.coefficients[0], 0.05)
    plan = with_round(plan, degrees=(first, *round_.degrees[1:]))
    circuit = plan.circuits[0]
    joint = on_lightning(ge.GradientEstimation(qml.RY(1.0, 0), [qml.Z(0)], plan))
    exact = failure(joint, circuit.registers, [np.cos(1.0)])
    assert replace(certify(circuit.round), leak_amplitude=0).failure_bound < exact / 2
    assert exact <= plan.failure_bound < 0.2


def test_the_leak_amplitude_bounds_what_the_work_wires_keep():
    plan = ge.plan([qml.X(0), qml.Z(0)], 0.3, delta=0.3)
    op = ge.GradientEstimation(qml.RY(1.0, 0), [qml.X(0), qml.Z(0)], plan)
    tape = qml.tape.QuantumScript([op], [qml.probs(wires=op.clean_wires)])
    leaked = 1 - qml.execute([tape], qml.device("lightning.qubit"))[0][0]
    bound = certify(plan.circuits[0].round).leak_amplitude ** 2
    assert bound / 20 < leaked <= bound


def test_a_median_fails_when_a_majority_misses():
    plan = ge.plan(1, 0.5, 0.01, repetitions=3, max_register_qubits=3)
    (circuit,) = plan.circuits
    worst = one_word_failures(plan, edges(circuit.registers[0]), 0.5).max()
    (each,) = certify(circuit.round).miss_bounds
    assert each**3 < worst / 2
    assert worst <= plan.failure_bound <= 0.01


@pytest.mark.parametrize("shots", [3, 5, 9])
def test_the_medians_bound_is_the_binomial_tail_of_a_majority(shots):
    plan = ge.plan(4, 0.2, repetitions=shots)
    (each,) = certify(plan.circuits[0].round).miss_bounds
    tail = sum(stats.binom.pmf(k, shots, each) for k in range(shots + 1) if k > shots / 2)
    assert plan.failure_bound == pytest.approx(4 * tail)


@pytest.mark.parametrize(("epsilon", "bits"), [(0.1, 4), (0.06, 4), (0.2, 3)])
def test_rounds_together_stay_under_the_bound_at_every_value(epsilon, bits):
    plan = ge.plan(1, epsilon, 0.2, max_register_qubits=bits, repetitions=1)
    assert len(plan.circuits) > 1
    means = np.concatenate(
        [np.linspace(-1, 1, 101), *(edges(c.registers[0]) for c in plan.circuits)]
    )
    assert (
        plan.failure_bound / 5 < one_word_failures(plan, means, epsilon).max() <= plan.failure_bound
    )


@settings(max_examples=8)
@given(st.floats(0.003, 0.6), st.sampled_from([3, 4, 5, None]))
def test_the_worst_hits_of_every_round_still_unwrap_right(epsilon, bits):
    plan = ge.plan(1, epsilon, max_register_qubits=bits)
    for mean in np.linspace(-1, 1, 41):
        for first_side in (0, 1):
            samples = []
            for side, circuit in enumerate(plan.circuits, first_side):
                (register,) = circuit.registers
                half = register.period / 2
                errors = (register.readings - mean + half) % register.period - half
                hits = np.flatnonzero(np.abs(errors) < register.tolerance)
                worst = hits[np.argmax((-1) ** side * errors[hits])]
                samples.append(
                    to_bits(np.full((circuit.shots, 1), worst), np.array([register.bits]))
                )
            assert abs(plan.decode(samples)[0] - mean) < epsilon


def test_the_reference_for_one_word_is_what_the_gates_give():
    plan = ge.plan(1, 0.2, delta=1e-3, repetitions=1)
    joint = on_lightning(ge.GradientEstimation(qml.RY(1.0, 0), [qml.Z(0)], plan))
    distance = np.abs(joint - one_word_outcomes(plan.circuits[0], np.cos(1.0))).sum() / 2
    assert distance <= certify(plan.circuits[0].round).leak_amplitude ** 2
