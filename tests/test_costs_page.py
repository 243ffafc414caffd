"""The table of gates in the manual is current."""

import re
from pathlib import Path

import numpy as np
import pytest
from reference import word

import pl_gradest as ge

PAGE = (Path(__file__).parents[1] / "docs/guide/costs.md").read_text("utf-8")


@pytest.mark.parametrize("count", [4, 16, 256, 4096])
def test_the_gate_table_is_current(count):
    cells = re.search(rf"^\| {count:,} \| (.*) \|$", PAGE, re.M)[1].replace(",", "").split(" | ")
    plan = ge.plan(count, 0.01, system_wires=20)
    cost, plain = ge.resources(plan, 0), ge.resources(plan, 0, turning="rotations")
    letters = np.random.default_rng(1).choice(list("IXYZ"), (count, 20))
    words = [word("".join(row)) for row in letters]
    rivals = ge.plan(count, 0.01, method="amplitude"), ge.plan(words, 0.01, method="sampling")
    even = map(cost.break_even, rivals)
    found = [cost.logical_qubits, cost.overhead, plain.overhead, *even]
    assert found == pytest.approx(list(map(float, cells)), rel=0.05)
