"""Outcomes straight from Qiskit decode rightly, or with a warning that names the bit order."""

import numpy as np
import pennylane as qml
import pytest

import pl_gradest as ge

pytestmark = pytest.mark.filterwarnings("error::pl_gradest.NoiseWarning")

STATE_PREP = [qml.RY(0.5, 0), qml.RY(2.5, 1)]
OBSERVABLES = [qml.Z(0), qml.Z(1)]
EXPECTED = np.cos([0.5, 2.5])


def circuits(plan):
    qasm2 = pytest.importorskip("qiskit.qasm2")
    tapes = ge.tapes(plan, STATE_PREP, OBSERVABLES)
    return [(qasm2.loads(ge.to_openqasm(tape)), None, tape.shots.total_shots) for tape in tapes]


@pytest.mark.parametrize("repetitions", [1, 5])
def test_reversed_counts_warn(repetitions):
    plan = ge.plan(OBSERVABLES, 0.3, repetitions=repetitions)
    counts = qml.execute(
        ge.tapes(plan, STATE_PREP, OBSERVABLES), qml.device("gradest.emulator", seed=1)
    )
    assert np.abs(plan.decode(counts) - EXPECTED).max() < 0.3
    backwards = [{key[::-1]: n for key, n in each.items()} for each in counts]
    for read in (plan.decode, plan.leak_rate):
        with pytest.warns(ge.NoiseWarning, match="bit order of samples looks reversed"):
            read(backwards)


def test_noise_is_not_taken_for_a_reversal():
    plan = ge.plan(1, 0.5, repetitions=21)
    register = "1" * plan.circuits[0].registers[0].bits
    with pytest.warns(ge.NoiseWarning, match="probably noisy"):
        plan.decode({register + "0000": 7, register + "0100": 14})


def test_qiskits_own_counts_warn_where_there_are_no_work_wires():
    plan = ge.plan(OBSERVABLES, 0.3, method="sampling")
    ((circuit, _, shots),) = circuits(plan)
    simulator = pytest.importorskip("qiskit_aer").AerSimulator(seed_simulator=1)
    with pytest.warns(ge.NoiseWarning, match="bit order"):
        plan.decode(simulator.run(circuit, shots=shots).result().get_counts())


@pytest.mark.parametrize("options", [{"method": "sampling"}, {"max_wires": 9}], ids=str)
def test_what_sampler_v2_returns_decodes(options):
    plan = ge.plan(OBSERVABLES, 0.3, 0.01, **options)
    pubs = circuits(plan)
    results = pytest.importorskip("qiskit_aer.primitives").SamplerV2(seed=1).run(pubs).result()
    arrays = [result.join_data() for result in results]
    for samples in (results, list(results), arrays, *arrays[: len(arrays) == 1]):
        assert np.abs(plan.decode(samples) - EXPECTED).max() < 0.3
