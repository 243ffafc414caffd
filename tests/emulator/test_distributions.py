"""The emulator against the same circuits, gate by gate."""

from dataclasses import replace
from functools import reduce
from itertools import product
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from probes import events, hops, pauli, sectors, table
from reference import (
    EMULATOR,
    random_hermitian,
    random_state,
    register_probabilities,
    two_qubits,
    word,
)
from scipy import stats

import pl_gradest as ge
from pl_gradest.algorithm.certificate.bound import certify
from pl_gradest.algorithm.certificate.rounds import Block, Register, RegisterGroup, Round, Stencil
from pl_gradest.algorithm.certificate.windows import amplitudes
from pl_gradest.emulator.device import _Preparer
from pl_gradest.emulator.registers import probabilities
from pl_gradest.emulator.workers import Threads
from pl_gradest.methods.gradient import GradientSchedule
from pl_gradest.observables.families import Family
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.reading import read_observables
from pl_gradest.plans.program import Program, Unitary

DENSE = qml.Hermitian(random_hermitian(2, 0), [1, 0])
PROJECTOR = qml.Projector(random_state(2, 1), [0, 1])
CASES = {
    "anticommuting": [word("XI"), word("YX"), word("ZZ")],
    "dense": [DENSE, word("XY")],
    "balanced matrix": [qml.H(0) @ qml.Z(1), word("YI")],
    "projector": [2 * PROJECTOR, word("XY")],
    "projector between lifts": [
        DENSE,
        2 * qml.Projector([1, 0], [0, 1]),
        qml.X(0) + qml.Z(0) / 2 + qml.Z(1) / 4,
    ],
}


def distance(left, right):
    return max(np.abs(a - b).sum() / 2 for a, b in zip(left, right, strict=True))


def assert_matches_gate_level(op):
    gate_level, emulated = register_probabilities(op), qml.device(EMULATOR).distributions(op)
    assert distance(gate_level, emulated) <= certify(op._settings[0].round).leak_amplitude ** 2
    return emulated


def averaged_over_all_draws(op):
    """The distributions that samples come from, with every y of the others in place of a draw."""
    registers, kinds = _Preparer().registers(op, Threads(1)), op._settings[0].registers
    y = np.array(list(product(*(kind.points for kind in kinds)))).T
    chances = reduce(np.kron, (amplitudes(kind.bits, kind.taps) ** 2 for kind in kinds))
    found = {}
    for places, (kind, frequencies, sinusoids, _) in registers._conditional_states(y, y, 0):
        for place, rows in zip(places, sinusoids, strict=True):
            found[place] = chances @ probabilities(kind, frequencies, rows)
    return [found[place] for place in sorted(found)]


def with_program(program, plan, **changes):
    circuit = replace(plan.circuits[0], round=replace(plan.circuits[0].round, **changes))
    gates = tuple(qml.tape.make_qscript(two_qubits)())
    return ge.GradientEstimation._of_program(gates, program, circuit, range(40))


def sharp(program, oracle="symmetric", state_prep=two_qubits):
    """A poor stencil with next to no leakage: what V does outside its block then shows."""
    register, blocks, steps, size = Register(2, 1.1, (0.9, 0.19**0.5), 0.5), [], [], 0
    for step in program.steps:
        joined = isinstance(step, Family)
        steps += step.involutions if joined else [step]
        if not isinstance(step, Unitary):
            shape = (len(step.members), step.gain) if joined else ()
            blocks.append(Block(register, 1, size, *shape))
            size += blocks[-1].width
    round_ = Round(tuple(blocks), Stencil(0.3, (1, 3), (2.5, -0.4)), (12, 7), 1, oracle)
    (circuit,) = GradientSchedule((RegisterGroup((round_,), size, 1),)).circuits
    gates, alone = qml.tape.make_qscript(state_prep)(), replace(program, steps=tuple(steps))
    return ge.GradientEstimation._of_program(tuple(gates), alone, circuit, range(40))


@pytest.mark.parametrize("case", CASES)
def test_distributions_match_within_the_leakage(case):
    plan = ge.plan(CASES[case], 0.5, repetitions=1)
    assert_matches_gate_level(ge.GradientEstimation(two_qubits, CASES[case], plan))
    for oracle in ("symmetric", "signed", "paired"):
        assert_matches_gate_level(
            sharp(Program(2, read_observables(CASES[case]).involutions), oracle)
        )


