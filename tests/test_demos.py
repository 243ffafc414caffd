"""Each demo runs in quick mode: as a script, or in the built manual that GRADEST_MANUAL names."""

import ast
import html
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[1] / "demos"
SOURCES = {path.stem: path.read_text("utf-8") for path in FOLDER.glob("*.py")}
DEMOS = {
    name for name, text in SOURCES.items() if "\n===" in (ast.get_docstring(ast.parse(text)) or "")
}
MANUAL = os.environ.get("GRADEST_MANUAL")


def run_script(name, folder, *arguments):
    command = [sys.executable, FOLDER / f"{name}.py", "--quick", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


def run(name, folder):
    """What a demo prints, and the folder of its pictures."""
    if not MANUAL:
        return run_script(name, folder), folder / "demo_output"
    page = (Path(MANUAL) / "gallery" / f"{name}.html").read_text("utf-8")
    assert name == "quickstart" or f'src="../_images/sphx_glr_{name}_001.png"' in page
    cells = re.findall(r'class="sphx-glr-script-out.*?<pre>(.*?)</pre>', page, re.S)
    return html.unescape(re.sub(r"<.*?>", "", "".join(cells))), Path(MANUAL) / "demo_output"


def assert_drawn(picture):
    assert picture.stat().st_size > 10_000


def test_the_quickstart_meets_its_epsilons(tmp_path):
    output, _ = run("quickstart", tmp_path)
    errors = re.findall(r"^[XYZ]\d.* (\d\.\d{4})$", output, re.M)
    assert len(errors) == 2
    assert max(map(float, errors)) < 0.1
    assert float(re.search(r"largest error (\d\.\d+)", output)[1]) < 0.01


def test_training_reaches_the_ground_state(tmp_path):
    output, pictures = run("training", tmp_path)
    # As free fermions, the open chain has the singular values of its couplings as energies.
    ground = -np.linalg.svd(0.7 * np.eye(4) + np.eye(4, k=1), compute_uv=False).sum()
    energies = dict(re.findall(r"^(\S+(?: state)?) +energy (\S+)", output, re.M))
    assert float(energies["ground state"]) == pytest.approx(ground, abs=1e-4)
    for method in ("ge.gradient", "parameter-shift"):
        assert float(energies[method]) == pytest.approx(ground, abs=0.005)
    assert_drawn(pictures / "training.png")


def test_the_run_in_pictures_misses_as_the_certificate_page_says(tmp_path):
    output, pictures = run("how_it_works", tmp_path)
    (chance,) = re.findall(r"misses with probability (0\.\d+)", output)
    assert 0 < float(chance) < 0.05
    page = (FOLDER.parent / "docs/theory/certificate.md").read_text("utf-8")
    assert f"misses with probability {chance}" in " ".join(page.split())
    for suffix in ("", "_slopes", "_cost"):
        assert_drawn(pictures / f"how_it_works{suffix}.png")


def test_a_script_writes_where_it_is_told(tmp_path):
    output = run_script("figure_1", tmp_path, "--out", "pictures")
    assert str(Path("pictures", "figure_1.png")) in output
    assert_drawn(tmp_path / "pictures" / "figure_1.png")


TESTED_APART = {"quickstart", "training", "how_it_works", "surface_code"}


@pytest.mark.parametrize("name", sorted(DEMOS - TESTED_APART))
def test_a_demo_passes_its_own_assertions_and_draws_its_picture(name, tmp_path):
    if "qiskit" in SOURCES[name]:
        pytest.importorskip("pennylane_qiskit")
    if "pyscf" in SOURCES[name]:
        pytest.importorskip("pyscf")
    _, pictures = run(name, tmp_path)
    assert_drawn(pictures / f"{name}.png")


@pytest.mark.parametrize("name", sorted(SOURCES.keys() - DEMOS))
def test_a_module_without_a_title_is_a_helper(name):
    imported = any(re.search(rf"^(from|import) {name}\b", text, re.M) for text in SOURCES.values())
    assert imported, f"Give demos/{name}.py a title underlined with =, or the gallery skips it."
