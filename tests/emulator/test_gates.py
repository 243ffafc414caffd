"""Unitary steps in the compiled loop, against PennyLane's matrices."""

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from probes import pauli
from reference import random_hermitian, random_state
from scipy.linalg import expm

from pl_gradest.emulator import sweep
from pl_gradest.emulator.compiled.gates import PairGates, is_compiled
from pl_gradest.emulator.workers import SERIAL
from pl_gradest.gates import lower
from pl_gradest.gates.plain import controlled
from pl_gradest.plans.program import Program, Unitary

WIDTH = 6
PIECES = [
    lambda w: [qml.H(w[0])],
    lambda w: [qml.Y(w[0])],
    lambda w: [qml.RZ(0.3, w[0])],
    lambda w: [qml.Rot(0.3, 1.1, -0.6, w[0])],
    lambda w: [qml.CNOT(w[:2])],
    lambda w: [qml.ControlledPhaseShift(0.8, w[:2])],
    lambda w: [qml.CSWAP(w[:3])],
    lambda w: [qml.IsingXX(0.4, w[:2]), qml.IsingYY(0.4, w[:2]), qml.IsingZZ(0.9, w[:2])],
    lambda w: [qml.DoubleExcitation(0.7, w[:4])],
    lambda w: [qml.MultiRZ(0.5, w[:5])],
    lambda w: [qml.MultiControlledX(w, control_values=[1, 0, 0, 1, 1])],
    lambda w: [controlled(qml.RZ(0.6, w[0]), w[1:5], [0, 0, 0, 0])],
    lambda w: lower([qml.PauliRot(0.9, "XZY", w[:3])]),
]


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    pieces=st.lists(st.tuples(st.sampled_from(PIECES), st.permutations(range(WIDTH))), min_size=1),
    repeats=st.integers(1, 3),
)
def test_any_gates_match_their_matrix_forth_and_back(pieces, repeats):
    gates = tuple(gate for piece, wires in pieces for gate in piece(wires))
    once = qml.matrix(qml.tape.QuantumScript(gates), wire_order=range(WIDTH))
    with_ancilla = np.kron(np.eye(2), np.linalg.matrix_power(once, repeats))
    states = np.column_stack([random_state(WIDTH + 1, seed) for seed in range(8)])
    stage = PairGates.of(Unitary(gates, repeats), WIDTH)
    after = stage.forward(None, states.copy(), SERIAL)
    assert np.abs(after - with_ancilla @ states).max() < 1e-12
    for before in stage.backward(None, after, after.copy(), None, SERIAL):
        assert np.abs(before - states).max() < 1e-12


def test_a_heisenberg_bond_is_one_rotation():
    gates = tuple(gate for n in (0, 2, 4, 1, 3) for gate in PIECES[7]([n, n + 1]))
    assert len(PairGates.of(Unitary(gates), WIDTH).pairs) == 5


def test_a_dense_gate_or_a_narrow_step_is_left_to_numpy():
    layer = tuple(qml.H(wire) for wire in range(WIDTH))
    assert is_compiled(Unitary(layer))
    assert not is_compiled(Unitary(layer, repeats=2))
    dense = qml.QubitUnitary(expm(1j * random_hermitian(2, 0)), [0, 1])
    assert not is_compiled(Unitary((*layer, dense)))


@pytest.mark.parametrize("symmetric", [True, False])
def test_a_sweep_is_the_same_as_in_numpy(monkeypatch, symmetric):
    step = Unitary(tuple(gate for piece in PIECES for gate in piece([4, 0, 5, 2, 1, 3])))
    program = Program(WIDTH, (pauli("XIYIIZ"), step, pauli("IZIIXI"), step, pauli("YIIZII")))
    factors, found = np.exp(1j * np.random.default_rng(0).normal(size=(3, 5))), []
    for count in (2, 0):
        each = sweep.Sweep.of(program, random_state(WIDTH, 0), symmetric)
        assert sum(isinstance(stage, PairGates) for stage in each.stages) == count
        found.append(np.vstack(each.sinusoids(factors, SERIAL)))
        monkeypatch.setattr(sweep, "is_compiled", lambda step: False)
    assert np.abs(found[0] - found[1]).max() < 1e-12
