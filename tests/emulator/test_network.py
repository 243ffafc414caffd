"""The light cone and the tensor network, against the state vector and against closed forms."""

import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pennylane.exceptions import DeviceError
from probes import events, hops, pauli, sectors
from reference import EMULATOR, exact, random_hermitian, random_state, register_probabilities
from scipy.linalg import expm

import pl_gradest as ge
from pl_gradest.emulator.cone import Cone, System, light_cone, prepared_state
from pl_gradest.emulator.network import Network
from pl_gradest.emulator.sweep import Sweep
from pl_gradest.emulator.workers import SERIAL
from pl_gradest.gates import checked, controlled, relabel
from pl_gradest.observables.reading import read_observables
from pl_gradest.plans.program import Program, Unitary


def involution(observable):
    return read_observables(observable).involutions[0]


GATES = [
    qml.RY(0.4, 0),
    qml.H(3),
    qml.Rot(0.3, 0.7, 1.1, 2),
    qml.CNOT([2, 1]),
    qml.CZ([0, 1]),
    qml.IsingZZ(1.3, [1, 2]),
    qml.CRZ(0.9, [3, 2]),
    qml.CRY(0.8, [0, 1]),
    qml.CSWAP([3, 0, 2]),
    qml.IsingXX(0.5, [0, 1]),
    qml.IsingYY(0.6, [2, 3]),
    qml.MultiRZ(0.7, [3, 1, 2]),
    qml.MultiControlledX([3, 0, 1], control_values=[0, 1]),
    controlled(qml.RX(0.9, 0), [2, 1], [1, 0]),
    qml.SingleExcitation(1.2, [3, 2]),
    qml.QubitUnitary(expm(1j * random_hermitian(2, 3)), [1, 0]),
]
INVOLUTIONS = [
    *map(pauli, ["XIII", "IZIZ", "YXII", "IIYZ", "IYII"]),
    hops(0, 1, "XY"),
    involution(qml.Hermitian(random_hermitian(2, 0), [1, 0])),
    involution(qml.Projector(random_state(2, 1), [2, 3])),
]
FAMILIES = [
    sectors((0, 1, 2), "XXI", ((0, 1), (2,)), [3, 0]),
    sectors((1, 2, 3), "YZX", ((1,), (0, 2)), [1, 2, 0, 3]),
    events(((0, 1), (0, 1)), ((0, 1, 2), (1, 1, 0)), ((0, 1), (0, 0))),
    events(*(((2, 3), (a, b)) for a in (0, 1) for b in (0, 1))),
]
some_gates = st.lists(st.sampled_from(GATES), max_size=4).map(tuple)
steps = st.sampled_from(INVOLUTIONS + FAMILIES) | st.builds(Unitary, some_gates, st.integers(1, 3))
programs = st.builds(
    lambda before, last, closing: Program(4, (*before, last), closing),
    st.lists(steps, max_size=4),
    st.sampled_from(INVOLUTIONS + FAMILIES),
    st.none() | st.sampled_from([pauli("IZYI"), *INVOLUTIONS[-2:]]),
)
FIRST_LAYER = (qml.StatePrep(random_state(2, 5), [1, 0]), qml.RX(0.8, 2), qml.RY(1.9, 3))


def assert_same_signal(sweep, other, registers, weights=False):
    factors = np.exp(1j * np.random.default_rng(0).normal(size=(registers, 3)))
    values, sinusoids = sweep.sinusoids(factors, SERIAL)
    assert other.values(factors, SERIAL) == pytest.approx(values, abs=1e-12)
    assert other.sinusoids(factors, SERIAL)[1] == pytest.approx(sinusoids, abs=1e-12)
    if weights:
        assert other.weights(factors) == pytest.approx(sweep.weights(factors), abs=1e-12)


