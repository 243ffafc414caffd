"""How sphinx-gallery finds and runs the demos: in quick mode, or at full size with ``-t full``."""

import ast
import re
from pathlib import Path

from sphinx_gallery.scrapers import matplotlib_scraper

_arguments = []


def helpers_pattern(folder):
    """Matches the modules whose docstring has no underlined title."""
    names = [
        re.escape(path.name)
        for path in folder.glob("*.py")
        if "\n===" not in (ast.get_docstring(ast.parse(path.read_bytes())) or "")
    ]
    return rf"(^|[\\/])({'|'.join(sorted(names))})$"


def quickstart_first(name):
    return Path(name).stem != "quickstart", name


def arguments(gallery_conf, script_vars):
    return _arguments


def cropped_pictures(block, block_vars, gallery_conf):
    return matplotlib_scraper(block, block_vars, gallery_conf, bbox_inches="tight")


def _choose_arguments(app, config):
    size = [] if app.tags.has("full") else ["--quick"]
    _arguments[:] = [*size, "--quiet", "--out", str(Path(app.outdir) / "demo_output")]


def _remove_stale_pages(app, config):
    """The page of a demo that was renamed or deleted would fail the build."""
    docs = Path(app.srcdir)
    for script in docs.glob("gallery/*.py"):
        if not (docs.parent / "demos" / script.name).exists():
            for generated in docs.glob(f"gallery/{script.stem}.*"):
                generated.unlink()


def _announce_quick_mode(app, page, template, context, doctree):
    if page.startswith("gallery/") and "--quick" in _arguments:
        context["theme_announcement"] = "Built in quick mode: sizes are small, and results coarse."


def setup(app):
    app.connect("config-inited", _choose_arguments)
    app.connect("config-inited", _remove_stale_pages)
    app.connect("html-page-context", _announce_quick_mode)
    return {"parallel_read_safe": True}
