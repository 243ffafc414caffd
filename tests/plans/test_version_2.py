"""Plans that release 0.2.0 saved keep their costs, their decoded values and their circuits."""

import json
from pathlib import Path

import numpy as np
import pytest
from frozen import assert_same_circuits
from version_2_jobs import JOBS, state_prep

import pl_gradest as ge

SAVED = json.loads((Path(__file__).parents[1] / "fixtures" / "plans_v2.json").read_text())


def opened(job):
    return ge.Plan.from_json(json.dumps(SAVED[job]["plan"]))


def saved_again(job):
    return ge.Plan.from_json(opened(job).to_json())


def assert_values(values, saved):
    real, imaginary = np.array(saved)
    np.testing.assert_allclose(values, real + 1j * imaginary, rtol=0, atol=1e-12)


@pytest.mark.parametrize("load", [opened, saved_again])
@pytest.mark.parametrize("job", JOBS)
def test_a_plan_keeps_its_costs_its_bound_and_its_values(job, load):
    plan, saved = load(job), SAVED[job]
    assert saved["plan"]["version"] == 2
    costs = {name: getattr(plan, name) for name in saved["costs"]}
    assert costs == saved["costs"]
    assert plan.failure_bound == pytest.approx(saved["failure_bound"], rel=1e-6)
    assert_values(plan.decode(saved["counts"]), saved["values"])


@pytest.mark.filterwarnings("ignore::pl_gradest.NoiseWarning")
@pytest.mark.parametrize("load", [opened, saved_again])
@pytest.mark.parametrize("job", [job for job in JOBS if "leaked" in SAVED[job]])
def test_shots_that_leaked_count_in_a_median_like_any_other(job, load):
    """These counts are a run's, with a work wire and register bits flipped in most shots."""
    plan, leaked = load(job), SAVED[job]["leaked"]
    assert_values(plan.decode(leaked["counts"]), leaked["values"])
    assert plan.leak_rate(leaked["counts"]) == pytest.approx(leaked["rate"])


@pytest.mark.parametrize("job", JOBS)
def test_a_plan_keeps_its_circuits(job):
    saved = SAVED[job]
    tapes = ge.tapes(saved_again(job), state_prep, JOBS[job][0])
    assert_same_circuits(tapes, saved)