@settings(max_examples=50, deadline=None, derandomize=True)
@given(some_gates, programs, st.booleans())
def test_the_light_cone_keeps_the_signal(gates, program, symmetric):
    gates = checked(FIRST_LAYER + gates)
    whole = Sweep.of(program, prepared_state(gates, 4), symmetric)
    places, kept, cut = cone = light_cone(gates, program)
    least = Sweep.of(cut, prepared_state(relabel(kept, places), len(places)), symmetric)
    for part in (least, System(gates).sweep(cone, symmetric)):
        assert_same_signal(whole, part, len(program.probes))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(some_gates, programs, st.booleans())
def test_the_network_gives_the_state_vectors_signal(gates, program, symmetric):
    pytest.importorskip("cotengra")
    gates = checked(FIRST_LAYER + gates)
    sweep = Sweep.of(program, prepared_state(gates, 4), symmetric)
    network = Network(program, gates, symmetric)
    assert_same_signal(sweep, network, len(program.probes), weights=program.closing is None)


@pytest.mark.parametrize("number", range(len(INVOLUTIONS + FAMILIES)))
def test_each_kind_of_probe_after_each_kind_of_gate(number):
    pytest.importorskip("cotengra")
    probe, gates = (INVOLUTIONS + FAMILIES)[number], checked([*FIRST_LAYER, *GATES])
    program, symmetric = Program(4, (probe, pauli("XYZX"), probe)), number % 3 > 0
    sweep = Sweep.of(program, prepared_state(gates, 4), symmetric)
    assert_same_signal(sweep, Network(program, gates, symmetric), len(program.probes), weights=True)


def brickwork(sites, layers):
    angles = np.random.default_rng(0).uniform(0, np.pi, (layers, sites, 3))
    return [
        gate
        for layer, row in enumerate(angles)
        for gate in (
            *(qml.Rot(*row[n], n) for n in range(sites)),
            *(qml.CNOT([n, n + 1]) for n in range(layer % 2, sites - 1, 2)),
        )
    ]


def bond_words(sites):
    return [p(n) @ p(n + 1) for n in range(sites - 1) for p in (qml.X, qml.Y, qml.Z)]


def exact_in_brickwork(gates, observable, layers):
    """From default.qubit, on all wires that are as near as the circuit is deep."""
    near = range(min(observable.wires) - layers, max(observable.wires) + layers + 1)
    inside = [gate for gate in gates if set(gate.wires) <= set(near)]
    tape = qml.tape.QuantumScript(inside, [qml.expval(observable)])
    return qml.device("default.qubit").execute(tape)


def test_the_cone_grows_with_each_repeat_and_no_further():
    chain = tuple(qml.CNOT([n + 1, n]) for n in range(9))
    for repeats, wires in ((1, 2), (3, 4), (50, 10)):
        program = Program(10, (pauli("Z"), Unitary(chain, repeats), pauli("X")))
        assert light_cone((), program).program.num_system == wires
        assert (
            light_cone((), replace(program, closing=pauli("I" * 9 + "Z"))).program.num_system == 10
        )


def test_the_cone_passes_through_diagonal_gates_without_spreading():
    layer = tuple(qml.IsingZZ(0.3, [n, n + 1]) for n in range(9))
    program = Program(10, (pauli("IIIIIX"),))
    assert list(light_cone(layer * 3, program).places) == [4, 5, 6]
    assert list(light_cone((*layer, qml.H(4), *layer), program).places) == [3, 4, 5, 6]


def test_a_narrow_cone_needs_no_tensor_network(monkeypatch):
    monkeypatch.setitem(sys.modules, "cotengra", None)
    gates, words = brickwork(60, 3), bond_words(60)[90:93]
    result = ge.estimate(gates, words, 0.01, device=EMULATOR, seed=1)
    assert result.values == pytest.approx(
        [exact_in_brickwork(gates, w, 3) for w in words], abs=0.01
    )
    # Without max_wires, the plan would be narrowed until its cones need no network.
    with pytest.raises(DeviceError, match=r"feel 30 wires.*pl_gradest\[tensor\]"):
        ge.estimate(brickwork(30, 1), bond_words(30), 0.1, device=EMULATOR, max_wires=10**4)
    gates, words = brickwork(30, 1), bond_words(30)
    narrowed = ge.estimate(gates, words, 0.1, device=EMULATOR, seed=1)
    assert narrowed.values == pytest.approx(
        [exact_in_brickwork(gates, w, 1) for w in words], abs=0.1
    )


