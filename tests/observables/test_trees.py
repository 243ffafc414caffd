"""Generated operators mean what their matrices and default.qubit say, and stay unchanged."""

import numpy as np
import pennylane as qml
import pytest
from operator_trees import INTERFACES, WIRES, Trees, fingerprint, state_after, unitary_of
from reference import EMULATOR, random_state

import pl_gradest as ge
from pl_gradest.gates import checked, invert, lower, prepare, to_constant
from pl_gradest.gates.parameters import map_parameters
from pl_gradest.observables import forms

COUNT = 24


def drawn(interface):
    """Each interface gets trees of its own."""
    # JAX compiles each new shape, which is slow.
    start, count = COUNT * INTERFACES.index(interface), 9 if interface == "jax" else COUNT
    return [(Trees(seed, interface), 1 + seed % 3) for seed in range(start, start + count)]


def tolerance(interface):
    return 1e-4 if interface in ("torch32", "jax") else 1e-11


def gap_up_to_phase(first, second):
    overlap = np.vdot(second, first)
    return np.abs(first - overlap / abs(overlap) * second).max()


@pytest.mark.parametrize("interface", INTERFACES)
def test_lowered_gates_have_the_matrix_of_the_tree(interface):
    for trees, depth in drawn(interface):
        op, matrix = trees.unitary(WIRES, depth)
        before, gates = fingerprint(op), prepare([op])
        assert gap_up_to_phase(unitary_of(gates), matrix) < tolerance(interface), op
        assert np.abs(unitary_of(gates + invert(gates)) - np.eye(16)).max() < 1e-12, op
        assert np.abs(unitary_of(lower([op], 0)) - matrix).max() < tolerance(interface), op
        assert fingerprint(op) == before, op


@pytest.mark.parametrize("interface", INTERFACES)
def test_the_state_is_that_on_default_qubit(interface):
    start, compared = qml.StatePrep(random_state(4, 0), WIRES), 0
    for trees, depth in drawn(interface):
        op, matrix = trees.unitary(WIRES, depth)
        ours = state_after(checked([start, op]))
        try:
            theirs = state_after([start, op])
        except (TypeError, ValueError, RuntimeError, qml.exceptions.DeviceError):
            continue
        # It is wrong itself for some products that overlap, and for trainable evolutions.
        if np.allclose(theirs, matrix @ start.data[0], atol=1e-4):
            assert gap_up_to_phase(ours, theirs) < max(1e-6, tolerance(interface)), op
            compared += 1
    assert compared >= len(drawn(interface)) / 2


@pytest.mark.parametrize("interface", INTERFACES)
def test_both_forms_of_an_observable_have_the_matrix_of_the_tree(interface):
    for trees, depth in drawn(interface):
        op, matrix = trees.operator(WIRES, depth, hermitian=False)
        before, dense = fingerprint(op), forms.to_matrix(op, "op")
        allowed = tolerance(interface) * max(1, np.abs(matrix).max())
        entries = qml.math.expand_matrix(dense.entries, dense.wires, WIRES)
        assert np.abs(entries - matrix).max() < allowed, op
        assert np.abs(forms.to_terms(op, "op").to_mat(WIRES) - matrix).max() < allowed, op
        assert fingerprint(op) == before, op


@pytest.mark.parametrize("interface", INTERFACES)
def test_estimates_of_generated_problems(interface):
    for trees, depth in drawn(interface)[:3]:
        gates = [trees.unitary(WIRES, d) for d in (1, depth, 2)]
        observables = [trees.operator(WIRES, depth, hermitian) for hermitian in (True, False)]
        before = [fingerprint(node.op) for node in gates + observables]
        state = (gates[2].matrix @ gates[1].matrix @ gates[0].matrix)[:, 0]
        ops = ([node.op for node in nodes] for nodes in (gates, observables))
        result = ge.estimate(*ops, 0.02, 1e-4, device=EMULATOR, seed=0)
        expected = [np.vdot(state, node.matrix @ state) for node in observables]
        assert np.abs(result.values - expected).max() < 0.02
        assert [fingerprint(node.op) for node in gates + observables] == before


def test_checked_gates_share_no_array_with_the_caller():
    for trees, depth in drawn("numpy"):
        ops = [qml.StatePrep(random_state(4, 1), WIRES), trees.unitary(WIRES, depth).op]
        gates = checked(ops)
        before = list(map(fingerprint, gates))
        for op in ops:
            map_parameters(op, lambda v: (isinstance(v, np.ndarray) and v.fill(0)) or v)
        assert not to_constant(ops[0].data[0], "the state").any()
        assert list(map(fingerprint, gates)) == before
