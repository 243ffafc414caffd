"""Checkpoints that release 0.2.0 wrote still resume, and give the values that it gave."""

import json
from collections import namedtuple
from dataclasses import make_dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pennylane as qml
import pytest
from checkpoint_jobs import JOBS

from pl_gradest.execution.checkpoints import version_1
from pl_gradest.execution.fingerprint import fingerprint
from pl_gradest.methods.table import candidates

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


@pytest.mark.parametrize("job", ["gradient_narrowed", "auto", "transform_split"])
@pytest.mark.parametrize("refuses", [False, True])
def test_it_resumes_with_a_warning_whatever_is_chosen_today(job, refuses, monkeypatch):
    def choose_otherwise(backend, problems, options, state_preps):
        if refuses:
            raise ValueError("This run is too big.")
        other = replace(options, method="amplitude")
        return SimpleNamespace(candidate=candidates(problems, other)[0])

    monkeypatch.setattr(version_1, "choose", choose_otherwise)
    kept = dict(FROZEN[job]["checkpoint"])
    with pytest.warns(UserWarning, match="version 1.*noise model"):
        values = JOBS[job](checkpoint=kept)
    np.testing.assert_allclose(values, FROZEN[job]["real"], rtol=0, atol=1e-12)
    assert (kept["version"], len(kept["counts"])) == (1, FROZEN[job]["circuits"])


def test_other_circuits_are_refused():
    kept = dict(FROZEN["amplitude"]["checkpoint"])
    with pytest.raises(ValueError, match="other circuits"):
        JOBS["shadows"](checkpoint=kept)
    assert kept == FROZEN["amplitude"]["checkpoint"]


def test_the_digest_ignores_class_names_and_new_fields_at_their_default():
    old = fingerprint((3, 1))
    for new in (
        make_dataclass("Renamed", ["size", ("width", int, 1), ("new", float, 0.0)]),
        namedtuple("Renamed", ["size", "width", "new"], defaults=[1, 0.0]),
    ):
        assert fingerprint(new(3)) == old != fingerprint(new(3, 1, 0.5))
