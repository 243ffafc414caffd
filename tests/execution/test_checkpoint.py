"""An interrupted run goes on from its finished circuits, and gives what a whole run gives."""

import errno
import json
import os
import subprocess
import sys

import numpy as np
import pennylane as qml
import pytest
from checkpoint_jobs import JOBS as CALLS
from pennylane_lightning.lightning_qubit import LightningQubit
from reference import EMULATOR, two_qubits, word

import pl_gradest as ge
from pl_gradest.emulator.device import Emulator
from pl_gradest.execution import run
from pl_gradest.execution.checkpoints import storage

WORDS = [word("XX"), word("ZI"), word("YY")]
JOBS = {
    "gradient": {"max_wires": 8},
    "sampling": {"method": "sampling"},
    "amplitude": {"method": "amplitude"},
    "shadows": {"method": "shadows"},
    "emulator": {"device": EMULATOR, "max_wires": 9, "repetitions": 3},
}


class Interrupter:
    """Counts the circuits that a kind of device finishes, and raises at the limit."""

    def __init__(self, monkeypatch, kind=LightningQubit, error=KeyboardInterrupt):
        self.finished, self.limit, execute = 0, None, kind.execute

        def counting(device, circuits, *args, **kwargs):
            if self.finished == self.limit:
                raise error
            results = execute(device, circuits, *args, **kwargs)
            self.finished += len(circuits)
            return results

        monkeypatch.setattr(kind, "execute", counting)

    def interrupt(self, run, after=1, error=KeyboardInterrupt):
        self.finished, self.limit = 0, after
        with pytest.raises(error):
            run()
        self.limit = None


def estimate(**options):
    arguments = {"state_prep": two_qubits, "observables": WORDS, "epsilon": 0.3, **options}
    return ge.estimate(**arguments).values


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("in_file", [True, False])
def test_a_resumed_run_is_the_uninterrupted_one(job, in_file, tmp_path, monkeypatch):
    device = Interrupter(monkeypatch, Emulator if job == "emulator" else LightningQubit)
    whole, circuits = estimate(seed=4, **JOBS[job]), device.finished
    options = {"seed": 4, "checkpoint": tmp_path / "run.json" if in_file else {}, **JOBS[job]}
    device.interrupt(lambda: estimate(**options))
    for _ in range(2):
        assert np.array_equal(estimate(**options), whole)
        assert device.finished == circuits


@pytest.mark.parametrize("method", ["shadows", "amplitude"])
def test_random_choices_are_kept_without_a_seed(method, monkeypatch):
    device, kept = Interrupter(monkeypatch, error=ConnectionError), {}
    device.interrupt(lambda: estimate(method=method, checkpoint=kept), 2, ConnectionError)
    assert len(kept["counts"]) == 2
    resumed = estimate(method=method, checkpoint=kept)
    assert np.array_equal(resumed, estimate(method=method, seed=int(kept["seed"])))


def test_the_transform_and_other_jobs_resume(monkeypatch):
    device = Interrupter(monkeypatch)
    qnode = qml.QNode(lambda: [qml.expval(op) for op in WORDS], qml.device("lightning.qubit"))
    for job in (
        lambda **options: ge.estimate_expvals(qnode, 0.3, **options)(),
        lambda **options: ge.rdm(two_qubits, 2, 1, 0.3, **options).values,
    ):
        options = {"method": "shadows", "checkpoint": {}}
        device.interrupt(lambda job=job, options=options: job(**options), 3)
        seed = int(options["checkpoint"]["seed"])
        assert np.array_equal(job(**options), job(method="shadows", seed=seed))


SCRIPT = """
import sys, pennylane as qml, pl_gradest as ge
matrix = qml.Hermitian([[1, 0.3j], [-0.3j, -0.6]], "b")
observables = [matrix, qml.X("a") @ qml.Z("b"), qml.Projector([0, 1], ["a", "b"])]
state_prep = qml.StatePrep([0.6, 0, 0, -0.8j], ["a", "b"])
options = {"device": "gradest.emulator", "checkpoint": path}
values = ge.estimate(state_prep, observables, 0.1, **options).values
"""


