"""The page on the architecture describes the package as it is."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/reference/architecture.md").read_text(encoding="utf-8")


def test_its_layers_are_those_that_the_linter_holds():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    layers = project["tool"]["importlinter"]["contracts"][0]["layers"]
    section = PAGE.partition("## Layers")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    listed = [set(re.findall(r"`(\w+)/?`", row)) for row in rows]
    assert listed == [set(layer.split(" | ")) for layer in layers]


def test_every_file_that_it_names_exists():
    files = [path for folder in ("pl_gradest", "tests") for path in (ROOT / folder).rglob("*.py")]
    names = set(re.findall(r"`([\w/]+\.py)`", PAGE))
    assert names
    assert not [name for name in names if not any(path.match(name) for path in files)]
