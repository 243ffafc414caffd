"""The compiled sweep against NumPy, with a matrix for each register."""

from dataclasses import replace
from functools import cache, partial, reduce

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from probes import events, hops, pauli, sectors, table
from reference import random_hermitian, random_state, word
from scipy import sparse

from pl_gradest.algorithm.certificate.rounds import CircuitLayout, Round, Stencil
from pl_gradest.emulator.axes import Axes
from pl_gradest.emulator.compiled import passes
from pl_gradest.emulator.sweep import Sweep
from pl_gradest.emulator.workers import SERIAL
from pl_gradest.observables.families import Family
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.reading import read_observables
from pl_gradest.plans.program import Program, Unitary

ORACLES = ["symmetric", "signed"]
LETTERS = {name: sparse.csr_array(getattr(qml, name)(0).matrix()) for name in "IXYZ"}


def on_all(op, width):
    """A Pauli word or sentence, as a sparse matrix on the ancilla and then the system."""
    total = 0
    for letters, weight in op.pauli_rep.items():
        factors = (LETTERS[letters.get(wire, "I")] for wire in (width, *range(width)))
        total += weight * reduce(partial(sparse.kron, format="csr"), factors)
    return total


@cache
def generators(step, width):
    """Each register's G as a gain and a matrix, from the definition of its involution."""
    if isinstance(step, PauliInvolution):
        return [(1, on_all(step.word, width))]
    members = step.involutions if isinstance(step, Family) else [step]
    parts, one = [on_all(v.terms(), width) for v in members], sparse.eye_array(2 << width)
    if isinstance(step, Family):
        parts = [part - m.offset * one for part, m in zip(parts, step.members, strict=True)]
    gain = step.gain if isinstance(step, Family) else 1
    unselected = one - sum(part @ part for part in parts) / gain**2
    parts[0] += gain * unselected @ on_all(qml.X(width), width)
    return [(gain, part / gain) for part in parts]


def reference(program, state, y, oracle):
    """F at y, as the docs define it, for a program of words, sectors and families."""
    width = program.num_system
    matrices = [g for step in program.steps for g in generators(step, width)]

    def evolved(scale):
        ket = np.pad(state, (0, len(state)))
        for angle, (gain, g) in zip(scale * y, matrices, strict=True):
            moved = g @ ket
            ket = ket + (np.cos(gain * angle) - 1) * (g @ moved) - 1j * np.sin(gain * angle) * moved
        return ket

    if oracle == "symmetric":
        return -np.vdot(evolved(-0.5), evolved(0.5)).imag
    return np.vdot(evolved(0), evolved(-1) - evolved(1)).imag / 2


def axes_of(program, state, oracle):
    round_ = Round((), Stencil(1.0, (1,), (1.0,)), (1,), 1, oracle)
    return Axes.of(
        program, Sweep.of(program, state, oracle == "symmetric"), CircuitLayout(round_, (), (), ())
    )


def assert_follows_each_axis(axes, function, seed=0):
    """The values at random points, and the sinusoids a long way from one of them."""
    y = np.random.default_rng(seed).normal(size=(len(axes.gains), 3))
    values = axes.values(axes.angles(y), SERIAL)
    assert values == pytest.approx([function(point) for point in y.T], abs=1e-12)
    whole, half = axes.sinusoids(axes.angles(y), SERIAL)
    halves = dict(zip(axes.cross_terms, half, strict=True))
    for register in range(len(y)):
        for shift in (0.7, -2.9):
            factor = np.exp(0.5j * axes.gains[register] * shift)
            change = whole[register] * (factor**2 - 1) + halves.get(register, 0) * (factor - 1)
            moved = function(y[:, 2] + shift * (np.arange(len(y)) == register))
            assert (values + change.real)[2] == pytest.approx(moved, abs=1e-12)


def assert_matches_numpy(program, state, oracle, seed=0):
    axes = axes_of(program, state, oracle)
    assert_follows_each_axis(axes, lambda y: reference(program, state, y, oracle), seed)
    return axes.sweep


