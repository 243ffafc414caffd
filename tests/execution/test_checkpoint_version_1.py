"""Checkpoints that release 0.2.0 wrote still resume, and give the values that it gave."""

import json
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
from checkpoint_jobs import JOBS

FROZEN = json.loads((Path(__file__).parents[1] / "fixtures" / "checkpoints_v1.json").read_text())


@pytest.fixture
def executed(monkeypatch):
    """The circuits that any of the devices samples."""
    circuits = []
    for name in ("lightning.qubit", "default.qubit", "gradest.emulator"):
        kind = type(qml.device(name))

        def counting(device, tapes, *args, execute=kind.execute, **kwargs):
            circuits.extend(tape for tape in tapes if tape.shots)
            return execute(device, tapes, *args, **kwargs)

        monkeypatch.setattr(kind, "execute", counting)
    return circuits


@pytest.mark.filterwarnings("ignore:.*version 1")
@pytest.mark.parametrize("job", JOBS)
def test_it_runs_only_the_missing_circuits_and_gives_the_old_values(job, executed, tmp_path):
    frozen, path = FROZEN[job], tmp_path / "run.json"
    path.write_text(json.dumps(frozen["checkpoint"]))
    values = JOBS[job](checkpoint=path)
    assert len(executed) == frozen["circuits"] - len(frozen["checkpoint"]["counts"])
    expected = np.array(frozen["real"]) + 1j * np.array(frozen["imag"])
    np.testing.assert_allclose(np.ravel(values), expected, rtol=0, atol=1e-12)
