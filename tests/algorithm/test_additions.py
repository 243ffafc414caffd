"""Turning registers by addition applies the same unitary as turning them by rotations."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import EMULATOR, exact, register_probabilities, two_qubits, word

import pl_gradest as ge
from pl_gradest.algorithm.certificate.rounds import Block, Register, Round, Stencil
from pl_gradest.algorithm.circuit.registers import AdderCoupler
from pl_gradest.plans.plan import parts_of

TAPS = (0.9, 0.19**0.5)
STATE = qml.RY(0.9, 0)


def state_after(gates, wires, device="lightning.qubit"):
    tape = qml.tape.QuantumScript(gates, [qml.state()])
    return qml.execute([tape], qml.device(device, wires=wires))[0]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.floats(0.01, 40), st.floats(-3, 3), st.sampled_from([1, -1]))
def test_an_addition_is_the_coupling_and_leaves_its_wires_in_zero(bits, step, scale, sign):
    blocks = (Block(Register(bits, step, TAPS, 0.5), 1),)
    round_ = Round(blocks, Stencil(1.0, (1,), (1.0,)), (1,), 1, "symmetric")
    turner, register = AdderCoupler(round_, range(1 + bits, 1 + 3 * bits)), range(1, 1 + bits)
    gates = [
        *map(qml.H, range(1 + bits)),
        *turner.retune(None, 0.7),
        *turner.retune(0.7, scale),
        *turner.couple(sign * scale / 2, step, register, 0),
        *turner.retune(scale, None),
    ]
    found = state_after(gates, 1 + 3 * bits).reshape(2 << bits, -1)[:, 0]
    y = step * (np.arange(2**bits) - (2**bits - 1) / 2)
    expected = np.exp(-0.5j * sign * scale * np.outer([1, -1], y)).ravel() / np.sqrt(2 << bits)
    assert abs(np.vdot(expected, found)) == pytest.approx(1, abs=1e-10)


def shrunk(plan, grids, oracle="symmetric"):
    """The plan with these bits and steps, and a stencil too short to be of any use."""
    schedule = parts_of(plan).schedule
    (group,) = schedule.groups
    (round_,) = group.rounds
    blocks = tuple(
        block._replace(register=Register(bits, step, (1.0,), 0.5))
        for block, (bits, step) in zip(round_.blocks, grids, strict=True)
    )
    round_ = Round(blocks, Stencil(0.3, (1, 3), (2.5, -0.4)), (4, 2), 1, oracle)
    return replace(plan, _schedule=replace(schedule, groups=(replace(group, rounds=(round_,)),)))


def assert_same_state(state_prep, observables, plan):
    plain = ge.GradientEstimation(state_prep, observables, plan)
    added = ge.GradientEstimation(state_prep, observables, plan, turning="additions")
    spare = len(added.wires) - len(plain.wires)
    names = {gate.name for gate in added.decomposition()}
    assert "TemporaryAND" in names
    assert "IsingZZ" not in names
    shape = -1, 1 << spare, 1 << len(added.register_wires)
    found = state_after([added], added.wires).reshape(shape)[:, 0].ravel()
    assert np.allclose(found, state_after([plain], plain.wires), atol=1e-10)
    return spare


@pytest.mark.parametrize("oracle", ["symmetric", "signed", "paired"])
def test_blocks_of_different_steps_and_widths(oracle):
    observables = [qml.X(0), qml.Z(0), qml.Y(0)]
    plan = shrunk(ge.plan(observables, [0.2, 0.5, 0.2]), [(1, 1.3), (2, 0.8)], oracle)
    assert assert_same_state(STATE, observables, plan) == 1 + 2 + 2


@pytest.mark.parametrize("members", [7, 8])
def test_a_family_of_basis_states(members):
    states = [qml.Projector(list(map(int, f"{n:03b}")), [0, 1, 2]) for n in range(members)]
    plan = shrunk(ge.plan(states, 0.1), [(1, 1.3)])
    assert plan.circuits[0].widths == [members]
    assert_same_state([qml.RY(0.3 + wire, wire) for wire in range(3)], states, plan)


def test_a_family_beside_a_word():
    observables = [qml.probs([0, 1]), word("XY")]
    plan = ge.plan(observables, [0.1, 0.5])
    assert sorted(plan.circuits[0].widths) == [1, 4]
    assert_same_state(two_qubits, observables, shrunk(plan, [(2, 1.3), (1, 1.3)]))


def test_a_whole_plan_has_the_same_distribution():
    plan = ge.plan(1, 0.3, repetitions=1)
    plain, added = (
        register_probabilities(ge.GradientEstimation(STATE, [qml.X(0)], plan, turning=turning))[0]
        for turning in ("rotations", "additions")
    )
    assert np.allclose(added, plain, atol=1e-10)
    assert added[np.abs(plan.circuits[0].registers[0].readings - np.sin(0.9)) < 0.3].sum() > 0.95


@pytest.mark.parametrize("device", ["lightning.qubit", EMULATOR])
def test_the_same_plan_decodes_it(device):
    observables = [word("XX"), word("ZY")]
    plan = ge.plan(observables, 0.3, max_wires=8, repetitions=3)
    tapes = ge.tapes(plan, two_qubits, observables, turning="additions")
    assert max(len(tape.wires) for tape in tapes) > plan.num_wires
    counts = qml.execute(tapes, qml.device(device, seed=1))
    assert np.abs(plan.decode(counts) - exact(two_qubits, observables, [0, 1])).max() < 0.3
    assert plan.leak_rate(counts) == 0
    op = ge.GradientEstimation(two_qubits, observables, plan, circuit=0, turning="additions")
    assert op.wires == tapes[0][0].wires


def small(**options):
    plan = shrunk(ge.plan(1, 0.5), [(2, 1.3)])
    return ge.GradientEstimation(STATE, [qml.X(0)], plan, **options)


def test_it_is_a_valid_operation():
    qml.ops.functions.assert_valid(small(turning="additions"), skip_differentiation=True)
    assert small(turning="additions").hash != small().hash


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("graph", [False, True])
def test_it_runs_on_other_devices_and_undoes_itself(graph):
    op = small(turning="additions", wires=[*"abcdefg", ("t", 1)])
    expected = state_after([op], op.wires)
    with qml.decomposition.toggle_graph_ctx(True) if graph else nullcontext():
        assert np.allclose(state_after([op], op.wires, "default.qubit"), expected)
        assert state_after([op, qml.adjoint(op)], op.wires)[0] == pytest.approx(1)


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="needs 8 beyond"):
        small(turning="additions", wires=range(1, 8))
    with pytest.raises(ValueError, match="turning must be"):
        small(turning=True)
    with pytest.raises(ValueError, match="no registers to turn"):
        ge.tapes(ge.plan(1, 0.5, method="amplitude"), STATE, [qml.X(0)], turning="additions")