PROBES = [
    *map(pauli, ["XII", "ZIZ", "YXI", "YYZ", "IYI", "YYY"]),
    hops(0, 2),
    hops(1, 2, "XY"),
    sectors((0, 1, 2), "XXI", ((0, 1), (2,)), [3, 0]),
    sectors((0, 1, 2), "YZX", ((1,), (0, 2)), [1, 2, 0, 3]),
    events(((0, 1), (0, 1)), ((0, 1, 2), (1, 1, 0)), ((0, 1), (0, 0))),
    events(*(((1, 2), (a, b)) for a in (0, 1) for b in (0, 1))),
    Family.of([table([0, 2], [1, -1, -1, -1]), table([0, 2], [1, 1, -1, 1])]),
]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    steps=st.lists(st.sampled_from(PROBES), min_size=1, max_size=4),
    support=st.sets(st.integers(0, 7), min_size=1),
    real=st.booleans(),
    oracle=st.sampled_from(ORACLES),
    seed=st.integers(0, 99),
)
def test_any_probes_on_any_state_match_numpy(steps, support, real, oracle, seed):
    state = random_state(3, seed) * np.isin(range(8), list(support))
    state = np.exp(0.3j) * state.real if real else state
    assert_matches_numpy(Program(3, tuple(steps)), state / np.linalg.norm(state), oracle, seed)


@pytest.mark.parametrize("oracle", ORACLES)
def test_a_state_of_many_blocks_matches_numpy(monkeypatch, oracle):
    monkeypatch.setattr(passes, "_ROWS_IN_A_SHARE", 4096)
    letters = np.random.default_rng(0).choice(list("IXYZ"), (14, 11))
    program = Program(11, (*map(pauli, letters[:7]), hops(2, 9), *map(pauli, letters[7:])))
    stages = assert_matches_numpy(program, random_state(11, 0), oracle).stages
    assert len(stages) > 1 and len(stages[0].shares) > 1


def with_three_ones(width, noise):
    inside = np.bitwise_count(np.arange(1 << width)) == 3
    state = random_state(width, 1).real * np.where(inside, 1, noise)
    return state.astype(complex) / np.linalg.norm(state)


@pytest.mark.parametrize(("noise", "rows"), [(0, 2 * 165), (1e-16, 2 * 165), (1e-9, 4096)])
def test_only_reachable_states_are_held(noise, rows):
    program = Program(11, (*(hops(n, n + 1) for n in range(10)), pauli("ZIZ"), hops(0, 10)))
    sweep = assert_matches_numpy(program, with_three_ones(11, noise), "symmetric")
    assert (len(sweep.ket), sweep.is_real) == (rows, True)


def test_many_tiny_amplitudes_are_kept():
    state = np.full(1024, 9e-14, dtype=complex)
    state[0] = 1
    assert len(Sweep.of(Program(10, (pauli("X"),)), state, True).ket) == 1024


@pytest.mark.parametrize("oracle", ORACLES)
@pytest.mark.parametrize(
    "closing", [None, word("ZY"), qml.Hermitian(random_hermitian(2, 1), [0, 1])]
)
def test_sinusoids_hold_among_numpys_steps(oracle, closing):
    """The values themselves are set against lightning, in test_distributions.py."""
    dense, projector = read_observables(
        [qml.Hermitian(random_hermitian(2, 0), [1, 0]), qml.Projector([1, 0], [0, 1])]
    ).involutions
    between = Unitary((qml.RY(0.2, 0), qml.CNOT([0, 1])))
    last = None if closing is None else read_observables(closing).involutions[0]
    program = Program(2, (dense, pauli("XY"), between, hops(0, 1), projector, pauli("YI")), last)
    axes = axes_of(program, random_state(2, 0), oracle)
    assert_follows_each_axis(axes, lambda y: axes.values(axes.angles(y[:, None]), SERIAL)[0])


def test_without_its_cross_term_an_axis_keeps_its_value_and_slope():
    program, state = Program(3, tuple(PROBES)), random_state(3, 0)
    axes = replace(axes_of(program, state, "symmetric"), cross_terms={})
    y = np.random.default_rng(0).normal(size=len(axes.gains))
    slopes = -axes.sinusoids(axes.angles(y[:, None]), SERIAL).whole[:, 0].imag * axes.gains
    for slope, step in list(zip(slopes, 1e-5 * np.eye(len(y)), strict=True))[::3]:
        ahead, behind = (reference(program, state, y + d, "symmetric") for d in (step, -step))
        assert slope == pytest.approx((ahead - behind) / 2e-5, abs=1e-8)
