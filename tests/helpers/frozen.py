"""Open the checkpoints and pickles that release 0.3.0 left in ``fixtures/``."""

import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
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