LIFT, REFLECTION = read_observables([DENSE, PROJECTOR]).involutions
PAIRINGS = sectors((0, 1), "XY", ((0, 1),), [1, 0])
SOME_OUTCOMES = events(((0, 1), (1, 0)), ((0,), (0,)))
FAMILIES = {
    "lone sectors": (hops(0, 1), pauli("YZ"), hops(0, 1, "YX")),
    "complete": (PAIRINGS, pauli("ZI")),
    "incomplete": (sectors((0, 1, 2), "XXY", ((0, 1), (1, 2)), [2, 1]), pauli("ZYX")),
    "events": (SOME_OUTCOMES, pauli("XY")),
    "slopes of both signs": (
        Family.of([table([0, 1], [1, -1, -1, -1]), table([0, 1], [1, 1, -1, 1])]),
        pauli("XI"),
    ),
    "two families": (SOME_OUTCOMES, PAIRINGS),
    "sharing the ancilla": (LIFT, SOME_OUTCOMES, REFLECTION),
}


@pytest.mark.parametrize("case", FAMILIES)
def test_families_and_sectors_match(case):
    op = sharp(Program(3, FAMILIES[case]))
    assert distance(assert_matches_gate_level(op), averaged_over_all_draws(op)) < 1e-12


@pytest.mark.parametrize("other", [DENSE, word("XY")])
def test_long_sums_match(other):
    total = 0.5 * word("XXZIIIZ") - 0.3 * word("ZIIYYXI") + 0.2 * word("ZZZZZZZ")
    probes = tuple(v.relabel(range(7)) for v in read_observables([total, other]).involutions)
    if other is DENSE:
        probes = probes[::-1]
    assert_matches_gate_level(sharp(Program(7, probes)))


@pytest.mark.parametrize("closing", [None, word("ZY"), DENSE, PROJECTOR])
@pytest.mark.parametrize("oracle", ["symmetric", "signed"])
def test_programs_with_unitaries_and_a_closing_match(closing, oracle):
    x, dense = PauliInvolution((0,), "X"), read_observables(DENSE).involutions[0]
    between = Unitary((qml.RY(0.2, 0), qml.CNOT([0, 1])), repeats=3)
    last = None if closing is None else read_observables(closing).involutions[0]
    assert_matches_gate_level(sharp(Program(2, (between, x, between, dense), last), oracle))


def test_a_version_1_plan_matches():
    plan = ge.Plan.load(Path(__file__).parents[1] / "fixtures" / "plan_v1_gradient_rounds.json")
    for tape in ge.tapes(plan, two_qubits, [word("XX"), word("IZ")])[:2]:
        (op,) = tape.operations
        assert op._settings[0].round.oracle != "symmetric"
        assert_matches_gate_level(op)


def test_the_paper_presets_structure_matches():
    plan = ge.plan([qml.X(0)], 0.9, preset="paper")
    # Its own degrees are too high to run in a test, so the grid is stretched and they shrink.
    round_ = plan.circuits[0].round
    stencil = replace(round_.stencil, frequency=1000 * round_.stencil.frequency)
    stencil = replace(stencil, coefficients=tuple(c / 1000 for c in stencil.coefficients))
    degrees = tuple(int(abs(c)) + 12 for c in stencil.coefficients)
    program = Program(2, (PauliInvolution((0,), "X"),))
    assert round_.oracle == "paired"
    assert_matches_gate_level(with_program(program, plan, stencil=stencil, degrees=degrees))


def test_a_bad_stencil_makes_both_go_wrong_alike():
    words = CASES["anticommuting"][:2]
    plan, program = ge.plan(2, 0.2), Program(2, read_observables(words).involutions)
    stencil = plan.circuits[0].round.stencil
    bad = replace(stencil, coefficients=(-stencil.coefficients[0], *stencil.coefficients[1:]))
    wrong = assert_matches_gate_level(with_program(program, plan, stencil=bad))
    assert distance(wrong, assert_matches_gate_level(with_program(program, plan))) > 0.3


def test_samples_follow_the_gate_level_distribution():
    op = sharp(Program(2, read_observables([DENSE, word("XY"), word("ZI")]).involutions))
    tape = qml.tape.QuantumScript([op], [qml.probs(wires=r) for r in op.registers], shots=20_000)
    sampled = qml.execute([tape], qml.device(EMULATOR, seed=0))[0]
    expected = register_probabilities(op)
    for observed, chances in zip(sampled, expected, strict=True):
        assert stats.chisquare(20_000 * observed, 20_000 * chances).pvalue > 1e-3
    assert distance(qml.device(EMULATOR, seed=0).distributions(op, draws=4000), expected) < 0.02
