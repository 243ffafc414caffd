"""Print every benchmark, or those named on the command line.

With ``--tiny``, each runs once at a size that only shows that it still works.
"""

import importlib
import os
import platform
import subprocess
import sys

from benchmarks.measure import TINY

NAMES = (
    "planning",
    "gate_level",
    "emulator",
    "molecules",
    "nitrogen",
    "cross_terms",
    "amplitude",
    "chains",
    "correlations",
)


def main(names: list[str]) -> None:
    """At full size each gets a process of its own, so that none meets another's caches."""
    if unknown := set(names) - set(NAMES):
        sys.exit(f"Unknown benchmarks {sorted(unknown)}. Choose from {NAMES}.")
    if TINY or len(names) == 1:
        for name in names or NAMES:
            module = importlib.import_module(f"benchmarks.{name}")
            print(module.__doc__)
            for row in module.rows():
                print(row._replace(at_least=None, at_most=None) if TINY else row, flush=True)
        return
    print(f"Measured on {platform.machine()}, {os.cpu_count()} cores.", flush=True)
    for name in names or NAMES:
        subprocess.run([sys.executable, "-m", "benchmarks", name], check=True)


if __name__ == "__main__":
    main([name for name in sys.argv[1:] if name != "--tiny"])
