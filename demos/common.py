"""The command line that the demos share: ``--quick`` for small sizes, ``--out`` for pictures."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure

_parser = argparse.ArgumentParser()
_parser.add_argument("--quick", action="store_true", help="use small sizes")
_parser.add_argument("--out", type=Path, default=Path("demo_output"), help="folder for pictures")
_parser.add_argument("--quiet", action="store_true", help="do not say where pictures go")
_arguments, _ = _parser.parse_known_args()

QUICK: bool = _arguments.quick
EMULATOR = "gradest.emulator"


def save(figure: Figure, name: str) -> None:
    """Write a picture, and say where."""
    _arguments.out.mkdir(parents=True, exist_ok=True)
    path = _arguments.out / f"{name}.png"
    figure.savefig(path, dpi=110, bbox_inches="tight")
    if not _arguments.quiet:
        print(f"Saved {path}")
