"""Print every benchmark, or those named on the command line."""

import importlib
import os
import platform
import subprocess
import sys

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
    """Each benchmark gets a process of its own, so that none meets another's caches."""
    if unknown := set(names) - set(NAMES):
        sys.exit(f"Unknown benchmarks {sorted(unknown)}. Choose from {NAMES}.")
    if len(names) == 1:
        module = importlib.import_module(f"benchmarks.{names[0]}")
        print(module.__doc__)
        for row in module.rows():
            print(row, flush=True)
        return
    print(f"Measured on {platform.machine()}, {os.cpu_count()} cores.", flush=True)
    for name in names or NAMES:
        subprocess.run([sys.executable, "-m", "benchmarks", name], check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
