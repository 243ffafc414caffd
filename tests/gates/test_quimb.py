"""A quimb state means what its own ``to_dense`` says, however gates were applied to it."""

import warnings

import numpy as np
import pennylane as qml
import pytest
from reference import EMULATOR

import pl_gradest as ge
from pl_gradest import limits
from pl_gradest.gates.quimb_states import from_quimb

quimb = pytest.importorskip("quimb")
qtn = pytest.importorskip("quimb.tensor")

H, PAIR = quimb.hadamard(), np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)) + 1j)[0]


def chain(sites=5, **options):
    return qtn.MPS_rand_state(sites, 3, dtype=complex, seed=1, **options)


def brickwork(state, depth, **options):
    for layer in range(depth):
        for site in range(layer % 2, state.L - 1, 2):
            state = state.gate(PAIR, (site, site + 1), **options)
    return state


STATES = {
    "plain": chain,
    "one gate": lambda: chain().gate(H, 2),
    "contracted": lambda: chain().gate(H, 2, contract=True),
    "not unitary": lambda: chain().gate(np.diag([1.0, 0.3]), 0),
    "distant sites": lambda: chain().gate(PAIR, (4, 1)).gate(H, 1),
    "merged sites": lambda: chain().gate(PAIR, (1, 2), contract=True),
    "split gate": lambda: chain().gate(PAIR, (0, 3), contract="split-gate"),
    "untagged": lambda: brickwork(chain(), 3, propagate_tags=False),
    "ring": lambda: chain(cyclic=True),
    "no bonds": lambda: qtn.MPS_computational_state("0110").squeeze(),
    "two sites": lambda: chain(2).gate(PAIR, (1, 0)),
    "other indices": lambda: chain(site_ind_id="q{}").gate(H, 4),
}


@pytest.mark.parametrize("name", STATES)
def test_the_state_is_quimbs(name):
    state = STATES[name]()
    expected, tensors = np.asarray(state.to_dense()).ravel(), state.num_tensors
    vector, *others = from_quimb(state).data
    for tensor in others:
        vector = np.tensordot(vector, tensor, 1)
    overlap = np.vdot(vector, expected) / np.linalg.norm(vector) / np.linalg.norm(expected)
    assert abs(overlap) == pytest.approx(1, abs=1e-12)
    assert state.num_tensors == tensors


def test_a_long_state_with_gates_keeps_small_bonds():
    state, short = (brickwork(qtn.MPS_computational_state("0" * n), 3) for n in (40, 6))
    assert max(max(tensor.shape) for tensor in from_quimb(state).data) <= 8
    # The light cone of either end holds four sites.
    weights = np.abs(np.asarray(short.to_dense())) ** 2
    expected = [2 * weights.ravel()[:32].sum() - 1, 2 * weights.ravel()[::2].sum() - 1]
    result = ge.estimate(state, [qml.Z(0), qml.Z(39)], 0.02, device=EMULATOR, seed=1)
    assert result.values == pytest.approx(expected, abs=0.02)


def test_what_is_no_state_of_qubits_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_EMULATED_WIRES", 8)
    zero = qtn.MPS_computational_state("00").gate(np.diag([0.0, 1.0]), 0)
    for state, fault in [
        (chain(phys_dim=3), "size 2"),
        (chain().isel({"k2": 0}), "size 2"),
        (zero, "norm zero"),
        (brickwork(chain(12), 12), "swap\\+split"),
    ]:
        with pytest.raises(ValueError, match=fault):
            from_quimb(state)


def test_its_sites_are_its_width_and_the_first_is_most_significant():
    state = qtn.MPS_computational_state("10")
    with pytest.warns(UserWarning, match=r"2 qubits, but the modes also need the wires \[2, 3\]"):
        ge.rdm(state, 4, 1, 0.4, device=EMULATOR, seed=1)
    with warnings.catch_warnings(action="error", category=UserWarning):
        result = ge.means(state, [0, 1, 2, 3], 0.1, device=EMULATOR, seed=1)
    assert abs(result[0] - 2) < 0.1
