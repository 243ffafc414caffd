"""The plans and counts of a run, kept in a file or a dict: see ``docs/reference/format.md``."""

import hashlib
import json
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, MutableMapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import filelock

from pl_gradest.aliases import CheckpointLike
from pl_gradest.files import write_atomically

_FORMAT = "pl_gradest.checkpoint"
_KEYS = ("seed", "circuits", "counts", "plans", "effects")
_KEYS_OF_VERSION = {1: _KEYS[:3], 2: _KEYS[:4], 3: _KEYS}
VERSION = max(_KEYS_OF_VERSION)
_RUNNING_PER_SAVING = 10
# Long enough for another job that only reads the file.
_LOCK_SECONDS = 2.0
OTHER_RUN = (
    "belongs to other circuits, or to a device with other noise or settings: resuming takes the "
    "same arguments and the same device"
)


def warn_unverified(reason: str, parts: str = "noise model") -> None:
    """Say that a run goes on from counts that may be another run's."""
    warnings.warn(
        f"This checkpoint cannot be verified, since {reason}. Make sure that its counts come from "
        f"the same {parts}.",
        stacklevel=2,
    )


def _checksum(content: Mapping[str, Any]) -> str:
    covered = [content.get(name) for name in _KEYS_OF_VERSION[content["version"]]]
    return hashlib.sha256(json.dumps(covered, sort_keys=True, default=repr).encode()).hexdigest()


class Checkpoint:
    """The seed and the plans of a run, and the counts of its first circuits.

    One that has counts keeps the version that it was begun in.
    """

    def __init__(
        self, place: CheckpointLike, seed: int | None, new_seed: Callable[[], int]
    ) -> None:
        """Read what the place holds. Without a ``seed``, take the one there, or else a new one."""
        if not isinstance(place, str | os.PathLike | MutableMapping):
            raise TypeError(f"checkpoint must be the path of a file, or a dict; got {place!r}.")
        self._place, self._next_save, self._can_lock = place, 0.0, True
        with self._locked():
            stored = self._load(seed)
            self.seed = seed if seed is not None else int(stored["seed"]) if stored else new_seed()
            self.version: int = stored["version"] if self.counts else VERSION
            self.circuits: str | None = stored.get("circuits")
            self.plans: list[dict[str, Any]] = stored.get("plans", [])
            if not self.counts:
                self.circuits, self.plans = None, []
                self.save()

    def refusal(self, fault: str) -> ValueError:
        """The error for a checkpoint that cannot serve this call."""
        place = self._place
        name = "checkpoint" if isinstance(place, Mapping) else f"checkpoint={os.fspath(place)!r}"
        return ValueError(f"{name} {fault}. To start afresh, pass a new file or an empty dict.")

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Keep other jobs off the file. The system frees the lock of a process that is killed."""
        with ExitStack() as stack:
            path = None if isinstance(self._place, Mapping) else Path(self._place).resolve()
            # Saving reports a missing folder, and a pipe or a device has no content to lose.
            is_file = path and (path.is_file() or (path.parent.is_dir() and not path.exists()))
            if is_file and self._can_lock:
                try:
                    stack.enter_context(filelock.FileLock(f"{path}.lock", _LOCK_SECONDS))
                except filelock.Timeout:
                    raise self.refusal("is in use by another job, which must end first") from None
                except (OSError, NotImplementedError) as error:
                    self._can_lock = False
                    warnings.warn(
                        f"The checkpoint {path} cannot be locked ({error}). The run goes on, so "
                        "make sure that no other job uses this file.",
                        stacklevel=2,
                    )
            yield

    def _load(self, seed: int | None) -> Mapping[str, Any]:
        stored = self._read()
        self.counts: list[dict[str, int]] = list(stored.get("counts", ()))
        # An interruption may have come between a circuit's effect and its counts.
        self.effects: list[dict[str, str] | None] = stored.get("effects", [])[: len(self.counts)]
        if self.counts and seed not in (None, int(stored["seed"])):
            raise self.refusal(
                "belongs to a run with another seed, and leaving seed out resumes it"
            )
        return stored

    def _read(self) -> Mapping[str, Any]:
        stored: Any = self._place
        if not isinstance(stored, Mapping):
            text = Path(stored).read_bytes() if Path(stored).exists() else b""
            try:
                stored = json.loads(text) if text.strip() else {}
            except (ValueError, RecursionError) as error:
                raise self.refusal(f"is not valid JSON ({error})") from error
        if stored == {}:
            return {}
        if not isinstance(stored, Mapping) or stored.get("format") != _FORMAT:
            raise self.refusal("holds something other than a checkpoint")
        if (version := stored.get("version")) not in list(_KEYS_OF_VERSION):
            raise self.refusal(f"has version {version!r}, and this release reads 1 to {VERSION}")
        if stored.get("sha256") != _checksum(stored):
            raise self.refusal("was damaged or edited")
        return stored

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold it for a run. It is read again, since another job may have written to it."""
        with self._locked():
            stored = self._load(self.seed)
            found = stored.get("version"), stored.get("circuits"), stored.get("plans", [])
            if self.counts and found != (self.version, self.circuits, self.plans):
                raise self.refusal(OTHER_RUN)
            try:
                yield
            finally:
                self.save()

    def add(self, counts: dict[str, int], effect: dict[str, str] | None) -> None:
        """Take the next circuit's counts, and save unless saving would slow the run."""
        self.effects.append(effect)
        self.counts.append(counts)
        if time.monotonic() >= self._next_save:
            self.save()

    def save(self) -> None:
        """Write everything to the place."""
        start = time.monotonic()
        stored = {"format": _FORMAT, "version": self.version}
        content = str(self.seed), self.circuits, [*self.counts], [*self.plans], [*self.effects]
        stored.update(zip(_KEYS_OF_VERSION[self.version], content, strict=False))
        stored["sha256"] = _checksum(stored)
        if isinstance(self._place, MutableMapping):
            self._place.update(stored)
        else:
            write_atomically(self._place, json.dumps(stored))
        if self.counts:  # The first circuit's counts never wait.
            self._next_save = start + _RUNNING_PER_SAVING * (time.monotonic() - start)
