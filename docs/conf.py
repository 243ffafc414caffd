"""Sphinx settings. ``docs/reference/manual.md`` has the commands that build the manual."""

import importlib.util
import logging
import sys
from pathlib import Path

import pl_gradest

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE / "_ext"))

import demo_pages  # noqa: E402

# The theme's highlighter turns on INFO logging, which would put Qiskit's log into the gallery.
logging.basicConfig(level=logging.WARNING, force=True)

project = "pl_gradest"
release = pl_gradest.__version__
extensions = [
    "matplotlib.sphinxext.plot_directive",
    "myst_parser",
    "sphinx-mathjax-offline",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_gallery.gen_gallery",
    "demo_pages",
]

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_numpy_docstring = False
toc_object_entries_show_parents = "hide"

plot_formats = [("svg", 100)]
plot_include_source = True
plot_html_show_formats = False
plot_html_show_source_link = False
plot_pre_code = "import pennylane as qml; import pl_gradest as ge"

# Qualtran is in no extra. Without it, the demo that needs it is shown but not run.
HAS_QUALTRAN = importlib.util.find_spec("qualtran") is not None
sphinx_gallery_conf = {
    "examples_dirs": "../demos",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$" if HAS_QUALTRAN else r"(?<!surface_code)\.py$",
    "ignore_pattern": demo_pages.helpers_pattern(HERE.parent / "demos"),
    "within_subsection_order": "demo_pages.quickstart_first",
    "reset_argv": "demo_pages.arguments",
    "image_scrapers": ("demo_pages.cropped_pictures",),
    # A demo's output also depends on the library and on the size, which the cache cannot see.
    "run_stale_examples": True,
    "capture_repr": (),
    "default_thumb_file": str(HERE / "images" / "crossover.png"),
    "download_all_examples": False,
    "notebook_extensions": set(),
    "remove_config_comments": True,
    "show_signature": False,
    "write_computation_times": False,
}


def _keep_colons(app, what, name, obj, options, lines):
    """Napoleon takes what precedes a colon for an attribute's type, so give it an empty one."""
    if what in ("attribute", "property") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def setup(app):
    app.connect("autodoc-process-docstring", _keep_colons, priority=400)
