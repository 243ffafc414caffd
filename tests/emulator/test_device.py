from functools import partial

import numpy as np
import pennylane as qml
import pytest
from pennylane.exceptions import DeviceError, WireError
from reference import EMULATOR, all_words, exact, random_state, two_qubits, word
from scipy import stats

import pl_gradest as ge

WORDS = all_words(2)
PLAN = ge.plan(WORDS, 0.05)


def estimation():
    return ge.GradientEstimation(two_qubits, WORDS, PLAN)


def run(ops, measurements, shots=1, **options):
    tape = qml.tape.QuantumScript(ops, measurements, shots=shots)
    return qml.execute([tape], qml.device(EMULATOR, **{"seed": 0, **options}))[0]


@pytest.mark.parametrize(
    ("count", "num_wires", "runs"), [(16, 3, 400), (255, 4, 150), (1023, 5, 60)]
)
def test_the_share_of_runs_with_any_miss_is_at_most_delta(count, num_wires, runs):
    words, state_prep = (
        all_words(num_wires)[:count],
        qml.StatePrep(random_state(num_wires, 0), range(num_wires)),
    )
    plan, expected = ge.plan(words, 0.05), exact(state_prep, words, range(num_wires))
    op = ge.GradientEstimation(state_prep, words, plan)
    samples = run([op], [qml.sample(wires=op.register_wires)], runs * plan.shots)
    errors = np.abs([plan.decode(rows) - expected for rows in np.split(samples, runs)])
    assert (errors.max(axis=1) > 0.05).mean() <= 0.05
    # The estimates are outcomes: they scatter, and do not sit on the exact values.
    assert 0.005 < stats.tstd(errors.ravel()) < 0.025


@pytest.mark.parametrize(
    "options", [{"preset": "paper"}, {"max_register_qubits": 3}, {"max_wires": 30}]
)
def test_other_plans_run(options):
    result = ge.estimate(two_qubits, WORDS, 0.05, device=EMULATOR, seed=0, **options)
    assert np.abs(result.values - exact(two_qubits, WORDS, [0, 1])).max() < 0.05
    assert (result.device, result.leak_rate) == (EMULATOR, None)


def test_twenty_qubits():
    def ghz():
        qml.RY(1.0, 0)
        for wire in range(19):
            qml.CNOT([wire, wire + 1])

    result = ge.estimate(ghz, [word("X" * 20), qml.Z(19)], 0.1, device=EMULATOR, seed=0)
    assert np.abs(result.values - [np.sin(1), np.cos(1)]).max() < 0.1


def test_a_hand_written_qnode_with_any_measurement():
    device = qml.device(EMULATOR, seed=0)

    @qml.set_shots(PLAN.shots)
    @qml.qnode(device)
    def circuit():
        op = estimation()
        return (
            qml.sample(wires=op.register_wires),
            qml.counts(wires=op.register_wires),
            qml.sample(),
        )

    with qml.Tracker(device) as tracker:
        samples, counts, everything = circuit()
    assert np.array_equal(PLAN.decode(samples), PLAN.decode(counts))
    assert np.abs(PLAN.decode(counts) - exact(two_qubits, WORDS, [0, 1])).max() < 0.05
    assert np.array_equal(everything[:, 4:], samples)
    assert tracker.totals["queries"] == PLAN.queries


def test_shot_vectors_and_exact_probabilities():
    op = ge.GradientEstimation(two_qubits, WORDS[:2], ge.plan(2, 0.3))
    assert [len(part) for part in run([op], [qml.sample(wires=op.wires)], (2, 3))] == [2, 3]
    measurement = qml.probs(wires=op.register_wires[::-2])
    tape = qml.tape.QuantumScript([op], [measurement])
    gate_level = qml.execute([tape], qml.device("lightning.qubit"))[0]
    assert np.allclose(run([op], [measurement], None), gate_level, atol=2e-3)


def test_ordinary_circuits_go_to_lightning():
    assert run([qml.RY(0.5, "a")], [qml.expval(qml.Z("a"))], None) == pytest.approx(np.cos(0.5))


def own_oracle():
    return ge.GradientEstimation.from_phase_oracle(
        lambda r, x, p: qml.RZ(p, r[0][0]), ge.plan(1, 0.3)
    )


