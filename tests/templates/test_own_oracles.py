"""The certificate covers a caller's own oracle, linear ones included."""

from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from exact_outcomes import failure, on_lightning

import pl_gradest as ge

FIXTURES = Path(__file__).parents[1] / "fixtures"


def linear_phase(slopes):
    def oracle(registers, x_max, power):
        for slope, register, length in zip(slopes, registers, x_max, strict=True):
            for place, wire in enumerate(register):
                qml.RZ(power * slope * length / 2 ** (place + 1), wire)

    return oracle


def sinusoid(slopes):
    """f = (1 + sin(2 slopes . x)) / 2"""

    def oracle(registers, x_max):
        qml.RY(np.pi / 2, "t")
        for slope, register, length in zip(slopes, registers, x_max, strict=True):
            for place, wire in enumerate(register):
                qml.PauliRot(-2 * slope * length / 2 ** (place + 2), "ZY", [wire, "t"])

    return oracle


@pytest.mark.parametrize("saved", [False, True], ids=["new", "version 1"])
def test_a_linear_phase_is_under_the_bound_at_the_worst_slopes(saved):
    plan = ge.Plan.load(FIXTURES / "plan_v1_count.json") if saved else ge.plan(1, 0.01)
    registers = plan.circuits[0].registers
    edges = np.concatenate([registers[0].readings + side for side in (0.01, -0.01)])
    steepest = sorted(edges[np.abs(edges) <= 1], key=abs)[-6:]
    worst = max(
        failure(
            on_lightning(ge.GradientEstimation.from_phase_oracle(linear_phase([s]), plan)),
            registers,
            [s],
        )
        for s in [0.9849, 1.0, *steepest]
    )
    assert plan.failure_bound / 3 < worst <= plan.failure_bound


@pytest.mark.parametrize("max_wires", [None, 9])
def test_a_probability_oracle_fits_the_plans_wires_and_calls(max_wires):
    plan, slopes, calls = ge.plan(2, 0.2, max_wires=max_wires), np.array([1.0, -1.0]), 0
    failures = 0
    for index, circuit in enumerate(plan.circuits):
        op = ge.GradientEstimation.from_probability_oracle(
            sinusoid(slopes), plan, "t", circuit=index
        )
        assert len(op.wires) <= plan.num_wires
        starts = [g for g in op.decomposition() if g.name == "RY" and g.wires[0] == "t"]
        calls += len(starts) * circuit.shots
        failures += failure(on_lightning(op), circuit.registers, slopes[list(circuit.members)])
    assert calls == plan.oracle_calls
    assert 0 < failures <= plan.failure_bound


def test_a_plan_with_families_refuses_an_oracle():
    with pytest.raises(ValueError, match="families"):
        ge.GradientEstimation.from_phase_oracle(
            linear_phase([0] * 8), ge.plan(qml.probs(range(3)), 0.1)
        )


@pytest.mark.filterwarnings("ignore:This plan was made for observables that commute")
def test_a_plan_for_a_machine_is_never_deepened():
    with pytest.raises(ValueError, match="max_depth=200 is too shallow for an oracle of your own"):
        ge.GradientEstimation.from_probability_oracle(print, ge.plan(1, 0.4, max_depth=200), "t")
    plan = ge.plan([qml.Z(0), qml.Z(1)], 0.4, max_depth=200)
    assert ge.GradientEstimation(qml.H(0), [qml.Z(0), qml.Z(1)], plan).queries == plan.depth
    with pytest.raises(ValueError, match="too shallow for observables that do not commute"):
        ge.GradientEstimation(qml.H(0), [qml.Z(0), qml.X(0)], plan)
