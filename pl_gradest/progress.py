"""A progress bar for long runs, shown only in a terminal or a notebook."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_DELAY_SECONDS = 2.0
_TICK_SECONDS = 0.5

_advance: ContextVar[Callable[[float], object] | None] = ContextVar("advance", default=None)


def _has_audience() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or (sys.stderr is not None and sys.stderr.isatty())


def advance(circuits: float) -> None:
    """Report that this many circuits, or this share of one, are done."""
    if (update := _advance.get()) is not None:
        update(circuits)


@contextmanager
def progress_bar(circuits: int, label: str) -> Iterator[None]:
    """Show what :func:`advance` reports, once the run has taken a moment."""
    if not _has_audience():
        yield
        return
    with warnings.catch_warnings(action="ignore"):  # about a notebook without widgets
        from tqdm.auto import tqdm

    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    bar = tqdm(
        total=circuits, desc=label, delay=_DELAY_SECONDS, leave=False, bar_format=layout, miniters=0
    )
    finished = threading.Event()

    def tick() -> None:
        # A device says nothing during one long circuit, so the clock runs by itself.
        while not finished.wait(_TICK_SECONDS):
            bar.update(0)

    ticker = threading.Thread(target=tick, daemon=True)
    token = _advance.set(lambda done: bar.update(min(done, circuits - bar.n)))
    ticker.start()
    try:
        yield
    finally:
        finished.set()
        ticker.join()
        _advance.reset(token)
        bar.close()
