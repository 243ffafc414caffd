"""Each demo runs in quick mode, as a user would start it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

DEMOS = Path(__file__).parents[1] / "demos"
HELPERS = {"common", "reference_costs"}


def run(name, folder):
    command = [sys.executable, DEMOS / f"{name}.py", "--quick"]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_quickstart_meets_its_epsilons(tmp_path):
    output = run("quickstart", tmp_path)
    errors = re.findall(r"^[XYZ]\d.* (\d\.\d{4})$", output, re.M)
    assert len(errors) == 2
    assert max(map(float, errors)) < 0.1
    assert float(re.search(r"largest error (\d\.\d+)", output)[1]) < 0.01


@pytest.mark.parametrize(
    "name", sorted({path.stem for path in DEMOS.glob("*.py")} - HELPERS - {"quickstart"})
)
def test_a_demo_draws_its_picture(name, tmp_path):
    if name == "hardware":
        pytest.importorskip("pennylane_qiskit")
    run(name, tmp_path)
    assert (tmp_path / "demo_output" / f"{name}.png").stat().st_size > 10_000
