"""The costs of purities and entropies in the manual are current."""

import re
from pathlib import Path

import pennylane as qml
import pytest

import pl_gradest as ge

PAGE = (Path(__file__).parents[1] / "docs/guide/measurements.md").read_text("utf-8")


def test_the_table_at_four_wires():
    cells = re.search(r"^\| 4 \| (.*) \|$", PAGE, re.M)[1].replace(",", "").split(" | ")
    wanted = qml.purity(range(4)), qml.vn_entropy(range(4)), qml.mutual_info([0, 1], [2, 3])
    queries = [ge.plan(measurement, 0.05).queries for measurement in wanted]
    assert queries == pytest.approx(list(map(int, cells)), rel=0.02)


def test_the_swap_test_beside_the_density_matrix():
    stated = re.search(r"(\d+) queries in place of ([\d,]+)", PAGE)
    swap = 2 * ge.plan(qml.Z("test"), 0.05, method="amplitude").queries
    assert swap == int(stated[1])
    whole = ge.plan(qml.purity(range(4)), 0.05).queries
    assert whole == pytest.approx(int(stated[2].replace(",", "")), rel=0.02)
