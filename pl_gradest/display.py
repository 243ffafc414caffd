"""Tables for a terminal or a notebook, and the progress of a long run or of slow planning."""

import html
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

Rows = Sequence[Sequence[str]]


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def text_table(rows: Rows, header: bool = False) -> str:
    """Left-aligned columns. Control characters in a cell are shown, not obeyed."""
    cells = [[_printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    if header:
        cells.insert(1, ["-" * width for width in widths])
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def html_table(rows: Rows, header: bool = False) -> str:
    """An HTML table in which every cell is plain text, even to MathJax."""
    lines = []
    for position, row in enumerate(rows):
        tag = "th" if header and position == 0 else "td"
        cells = (f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in row)
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return f'<table class="tex2jax_ignore mathjax_ignore">{"".join(lines)}</table>'


_DELAY_SECONDS = 2.0
_TICK_SECONDS = 0.5

_advance: ContextVar[Callable[[float], object] | None] = ContextVar("advance", default=None)
_status: ContextVar[Any] = ContextVar("status", default=None)


def _has_audience() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())


def advance(circuits: float) -> None:
    """Report that this many circuits, or this share of one, are done."""
    if (update := _advance.get()) is not None:
        update(circuits)


@contextmanager
def _ticking(label: str, total: int | None, layout: str) -> Iterator[Any]:
    """Open a line that appears after a moment, and whose clock runs by itself."""
    with warnings.catch_warnings(action="ignore"):  # about a notebook without widgets
        from tqdm.auto import tqdm

    bar = tqdm(
        total=total, desc=label, delay=_DELAY_SECONDS, leave=False, bar_format=layout, miniters=0
    )
    finished = threading.Event()

    def tick() -> None:
        while not finished.wait(_TICK_SECONDS):
            bar.update(0)

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield bar
    finally:
        finished.set()
        ticker.join()
        bar.close()


@contextmanager
def progress_bar(circuits: int, label: str) -> Iterator[None]:
    """Show what :func:`advance` reports, once the run has taken a moment."""
    if not _has_audience():
        yield
        return
    with _ticking(
        label, circuits, "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    ) as bar:
        token = _advance.set(lambda done: bar.update(min(done, circuits - bar.n)))
        try:
            yield
        finally:
            _advance.reset(token)


@contextmanager
def stage(label: str) -> Iterator[None]:
    """Name work whose length is not known. Stages within it share its line and its clock."""
    if (line := _status.get()) is not None:
        outer, line.desc = line.desc, f"{line.desc} > {label}"
        try:
            yield
        finally:
            line.desc = outer
    elif _has_audience():
        with _ticking(label, None, "{elapsed} {desc}") as line:
            token = _status.set(line)
            try:
                yield
            finally:
                _status.reset(token)
    else:
        yield
