"""Checkpoints that release 0.3.0 wrote after one circuit resume, and give the result it gave."""

import copy
import json

import pennylane as qml
import pytest
from frozen import FROZEN_RUNS, assert_as_frozen
from version_3_jobs import RUNS

# A wrapped device may come with a warning that its noise cannot be verified.
JOBS = [
    pytest.param(job, marks=pytest.mark.filterwarnings("ignore::UserWarning"))
    if job.startswith("noise")
    else pytest.param(job, marks=pytest.mark.filterwarnings("error:.*checkpoint"))
    for job in RUNS
]


@pytest.fixture
def executed(monkeypatch):
    """The circuits that any of the devices samples."""
    circuits = []
    for name in ("lightning.qubit", "default.qubit", "default.mixed", "gradest.emulator"):
        kind = type(qml.device(name))

        def counting(device, tapes, *args, execute=kind.execute, **kwargs):
            circuits.extend(tape for tape in tapes if tape.shots)
            return execute(device, tapes, *args, **kwargs)

        monkeypatch.setattr(kind, "execute", counting)
    return circuits


@pytest.mark.parametrize("job", JOBS)
def test_it_runs_only_the_missing_circuits_and_gives_the_old_result(job, executed, tmp_path):
    frozen, path = FROZEN_RUNS[job], tmp_path / "run.json"
    assert (frozen["checkpoint"]["version"], len(frozen["checkpoint"]["counts"])) == (2, 1)
    path.write_text(json.dumps(frozen["checkpoint"]))
    assert_as_frozen(RUNS[job](checkpoint=path), job)
    assert len(executed) == frozen["circuits"] - 1 > 0
    # The file is now in today's hands, and must still be the same run's.
    assert_as_frozen(RUNS[job](checkpoint=path), job)
    assert len(executed) == frozen["circuits"] - 1


@pytest.mark.parametrize(
    ("job", "other"),
    [("gradient", "shadows"), ("rdm, amplitude", "rdm, auto"), ("transform", "transform, split")],
)
def test_another_call_is_refused(job, other):
    kept = copy.deepcopy(FROZEN_RUNS[job]["checkpoint"])
    with pytest.raises(ValueError, match="belongs to other"):
        RUNS[other](checkpoint=kept)
    assert kept == FROZEN_RUNS[job]["checkpoint"]