SMALL = {
    "words": bond_words(4)[::-1],
    "probabilities": [qml.probs(wires=[0, 1]), qml.X(1)],
    "a density matrix": [qml.density_matrix([2, 1])],
    "matrices": [qml.Hermitian(random_hermitian(2, n), [n, n + 1]) for n in range(3)],
}


@pytest.mark.parametrize("quick", [0, np.inf], ids=["heavy cross terms", "all cross terms"])
@pytest.mark.parametrize("case", SMALL)
def test_distributions_and_samples_are_those_of_the_state_vector(case, quick, monkeypatch):
    pytest.importorskip("cotengra")
    # A contraction takes longer than a small sweep, so by themselves the two may keep other terms.
    monkeypatch.setattr("pl_gradest.emulator.axes.QUICK_WORK", quick)
    gates, observables = brickwork(4, 2), SMALL[case]
    op = ge.GradientEstimation(gates, observables, ge.plan(observables, 0.1))

    def run():
        chances = qml.device(EMULATOR, seed=1).distributions(op, draws=2)
        return chances, ge.estimate(gates, observables, 0.1, device=EMULATOR, seed=2).values

    chances, values = run()
    monkeypatch.setattr(Cone, "is_wide", True)
    other_chances, other_values = run()
    assert np.hstack(other_chances) == pytest.approx(np.hstack(chances), abs=1e-9)
    assert (other_values == values).all()


def test_a_shuffled_list_on_a_wide_circuit():
    pytest.importorskip("cotengra")
    gates, words = brickwork(28, 2), bond_words(28)
    words = [words[n] for n in np.random.default_rng(0).permutation(len(words))]
    result = ge.estimate(gates, words, 0.02, device=EMULATOR, method="auto", seed=1)
    assert result.values == pytest.approx(
        [exact_in_brickwork(gates, w, 2) for w in words], abs=0.02
    )


def test_wide_observables_of_a_cat_state():
    pytest.importorskip("cotengra")
    wires = range(26)
    gates = [qml.RY(1.0, 0), *(qml.CNOT([n, n + 1]) for n in wires[:-1])]
    observables = [qml.Projector([bit] * 26, wires) for bit in (0, 1)]
    observables += [qml.prod(*map(qml.X, wires)), qml.sum(*map(qml.Z, wires)) / 26]
    result = ge.estimate(gates, observables, 0.02, device=EMULATOR, seed=1)
    expected = [np.cos(0.5) ** 2, np.sin(0.5) ** 2, np.sin(1.0), np.cos(1.0)]
    assert result.values == pytest.approx(expected, abs=0.02)


def test_too_costly_a_contraction_is_refused_before_any_circuit_runs():
    pytest.importorskip("cotengra")
    device = qml.device(EMULATOR)
    with qml.Tracker(device) as tracker, pytest.raises(DeviceError, match="cross some cut"):
        ge.estimate(brickwork(30, 50), bond_words(30), 0.1, device=device)
    assert not tracker.totals


@pytest.mark.parametrize("method", ["sampling", "shadows", "amplitude"])
def test_other_methods_refuse_a_wide_system(method):
    with pytest.raises(ValueError, match=r"too big for gradest\.emulator"):
        ge.estimate(brickwork(60, 1), bond_words(60), 0.2, device=EMULATOR, method=method)


def random_mps(bonds, seed=0, scale=1.0):
    """Tensors in no canonical form, of which the first is real."""
    rng, bonds = np.random.default_rng(seed), [1, *bonds, 1]
    shapes = [(left, 2, right, 2) for left, right in pairwise(bonds)]
    first, *middle, last = (scale * rng.normal(size=shape) @ [1, 1j] for shape in shapes)
    return [first[0].real, *middle, last[..., 0]]


def vector_of(tensors):
    state = tensors[0]
    for tensor in tensors[1:]:
        state = np.tensordot(state, tensor, 1)
    return state.ravel() / np.linalg.norm(state)


