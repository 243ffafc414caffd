"""The demo that needs Qualtran meets its own assertions, and loads nothing that reports its use."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

DEMO = Path(__file__).parents[1] / "demos" / "surface_code.py"

# An attempt ends the process before the package loads, and no `except` can hide it.
GUARDED = """
import os, runpy, sys

class Guard:
    def find_spec(self, name, path=None, target=None):
        if name.startswith(("qdk", "qsharp")):
            print(f"imports {name}", file=sys.stderr, flush=True)
            os._exit(1)

sys.meta_path.insert(0, Guard())
sys.path.insert(0, os.path.dirname(sys.argv[1]))
runpy.run_path(sys.argv[1], run_name="__main__")
"""


@pytest.mark.skipif(not importlib.util.find_spec("qualtran"), reason="Qualtran is not installed")
def test_the_demo_runs_without_importing_qdk_or_qsharp(tmp_path):
    command = [sys.executable, "-c", GUARDED, DEMO, "--quick"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "demo_output" / "surface_code.png").stat().st_size > 10_000
