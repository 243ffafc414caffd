"""A run whose Qiskit evolution an earlier release read otherwise goes on as it was begun."""

import copy
import json

import numpy as np
import pytest
from frozen import FIXTURES

pytest.importorskip("qiskit")

from evolution_jobs import JOBS

FROZEN = json.loads((FIXTURES / "checkpoints_evolutions.json").read_text())


@pytest.mark.filterwarnings("ignore:.*version 1")
@pytest.mark.parametrize("job", JOBS)
def test_it_gives_the_old_values_with_a_warning(job):
    frozen = FROZEN[job]
    old = np.array(frozen["real"]) + 1j * np.array(frozen["imag"])
    way = "exactly" if job.startswith("chosen") else "by its formula"
    with pytest.warns(UserWarning, match=f"{way}. The run goes on that way"):
        values = JOBS[job](checkpoint=copy.deepcopy(frozen["checkpoint"])).values
    np.testing.assert_allclose(values, old, rtol=0, atol=1e-12)

    kept = {}
    new = JOBS[job](checkpoint=kept).values
    assert np.abs(new - old).max() > 0.05
    np.testing.assert_array_equal(JOBS[job](checkpoint=kept).values, new)