@pytest.mark.parametrize(
    ("bonds", "work_wires"), [([2], None), ([4], ["a", "b"]), ([1, 1], None), ([2, 4, 4], None)]
)
def test_an_mps_means_its_normalised_state_on_every_path(bonds, work_wires):
    tensors, wires = random_mps(bonds), list(range(len(bonds) + 1))[::-1]
    state = qml.MPSPrep(tensors, wires, work_wires, right_canonicalize=True)
    words = [qml.X(0) @ qml.Y(1), qml.Y(0), qml.Z(1), qml.Z("a")]
    expected = exact(qml.StatePrep(vector_of(tensors), wires), words, [*wires, "a"])
    for device, method in (
        (EMULATOR, "gradient"),
        (EMULATOR, "sampling"),
        ("default.qubit", "sampling"),
    ):
        result = ge.estimate(state, words, 0.02, device=device, method=method, seed=1)
        assert result.values == pytest.approx(expected, abs=0.02)


def test_the_gates_of_an_mps_give_the_emulators_distributions():
    state = qml.MPSPrep(random_mps([2]), [0, 1], right_canonicalize=True)
    words = [qml.X(0) @ qml.Y(1), qml.Z(1)]
    op = ge.GradientEstimation(state, words, ge.plan(words, 0.3))
    pairs = zip(qml.device(EMULATOR).distributions(op), register_probabilities(op), strict=True)
    assert max(np.abs(p - q).sum() / 2 for p, q in pairs) < 0.01


def test_an_mps_that_default_qubit_would_misread_warns():
    tensors = random_mps([2, 2])
    with pytest.warns(UserWarning, match="right_canonicalize=True"):
        (whole,) = checked([qml.MPSPrep(tensors, range(3), [3])])
    assert abs(np.vdot(vector_of(whole.data), vector_of(tensors))) == pytest.approx(1)


@pytest.mark.parametrize(
    ("tensors", "wires", "work_wires", "match"),
    [
        (random_mps([2, 4, 2]), range(4), [9], "2 work_wires"),
        (random_mps([2, 2]), range(4), [9], "3 wires"),
        (random_mps([2, 2], scale=0), range(3), [9], "norm zero"),
    ],
)
def test_a_bad_mps_is_refused(tensors, wires, work_wires, match):
    with pytest.raises(ValueError, match=match):
        ge.estimate(qml.MPSPrep(tensors, wires, work_wires, True), qml.Z(0), 0.1, device=EMULATOR)


def test_a_long_chain_whose_norm_would_overflow():
    pytest.importorskip("cotengra")
    site = 1e3 * np.array([np.cos(0.3), np.sin(0.3)])
    tensors = [site[:, None], *[site[None, :, None]] * 148, site[None]]
    state = qml.MPSPrep(tensors, range(150), right_canonicalize=True)
    result = ge.estimate(state, [qml.Z(0), qml.X(149)], 0.01, device=EMULATOR, seed=1)
    assert result.values == pytest.approx([np.cos(0.6), np.sin(0.6)], abs=0.01)


def test_two_chains_on_shared_work_wires_both_stay_whole():
    first, second = (qml.MPSPrep(random_mps([2]), w, ["w"], True) for w in ([0, 1], [2, 3]))
    assert [gate.name for gate in checked([first, second])] == ["MPSPrep"] * 2
    assert "MPSPrep" not in [gate.name for gate in checked([qml.X("w"), first])]


def test_a_quimb_state_followed_by_gates():
    quimb = pytest.importorskip("quimb")
    state = pytest.importorskip("quimb.tensor").MPS_rand_state(30, 3, dtype=complex, seed=1)
    state.permute_arrays("prl")
    words = [qml.X(n) @ qml.Y(n + 1) for n in range(29)]
    matrix = quimb.pauli("X") & quimb.pauli("Y")
    expected = [state.local_expectation_canonical(matrix, (n, n + 1)).real for n in range(29)]
    expected[0] *= -1
    result = ge.estimate([state, qml.Z(0)], words, 0.01, device=EMULATOR, seed=1)
    assert result.values == pytest.approx(expected, abs=0.01)
