"""The planner's short cuts find what its whole search finds."""

import math

import pytest

import pl_gradest as ge
from pl_gradest.algorithm.search import grouping
from pl_gradest.plans.options import Options
from pl_gradest.plans.tolerances import ToleranceClass


@pytest.mark.parametrize("wires", [24, 60])
def test_drafting_on_demand_finds_the_cheapest_filling(wires):
    classes = ToleranceClass(0.05, 5), ToleranceClass(0.1, 203)
    search = grouping._GroupSearch(Options(), wires, commuting=False)
    costs = [
        sum(search._group(classes, each.room, *group).rough_queries() for group in each.groups)
        for each in grouping._promising(search._starts([classes])[1])
    ]
    assert max(costs) > grouping._CLOSE * min(costs)
    found = [split.rough_queries() for split in search._splits([classes])]
    assert found == sorted({cost for cost in costs if cost <= grouping._CLOSE * min(costs)})


def test_no_cheaper_groups_lie_beyond_the_turn(monkeypatch):
    classes = (ToleranceClass(0.05, 20_000),)
    search = grouping._GroupSearch(Options(query_error=2e-5), None, commuting=False)
    early = search._shallow_splits([classes])
    assert sum(group.copies for group in early[0].groups) > 1
    monkeypatch.setattr(grouping, "_BUMP", math.inf)
    assert search._shallow_splits([classes]) == early


def test_a_large_rdm_loses_nothing_by_its_fewer_ways(monkeypatch):
    job = ge.jobs.rdm(12, 2, real=True)  # 5,490 words, which is just large
    priced = ge.plan(job, 0.1, method="sampling").queries
    monkeypatch.setattr("pl_gradest.applications.rdm.problems._MANY_WORDS", ())
    assert ge.plan(job, 0.1, method="sampling").queries == priced
