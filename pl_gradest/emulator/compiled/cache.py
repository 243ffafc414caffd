"""Compile a loop with Numba, and keep it on disk. No fault of that cache can stop a run."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
from numba.misc.appdirs import user_cache_dir
from pennylane.exceptions import DeviceError


def _checksum(folder: Path, name: str) -> bytes:
    files = sorted(folder.glob(f"*.{name}-*.nbc"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()


def _with_cache(function: Callable[..., Any]) -> Any:
    # Numba would cache in the package's folder. That then outlives an uninstall, and hides an
    # editable install that follows.
    chosen = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = chosen or user_cache_dir("pl_gradest", False, version("pl_gradest"))
    try:
        return numba.njit(function, nogil=True, cache=True)
    finally:
        numba.config.CACHE_DIR = chosen


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, compiled at its first call. It must itself raise no exception."""
    if numba.config.DISABLE_JIT:
        raise DeviceError(
            "gradest.emulator needs Numba's compiler for its vector instructions. Unset "
            "NUMBA_DISABLE_JIT, or use another device."
        )
    uncached, name = numba.njit(function, nogil=True), function.__name__
    try:
        loop = _with_cache(function)
        folder = Path(loop.stats.cache_path)
        seal = folder / f"{name}.sha256"
        # Numba would load damaged machine code unchecked, and that can end the process.
        if not seal.exists() or seal.read_bytes() != _checksum(folder, name):
            loop.recompile()  # Nothing is compiled yet, so this only empties the cache's index.
    except (OSError, RuntimeError):  # No folder can be written to.
        return uncached

    @wraps(function)
    def call(*args: Any) -> Any:
        nonlocal loop
        known = len(loop.overloads)
        try:
            result = loop(*args)
        except Exception:  # The cache could not be read or written, so the loop has not begun.
            with suppress(OSError):
                seal.unlink()
            loop = uncached
            return loop(*args)
        if len(loop.overloads) > known and loop is not uncached and loop.stats.cache_misses:
            with suppress(OSError):
                seal.write_bytes(_checksum(folder, name))
        return result

    return call
