import io
import sys

import numpy as np
import pennylane as qml
import pytest
from pennylane_lightning.lightning_qubit import LightningQubit
from reference import EMULATOR, all_words, count_marked, exact, spy_on, two_qubits, word

import pl_gradest as ge
from pl_gradest import display as progress
from pl_gradest.methods.sampling.schedule import SamplingSchedule

WORDS = [word("XX"), word("ZI"), word("YY")]
VALUES = exact(two_qubits, WORDS, [0, 1])


@pytest.mark.parametrize(
    "options",
    [
        {"max_wires": 15},
        {"max_wires": 8},
        {"max_wires": 14, "repetitions": 3},
        {"max_register_qubits": 3, "max_wires": 14},
        *({"method": m, "max_wires": 12} for m in ("sampling", "amplitude", "shadows", "hybrid")),
    ],
    ids=str,
)
def test_values_are_right_and_queries_are_what_the_device_ran(options, monkeypatch):
    executed = spy_on(monkeypatch, LightningQubit)
    result = ge.estimate(two_qubits, WORDS, 0.1, 0.01, seed=3, **options)
    assert np.abs(result.values - VALUES).max() < 0.1
    assert result.queries == result.plan.queries == sum(map(count_marked, executed))
    assert max(len({w for op in t for w in op.wires}) for t in executed) <= result.plan.num_wires
    assert result.plan.num_wires <= options["max_wires"]
    assert result.device == "lightning.qubit"


def test_a_seed_repeats_a_run_and_leaves_the_callers_device_alone():
    device = qml.device("lightning.qubit", wires=12, seed=0)
    before = device._rng.bit_generator.state

    def run(seed):
        return tuple(ge.estimate(two_qubits, WORDS, 0.3, device=device, seed=seed).values)

    assert run(1) == run(1)
    assert len({run(seed) for seed in range(12)}) > 1
    assert device._rng.bit_generator.state == before
    assert len(device.wires) == 12


@pytest.mark.parametrize("name", ["lightning.qubit", "default.qubit"])
def test_the_devices_wires_are_respected_and_tracked(name):
    device = qml.device(name, wires=[1, 0, *"abcdefg"], seed=1)
    with qml.Tracker(device) as tracker:
        result = ge.estimate(two_qubits, WORDS, 0.2, device=device, max_wires=50)
    assert result.plan.num_wires <= 9
    assert tracker.totals["executions"] == len(result.plan.circuits)
    assert np.abs(result.values - VALUES).max() < 0.2


def test_a_simulator_gets_a_width_that_it_can_run():
    def plan_of(device):
        tape = qml.tape.QuantumScript([qml.H(0)], [qml.expval(op) for op in all_words(2)])
        tapes, _ = ge.estimate_expvals(tape, 0.1, device=device)
        return len(tapes), max(len(tape.wires) for tape in tapes)

    circuits, width = plan_of("lightning.qubit")
    assert circuits > 1
    assert 10 < width <= 22
    assert plan_of(qml.device("lightning.qubit", wires=40))[1] == width
    assert plan_of("default.mixed")[1] <= 10
    assert plan_of(EMULATOR) == (1, ge.plan(all_words(2), 0.1).num_wires)


def test_the_result_shows_values_and_grouping():
    result = ge.estimate(two_qubits, dict(zip("abc", WORDS, strict=True)), 0.3, max_wires=9, seed=0)
    assert len(result.plan.groups) > 1
    assert all(part in repr(result) for part in ("groups", "lightning.qubit", f"{result.queries}"))
    assert result["b"] == result[1] == np.asarray(result)[1]
    with pytest.raises(KeyError):
        result["d"]


def test_names_stay_text():
    result = ge.estimate(two_qubits, {"<b>$x$\x1b[0m": qml.I(0)}, 0.1)
    assert "<b>" not in result._repr_html_()
    assert "&lt;b&gt;" in result._repr_html_()
    assert "\x1b" not in repr(result)


def test_estimating_inside_a_qnode_queues_nothing():
    with qml.queuing.AnnotatedQueue() as queue:
        ge.estimate(qml.RY(0.3, 0), [qml.X(0) + qml.Z(0)], 0.4)
        ge.plan([qml.X(0) + qml.Z(0)], 0.4, method="auto")
    assert not queue


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("stream", "shown"), [(Terminal(), True), (io.StringIO(), False)])
def test_progress_shows_only_in_a_terminal(stream, shown, monkeypatch, capsys):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream)
    ge.estimate(two_qubits, WORDS, 0.4, max_wires=9)
    assert ("on lightning.qubit" in stream.getvalue()) == shown
    assert shown or not stream.getvalue()
    assert not capsys.readouterr().out


def test_slow_planning_says_what_it_is_at(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream := Terminal())
    plan = SamplingSchedule.plan

    def refreshing(problem, options):
        progress._status.get().refresh()  # as the clock does twice a second
        return plan(problem, options)

    monkeypatch.setattr(SamplingSchedule, "plan", refreshing)
    ge.compare(WORDS, 0.4, methods=["amplitude", "sampling"])
    assert "comparing > planning > sampling, way 1 of 1" in stream.getvalue()
    assert progress._status.get() is None


def measuring():
    qml.cond(qml.measure(0), qml.X)(1)


@pytest.mark.parametrize(
    ("arguments", "match"),
    [
        ({"epsilon": np.nan}, "epsilon"),
        ({"delta": 1.5}, "delta"),
        ({"observables": []}, "observables is empty"),
        ({"observables": [np.eye(2)]}, r"observables\[0\].*qml.Hermitian"),
        ({"observables": [np.nan * qml.X(0)]}, "NaN"),
        ({"observables": [qml.Hermitian(np.eye(2048), range(11))]}, "limit is 10"),
        ({"state_prep": measuring}, "measures or resets"),
        ({"state_prep": lambda: qml.measure(0, reset=True)}, "measures or resets"),
        ({"state_prep": lambda: qml.BitFlip(0.1, 0)}, "is noisy"),
        ({"state_prep": lambda angle: qml.RX(angle, 0)}, "state_prep.*without arguments"),
        ({"state_prep": qml.RX(np.nan, 0)}, "NaN"),
        ({"state_prep": "H"}, "state_prep must"),
        ({"device": "no.such.device"}, "device="),
        ({"device": 3}, "device must"),
        ({"seed": -1}, "seed"),
        ({"max_wires": 6}, "Too few wires.*at least 7"),
        ({"device": qml.device("default.qubit", wires=2)}, "Too few wires.*device with more"),
        ({"observables": all_words(2), "max_wires": 60}, r"needs \d+ wires.*GiB.*emulator"),
        ({"observables": all_words(4), "max_wires": 9999}, r"needs [\d,]+ wires.*GiB.*emulator"),
        ({"observables": [qml.Z(n) for n in range(40)]}, r"needs \d+ wires.*GiB"),
        ({"epsilon": 1e-8}, "too big.*raise epsilon"),
        ({"preset": "paper", "epsilon": 0.001}, "too big.*emulator"),
        ({"epsilon": 1e-6, "method": "sampling"}, "too big.*raise epsilon"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(arguments, match, monkeypatch):
    executed = spy_on(monkeypatch, LightningQubit)
    with pytest.raises((TypeError, ValueError), match=match):
        ge.estimate(**{"state_prep": two_qubits, "observables": WORDS, "epsilon": 0.1, **arguments})
    assert not executed
