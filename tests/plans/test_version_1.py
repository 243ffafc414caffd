import json
from pathlib import Path

import numpy as np
import pytest
from reference import two_qubits
from version_1_jobs import CASES, JOBS, outline

import pl_gradest as ge

SAVED = json.loads((Path(__file__).parents[1] / "fixtures" / "baselines_v1.json").read_text())


@pytest.mark.parametrize(("job", "method"), CASES)
def test_a_version_1_plan_keeps_its_costs_values_and_circuits(job, method):
    saved = SAVED[f"{job}, {method}"]
    opened = ge.Plan.from_json(json.dumps(saved["plan"]))
    plan = ge.Plan.from_json(opened.to_json())
    assert (plan.queries, plan.num_wires) == (saved["queries"], saved["wires"])
    assert plan.failure_bound <= 0.05
    assert np.allclose(plan.decode(saved["counts"]), saved["values"], rtol=0, atol=1e-12)
    tapes = ge.tapes(plan, two_qubits, JOBS[job][0])
    assert [t.shots.total_shots for t in tapes] == [sum(c.values()) for c in saved["counts"]]
    assert outline(tapes) == pytest.approx(saved["outline"], abs=1e-8)
