"""Open what earlier releases left in ``fixtures/``, and compare with it."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest
from version_2_jobs import gate_summary, outline
from version_3_jobs import numbers_of

FIXTURES = Path(__file__).parents[1] / "fixtures"
FROZEN_RUNS = json.loads((FIXTURES / "checkpoints_v2.json").read_text())
RESULTS = [job for job, run in FROZEN_RUNS.items() if "device" in run]


def unpickled(name):
    with zipfile.ZipFile(FIXTURES / "pickles_0_3_0.zip") as archive:
        return pickle.loads(archive.read(f"{name}.pickle"))


def assert_as_frozen(result, job):
    """Everything that can be read from the result is what release 0.3.0 gave."""
    found, frozen = numbers_of(result), FROZEN_RUNS[job]["numbers"]
    assert found.keys() == frozen.keys()
    for name, numbers in frozen.items():
        tolerance = 1e-6 if "bound" in name else 1e-10
        np.testing.assert_allclose(found[name], numbers, rtol=0, atol=tolerance, err_msg=name)


def assert_same_circuits(tapes, saved):
    """The tapes have the shots and the gates that the plan's own release built."""
    assert [tape.shots.total_shots for tape in tapes] == [sum(c.values()) for c in saved["counts"]]
    gates = gate_summary(tapes)
    assert gates["tally"] == saved["gates"]["tally"]
    assert gates["digest"] == saved["gates"]["digest"]
    assert gates["angles"] == pytest.approx(saved["gates"]["angles"], abs=1e-5)
    assert outline(tapes) == pytest.approx(saved["outline"], abs=1e-8)
