"""Results that release 0.3.0 pickled still load, and everything in them works.

Those pickles name the classes that a plan is made of. A class that moves must stay importable from
its old module, and a field that it gains needs a default.
"""

import pytest
from frozen import FROZEN_RUNS, RESULTS, assert_as_frozen, unpickled

import pl_gradest as ge


@pytest.mark.parametrize("job", RESULTS)
def test_a_result_of_release_0_3_0_loads(job):
    result = unpickled(f"results/{job}")
    assert type(result) is (ge.RDMResult if job.startswith("rdm") else ge.Result)
    assert_as_frozen(result, job)
    assert result.device == FROZEN_RUNS[job]["device"]
    assert result.device in repr(result)
    assert ge.Plan.from_json(result.plan.to_json()).queries == result.plan.queries


def test_a_comparison_of_release_0_3_0_loads():
    comparison = unpickled("comparison")
    assert comparison["amplitude"].queries == 63
    assert comparison.resources["gradient"].toffoli_equivalent == 10258
    assert "10,258" in repr(comparison)
