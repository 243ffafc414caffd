"""Run the pieces of a job on this process's threads, or on an executor."""

import contextvars
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from pennylane.concurrency.executors import create_executor

from pl_gradest.display import advance

Piece = TypeVar("Piece")
Part = TypeVar("Part")

_BYTES_FOR_ALL_THREADS = 3 << 30


def _serially(work: Callable[[Any], Any], shares: Sequence[Any]) -> list[Any]:
    return list(map(work, shares))


class Task(NamedTuple):
    """Handed to a piece of work, so that it can report progress and spread over threads."""

    report: Callable[[float], None]
    """Takes the part of the piece that has just been done, and may raise to stop it."""
    map: Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]
    """Does independent shares of the piece, perhaps at once."""

    def scaled(self, part: float) -> "Task":
        """Return the task for work that makes up this ``part`` of the piece."""
        return self._replace(report=lambda done: self.report(done * part))


SERIAL = Task(lambda done: None, _serially)

Work = Callable[[Piece, Task], Part]


def _cores() -> int:
    if (asked := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal():
        return max(1, int(asked))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Threads:
    """Threads that live for one job, so that a fork never inherits a pool without its threads."""

    count: int

    def run(
        self, work: Work[Piece, Part], pieces: Sequence[Piece], share: float, size: int
    ) -> list[Part]:
        """Do pieces of ``size`` bytes each, which together are this ``share`` of a circuit."""
        caller, lock, stopped = contextvars.copy_context(), threading.Lock(), threading.Event()

        def report(done: float) -> None:
            if stopped.is_set():
                raise CancelledError
            with lock:
                caller.run(advance, done * share / len(pieces))

        def spread(do: Callable[[Any], Any], shares: Sequence[Any]) -> list[Any]:
            alone = len(shares) == 1 or self.count == 1
            return _serially(do, shares) if alone else list(inner.map(do, shares))

        # A large state has few pieces, so each hands its passes to a second pool, and waits.
        task, count = Task(report, spread), min(self.count, _BYTES_FOR_ALL_THREADS // size)
        with ThreadPoolExecutor(self.count) as inner, ThreadPoolExecutor(max(count, 1)) as outer:
            try:
                if count <= 1 or len(pieces) == 1:
                    return [work(piece, task) for piece in pieces]
                return list(outer.map(lambda piece: work(piece, task), pieces))
            finally:
                stopped.set()  # After an error or an interrupt, the other threads give up too.


def _without_progress(work: Work[Piece, Part], piece: Piece) -> Part:
    return work(piece, SERIAL)


@dataclass(frozen=True)
class Executor:
    """Workers from any object with a ``map`` method. They may be other processes."""

    executor: Any

    def run(
        self, work: Work[Piece, Part], pieces: Sequence[Piece], share: float, size: int
    ) -> list[Part]:
        """Do the pieces as :meth:`Threads.run` does, reporting progress once for each."""
        parts = []
        for part in self.executor.map(_without_progress, [work] * len(pieces), pieces):
            parts.append(part)
            advance(share / len(pieces))
        return parts


Workers = Threads | Executor
"""The results do not depend on which of them does the work."""


@contextmanager
def open_workers(executor: Any, max_workers: int | None) -> Iterator[Workers]:
    """The workers that a device's arguments ask for."""
    if executor is None:
        yield Threads(max_workers or _cores())
    elif not isinstance(executor, str):
        yield Executor(executor)
    else:
        pool = create_executor(executor, max_workers=max_workers, persist=True)
        try:
            yield Executor(pool)
        finally:
            pool.shutdown()
