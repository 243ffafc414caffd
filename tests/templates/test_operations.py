"""Each template behaves as a PennyLane operation should."""

from contextlib import nullcontext

import numpy as np
import pennylane as qml
import pytest
from matplotlib import pyplot
from pennylane import estimator as qre
from templates_in_small import TEMPLATES

each_template = pytest.mark.parametrize("make", TEMPLATES.values(), ids=TEMPLATES)


def final_state(apply, wires, device="default.qubit"):
    @qml.qnode(qml.device(device, wires=wires))
    def circuit():
        for position, wire in enumerate(wires):
            qml.RY(0.3 + position, [wire])
        apply()
        return qml.state()

    return circuit()


@each_template
def test_assert_valid(make):
    qml.ops.functions.assert_valid(make())


@pytest.mark.parametrize("graph", [False, True])
@each_template
def test_adjoint_and_control(make, graph):
    wires = ["control", *make().wires]
    start, plain = final_state(lambda: None, wires), final_state(make, wires)
    with qml.decomposition.toggle_graph_ctx(True) if graph else nullcontext():
        undone = final_state(lambda: (make(), qml.adjoint(make())), wires, "lightning.qubit")
        controlled = final_state(lambda: qml.ctrl(make(), "control"), wires, "lightning.qubit")
    half = len(start) // 2
    assert not np.allclose(plain, start)
    assert np.allclose(undone, start)
    assert np.allclose(controlled, [*start[:half], *plain[half:]])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("graph", [False, True])
@each_template
def test_decomposes_to_elementary_gates(make, graph):
    gate_set, wires = {"RX", "RY", "RZ", "CNOT", "GlobalPhase"}, make().wires
    with qml.decomposition.toggle_graph_ctx(True) if graph else nullcontext():
        (tape,), _ = qml.transforms.decompose(qml.tape.QuantumScript([make()]), gate_set=gate_set)
    assert {op.name for op in tape.operations} <= gate_set
    assert np.allclose(
        final_state(lambda: [*map(qml.apply, tape)], wires), final_state(make, wires)
    )


@each_template
def test_any_wire_labels(make):
    op = make()
    labels = dict(zip(op.wires, ["a", 7, ("t", 1), "test", 0, -1, 2.5, "z"], strict=False))
    moved = final_state(lambda: qml.apply(op.map_wires(labels)), list(labels.values()))
    assert np.allclose(moved, final_state(make, op.wires))


@each_template
def test_draws_as_one_box_and_hides_its_arguments(make):
    tape = qml.tape.make_qscript(make)()
    assert [op.name for op in tape] == [make().name]
    assert make().name in qml.draw(make, decimals=2)()
    figure, ax = qml.draw_mpl(make)()
    assert make().name in [text.get_text() for text in ax.texts]
    pyplot.close(figure)


@each_template
def test_pennylanes_estimator_takes_it(make):
    assert qre.estimate(make()).total_gates > 0
