import pennylane as qml
import pytest

import pl_gradest as ge

OPTIONS = {"epsilon": 0.5, "repetitions": 21}


def test_a_noisy_device_is_reported():
    noisy = qml.noise.insert(qml.device("default.mixed", seed=0), qml.BitFlip, 0.2, "end")
    with pytest.warns(ge.NoiseWarning, match="did not return to zero"):
        result = ge.estimate(qml.H(0), qml.X(0), device=noisy, **OPTIONS)
    assert result.leak_rate > 0.3


@pytest.mark.filterwarnings("error::pl_gradest.NoiseWarning")
def test_a_clean_device_is_not():
    assert ge.estimate(qml.H(0), qml.X(0), seed=0, **OPTIONS).leak_rate < 0.1


def test_a_plan_reads_the_leak_rate_from_counts():
    plan = ge.plan(1, **OPTIONS)
    register = "0" * plan.circuits[0].registers[0].bits
    assert plan.leak_rate({register: 21}) is None
    with pytest.warns(ge.NoiseWarning):
        assert plan.leak_rate({register + "0000": 7, register + "0100": 14}) == 14 / 21
