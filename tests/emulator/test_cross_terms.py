"""Where a circuit is too large for all cross terms, those that are left out cost few misses."""

from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from reference import all_words, random_state

import pl_gradest as ge
from pl_gradest.emulator import axes
from pl_gradest.emulator.device import _Preparer
from pl_gradest.emulator.workers import Threads


def registers_of(op, quick_work):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(axes, "QUICK_WORK", quick_work)
        return _Preparer().registers(op, Threads(1))


def estimation(state, observables, epsilon, delta=0.01):
    plan = ge.plan(observables, epsilon, delta=delta, repetitions=1)
    wires = range(len(state).bit_length() - 1)
    return ge.GradientEstimation(qml.StatePrep(state, wires), observables, plan)


def misses(op, state, registers):
    """The chance of a miss, summed over the registers, for the same draws at each call."""
    circuit, phase = op._settings
    wires, total = range(phase.program.num_system), 0.0
    marginals = registers.marginals(600, np.random.default_rng(0))
    for probe, register, p in zip(phase.program.probes, circuit.registers, marginals, strict=True):
        mean = np.vdot(state, probe.terms().to_mat(wires) @ state).real
        errors = (register.readings - mean + register.period / 2) % register.period
        total += p[np.abs(errors - register.period / 2) > register.tolerance].sum()
    return total


def assert_misses_as_the_circuit_does(op, state, delta):
    """With all cross terms, the distributions are the circuit's: see test_distributions.py."""
    chosen, exact = (misses(op, state, registers_of(op, work)) for work in (0, np.inf))
    assert chosen <= exact + delta / 4


@settings(max_examples=4, deadline=None, derandomize=True)
@given(
    order=st.permutations(range(15)),
    tight=st.lists(st.sampled_from([0.02, 0.03, 0.06, 0.1]), min_size=1, max_size=3),
    start=st.integers(0, 6),
    delta=st.sampled_from([0.05, 0.01, 0.001]),
    seed=st.integers(0, 9),
)
@example(order=range(15), tight=[0.02], start=0, delta=0.01, seed=0)
def test_very_unequal_tolerances(order, tight, start, delta, seed):
    words, epsilon, state = all_words(2), np.full(10, 0.5), random_state(2, seed)
    epsilon[start : start + len(tight)] = tight
    op = estimation(state, [words[n] for n in order[:10]], epsilon, delta)
    assert_misses_as_the_circuit_does(op, state, delta)


def test_a_heavy_family_among_many_light_words():
    state = random_state(2, 0)
    words = [word for word in all_words(2) if not qml.is_commuting(word, qml.Z(0))]
    op = estimation(state, [qml.probs(wires=[0, 1]), *words], [0.02] + [0.9] * len(words))
    assert len(op._settings[0].probes) > 8
    assert_misses_as_the_circuit_does(op, state, 0.01)


def test_the_misses_of_a_wide_circuit_with_one_tight_tolerance_stay_under_delta():
    observables = [qml.X(0), qml.Z(0), *(qml.X(n) for n in range(1, 8))]
    plan = ge.plan(observables, [0.01, 0.1] + [0.5] * 7, delta=0.01)
    # Wire 7 is in |0>, so each CZ does nothing but bring a further wire into the light cone.
    wide = [gate for n in range(8, 14) for gate in (qml.H(n), qml.CZ([n, 7]))]
    op = ge.GradientEstimation(wide, observables, plan)
    assert 0 in registers_of(op, axes.QUICK_WORK).axes.cross_terms
    # The wires that no probe touches only cost time, so the same choice is run without them.
    small = ge.GradientEstimation(qml.I(0), observables, plan)
    registers = registers_of(small, 0)
    assert registers.axes.cross_terms == registers_of(op, axes.QUICK_WORK).axes.cross_terms
    state = np.eye(256)[0]
    assert misses(small, state, registers) < 0.01
    without = replace(registers, axes=replace(registers.axes, cross_terms={}))
    assert misses(small, state, without) > 0.03


def chosen(state, observables, epsilon):
    return set(registers_of(estimation(state, observables, epsilon), 0).axes.cross_terms)


def test_equal_probes_are_heavy_up_to_eight_and_the_last_has_no_cross_term():
    state, words = random_state(2, 0), all_words(2)
    assert chosen(state, words[:8], 0.1) == set(range(7))
    assert chosen(state, words[:12], 0.1) == set()


def test_probes_that_commute_with_all_later_ones_need_none():
    observables = [qml.X(0), qml.probs(wires=[0, 1]), qml.probs(wires=[1, 2])]
    assert chosen(random_state(3, 0), observables, 0.1) == {0}


def test_a_heavy_family_keeps_every_member_that_the_state_may_select():
    outcomes = qml.probs(wires=range(4))
    assert chosen(random_state(4, 0), [outcomes, qml.X(0)], [0.01, 0.2]) == set(range(16))
    # The first probe takes |0000> to |1000>, so two members are selected.
    assert chosen(np.eye(16)[0], [qml.X(0), outcomes, qml.Y(0)], [0.02, 0.01, 0.5]) == {0, 1, 9}