@pytest.mark.parametrize(
    ("ops", "measurement", "shots", "match"),
    [
        (lambda: [qml.H(0), estimation()], qml.sample(), 1, "on its own"),
        (lambda: [qml.adjoint(estimation())], qml.sample(), 1, "on its own"),
        (lambda: [own_oracle()], qml.sample(), 1, "oracle of your own"),
        (lambda: [estimation()], qml.state(), None, "cannot reproduce"),
        (lambda: [estimation()], qml.expval(qml.X(7)), 1, "cannot reproduce"),
        (lambda: [estimation()], qml.sample(), None, "needs shots"),
        (lambda: [estimation()], qml.probs(wires=[5, 20]), 10, "correlations"),
        (lambda: [estimation()], qml.probs(wires=[5]), None, "distributions"),
        (lambda: [qml.QFT(range(40))], qml.sample(), 1, "up to 24 wires"),
    ],
)
def test_what_it_cannot_reproduce_is_refused(ops, measurement, shots, match):
    with pytest.raises(DeviceError, match=match):
        run(ops(), [measurement], shots)


def test_limits_of_wires():
    with pytest.raises(DeviceError, match="needs 26"):
        run([qml.QFT(range(26))], [qml.sample()])
    with pytest.raises(WireError):
        run([estimation()], [qml.sample(wires=[5])], wires=20)


def spread(**options):
    words = [word("XYZXYZXYZXYZ"[shift:] + "I" * shift) for shift in range(6)]
    state_prep = qml.BasicEntanglerLayers(np.linspace(0, 1, 12)[None], range(12))
    device = qml.device(EMULATOR, **options)
    # One circuit is cut into pieces, and several go to the workers whole.
    results = [
        ge.estimate(state_prep, words, 0.01, device=device, seed=4, max_wires=w) for w in (None, 25)
    ]
    assert [len(result.plan.groups) for result in results] == [1, 6]
    return [result.values for result in results]


@pytest.mark.parametrize("executor", ["serial", "cf_threadpool", "cf_procpool", "mp_pool"])
def test_executors_give_the_same_result(executor):
    workers = 1 if executor == "serial" else 2
    assert np.array_equal(spread(executor=executor, max_workers=workers), spread())


def test_a_dask_cluster_gives_the_same_result():
    distributed = pytest.importorskip("dask.distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        executor = qml.concurrency.executors.create_executor("dask", client_provider=cluster)
        assert np.array_equal(spread(executor=executor), spread())


def test_a_bad_executor_is_refused():
    with pytest.raises(ValueError, match="executor must"):
        qml.device(EMULATOR, executor="threads")


NOISE = qml.NoiseModel({qml.noise.op_eq(qml.RY): qml.noise.partial_wires(qml.BitFlip, 0.3)})
NOISY = {
    "add_noise": lambda device: qml.add_noise(device, NOISE),
    "insert": lambda device: qml.noise.insert(device, qml.RX, 0.3, position=qml.RY),
    "under another": lambda device: qml.transforms.cancel_inverses(qml.add_noise(device, NOISE)),
}


@pytest.mark.parametrize("noise", NOISY)
def test_noise_on_the_device_is_refused(noise):
    device = NOISY[noise](qml.device(EMULATOR))

    def circuit(angles):
        qml.BasicEntanglerLayers(angles, [0], rotation=qml.RY)
        return qml.expval(qml.Z(0))

    angles = qml.numpy.array([[0.3]])
    for call in (
        *(
            partial(ge.estimate, qml.RY(0.3, 0), [qml.Z(0)], 0.1, device=device, method=method)
            for method in ("gradient", "amplitude", "sampling")
        ),
        partial(qml.QNode(circuit, device), angles),
        partial(ge.gradient(qml.QNode(circuit, device), epsilon=0.1), angles),
        partial(device.distributions, estimation()),
    ):
        with pytest.raises(DeviceError, match="applies no noise"):
            call()


def test_a_channel_is_refused():
    with pytest.raises(DeviceError, match="applies no noise"):
        run([qml.BitFlip(0.1, 0)], [qml.sample()])


def test_a_transform_of_ones_own_is_told_that_templates_stay_whole():
    @qml.transform
    def own(tape):
        return [tape], lambda results: results[0]

    with pytest.warns(UserWarning, match="own does not see the gates"):
        ge.estimate(qml.H(0), [qml.X(0)], 0.1, device=own(qml.device(EMULATOR)))