def test_another_process_takes_the_file(tmp_path):
    scope = {"path": str(tmp_path / "run.json")}
    exec(SCRIPT, scope)
    command = [sys.executable, "-c", f"path = {scope['path']!r}\n{SCRIPT}print(values.tolist())"]
    environment = {**os.environ, "PYTHONHASHSEED": "7"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == str(scope["values"].tolist()), done.stderr


@pytest.mark.parametrize(
    ("change", "match"),
    [
        ({"state_prep": [qml.RY(0.5 + 1e-9, 0), qml.H(1)]}, "other circuits"),
        ({"observables": [word("XX"), word("ZI"), word("YX")]}, "other circuits"),
        ({"observables": [-word("XX"), word("ZI"), word("YY")]}, "other circuits"),
        ({"epsilon": 0.2}, "other circuits"),
        ({"delta": 0.01}, "other circuits"),
        ({"method": "sampling"}, "other circuits"),
        ({"device": "default.qubit"}, "other circuits"),
        ({"seed": 2}, "another seed"),
    ],
)
def test_the_counts_of_other_circuits_are_refused_and_kept(change, match, tmp_path):
    path = tmp_path / "run.json"
    options = {"state_prep": [qml.RY(0.5, 0), qml.H(1)], "device": EMULATOR, "checkpoint": path}
    estimate(seed=1, **options)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=match):
        estimate(**{**options, **change})
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("edit", "match"),
    [
        (lambda text: text[:-9], "not valid JSON"),
        (lambda text: "[]", "something other"),
        (lambda text: ge.plan(2, 0.1).to_json(), "something other"),
        (lambda text: text.replace('"version": 3', '"version": 4', 1), "version 4"),
        (lambda text: text.replace('[{"', '[{"1', 1), "damaged"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused_and_kept(edit, match, tmp_path):
    path = tmp_path / "run.json"
    estimate(device=EMULATOR, checkpoint=path)
    path.write_text(text := edit(path.read_text()))
    with pytest.raises(ValueError, match=match):
        estimate(device=EMULATOR, checkpoint=path)
    assert path.read_text() == text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_that_an_editor_saved_again_is_read(encoding, tmp_path):
    path = tmp_path / "run.json"
    path.touch()
    first = estimate(device=EMULATOR, checkpoint=path)
    path.write_text(json.dumps(json.loads(path.read_text()), indent=2, sort_keys=True), encoding)
    assert np.array_equal(estimate(device=EMULATOR, checkpoint=path), first)


def test_a_bad_place_is_refused_before_anything_runs(tmp_path, monkeypatch):
    device = Interrupter(monkeypatch)
    with pytest.raises(TypeError, match="checkpoint must"):
        estimate(checkpoint=True)
    with pytest.raises(FileNotFoundError, match="missing"):
        estimate(checkpoint=tmp_path / "missing" / "run.json")
    with pytest.raises(ValueError, match="needs a QNode"):
        ge.estimate_expvals(qml.tape.QuantumScript([], [qml.expval(WORDS[0])]), 0.3, checkpoint={})
    assert not device.finished


@pytest.mark.parametrize("job", ["gradient", "long_sum_sampling", "rdm_amplitude", "transform"])
def test_a_checkpoint_outlives_the_planner(job, monkeypatch):
    device, kept = Interrupter(monkeypatch), {}
    whole, circuits = CALLS[job](seed=4), device.finished
    device.interrupt(lambda: CALLS[job](seed=4, checkpoint=kept))
    monkeypatch.delattr(run, "choose")
    # A long sum may be added up in another order.
    assert CALLS[job](checkpoint=kept) == pytest.approx(whole, abs=1e-14)
    assert device.finished == circuits


def test_names_need_not_be_storable_and_are_the_callers():
    kept, job = {}, {"state_prep": two_qubits, "epsilon": 0.3, "method": "sampling"}
    first = ge.estimate(observables={int: WORDS[0]}, checkpoint=kept, **job)
    assert ge.estimate(observables={"a": WORDS[0]}, checkpoint=kept, **job)["a"] == first[int]


def test_a_job_that_planned_while_another_ran_leaves_its_counts(tmp_path, monkeypatch):
    path, choose, written = tmp_path / "run.json", run.choose, []

    def let_another_job_run(*arguments):
        monkeypatch.setattr(run, "choose", choose)
        estimate(state_prep=qml.RY(0.5, 0), method="sampling", checkpoint=path)
        written.append(path.read_text())
        return choose(*arguments)

    monkeypatch.setattr(run, "choose", let_another_job_run)
    with pytest.raises(ValueError, match="other circuits"):
        estimate(state_prep=qml.RY(0.6, 0), method="sampling", checkpoint=path)
    assert [path.read_text()] == written


def test_a_running_job_keeps_others_off_its_file(tmp_path, monkeypatch):
    path, link, execute = tmp_path / "run.json", tmp_path / "link.json", LightningQubit.execute
    link.symlink_to(path)

    def start_another_job(*arguments, **options):
        monkeypatch.setattr(LightningQubit, "execute", execute)
        with pytest.raises(ValueError, match="in use by another job"):
            estimate(method="amplitude", checkpoint=link)
        return execute(*arguments, **options)

    monkeypatch.setattr(storage, "_LOCK_SECONDS", 0.01)
    monkeypatch.setattr(LightningQubit, "execute", start_another_job)
    first = estimate(method="sampling", checkpoint=path)
    assert np.array_equal(estimate(method="sampling", checkpoint=link), first)


@pytest.mark.parametrize("code", ["ENOLCK", "EOPNOTSUPP", "EINVAL", "ENOSYS"])
def test_a_file_system_without_locks_gets_a_warning(code, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(getattr(errno, code), os.strerror(getattr(errno, code)))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    device = Interrupter(monkeypatch)
    options = {"method": "sampling", "seed": 4, "checkpoint": tmp_path / "run.json"}
    with pytest.warns(UserWarning, match="lock"):
        device.interrupt(lambda: estimate(**options))
    with pytest.warns(UserWarning, match="lock"):
        resumed = estimate(**options)
    assert device.finished == 2
    assert np.array_equal(resumed, estimate(method="sampling", seed=4))


KILLED = """
import os, sys, pennylane as qml, pl_gradest as ge
from pennylane.devices import DefaultMixed
noise = qml.noise.partial_wires(qml.BitFlip, 0.1)
model = qml.NoiseModel({qml.noise.op_in(["RY", "RX"]) & qml.noise.wires_in(["a", "b"]): noise})
device = qml.add_noise(qml.device("default.mixed"), model)
if __name__ == "__main__":
    calls, execute = iter(range(1)), DefaultMixed.execute
    DefaultMixed.execute = lambda *a, **k: execute(*a) if next(calls, None) == 0 else os._exit(9)
    path = sys.argv[1]
job = qml.RY(0.5, "a"), [qml.X("a"), qml.Z("a")], 0.3
ge.estimate(*job, method="sampling", device=device, checkpoint=path)
"""


def test_a_killed_job_on_a_noisy_device_is_resumed(tmp_path, monkeypatch):
    path, environment = tmp_path / "run.json", {**os.environ, "PYTHONHASHSEED": "7"}
    assert subprocess.run([sys.executable, "-c", KILLED, path], env=environment).returncode == 9
    device = Interrupter(monkeypatch, qml.devices.DefaultMixed)
    exec(KILLED, {"path": path})
    assert (device.finished, len(json.loads(path.read_text())["counts"])) == (1, 2)
