"""Plans that release 0.3.0 saved or pickled keep their costs, their values and their circuits."""

import json
from pathlib import Path

import numpy as np
import pytest
from frozen import assert_same_circuits, unpickled
from version_2_jobs import state_prep
from version_3_jobs import PLANS

import pl_gradest as ge

SAVED = json.loads((Path(__file__).parents[1] / "fixtures" / "plans_v3.json").read_text())


def opened(job):
    return ge.Plan.from_json(json.dumps(SAVED[job]["plan"]))


def saved_again(job):
    return ge.Plan.from_json(opened(job).to_json())


def pickled(job):
    return unpickled(f"plans/{job}")


def assert_values(values, saved):
    real, imaginary = np.array(saved)
    np.testing.assert_allclose(values.ravel(), real + 1j * imaginary, rtol=0, atol=1e-12)


@pytest.mark.parametrize("load", [opened, saved_again, pickled])
@pytest.mark.parametrize("job", SAVED)
def test_a_plan_keeps_its_costs_its_bound_and_its_values(job, load):
    plan, saved = load(job), SAVED[job]
    assert saved["plan"]["version"] == 3
    assert {name: getattr(plan, name) for name in saved["costs"]} == saved["costs"]
    assert plan.failure_bound == pytest.approx(saved["failure_bound"], rel=1e-6)
    if "counts" in saved:
        assert_values(plan.decode(saved["counts"]), saved["values"])


@pytest.mark.parametrize("job", SAVED)
def test_a_pickled_plan_is_the_saved_plan(job):
    schedule = json.loads(pickled(job).to_json())["plan"]["schedule"]
    assert schedule == json.loads(opened(job).to_json())["plan"]["schedule"]
    assert repr(pickled(job)) == repr(opened(job))


@pytest.mark.filterwarnings("ignore::pl_gradest.NoiseWarning")
def test_a_median_leaves_out_the_shots_that_leaked():
    """These counts are a run's, with a work wire and a register's bit flipped in most shots."""
    plan, leaked = opened("medians"), SAVED["medians"]["leaked"]
    assert_values(plan.decode(leaked["counts"]), leaked["values"])
    assert plan.leak_rate(leaked["counts"]) == pytest.approx(leaked["rate"])


@pytest.mark.parametrize(
    ("job", "load"),
    [(job, saved_again) for job in PLANS] + [(job, pickled) for job in PLANS if "pairs" in job],
)
def test_a_plan_keeps_its_circuits(job, load):
    saved = SAVED[job]
    tapes = ge.tapes(load(job), state_prep, PLANS[job][0])
    assert_same_circuits(tapes, saved)
