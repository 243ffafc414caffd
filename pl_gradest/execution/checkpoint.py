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
from pennylane.tape import QuantumScript

from pl_gradest.aliases import CheckpointLike
from pl_gradest.files import write_atomically

_FORMAT = "pl_gradest.checkpoint"
_FIELDS = {1: ("seed", "circuits", "counts"), 2: ("seed", "circuits", "counts", "plans")}
_RUNNING_PER_SAVING = 10
# Long enough for another job that only reads the file.
_LOCK_SECONDS = 2.0
OTHER_RUN = (
    "belongs to other circuits, or to a device with other noise or settings: resuming takes the "
    "same arguments and the same device"
)


def _checksum(content: Mapping[str, Any]) -> str:
    covered = [content.get(name) for name in _FIELDS[content["version"]]]
    return hashlib.sha256(json.dumps(covered, sort_keys=True, default=repr).encode()).hexdigest()


class Checkpoint:
    """The seed and the plans of a run, and the counts of its first circuits.

    While a call is planned, it adds a record of each plan to ``plans``, and the circuits to
    ``tapes``. A checkpoint of version 1 that has counts holds no plans, and keeps its version.
    """

    def __init__(
        self, place: CheckpointLike, seed: int | None, new_seed: Callable[[], int]
    ) -> None:
        """Read what the place holds. Without a ``seed``, take the one there, or else a new one."""
        if not isinstance(place, str | os.PathLike | MutableMapping):
            raise TypeError(f"checkpoint must be the path of a file, or a dict; got {place!r}.")
        self._place, self._next_save = place, 0.0
        self.plans: list[dict[str, Any]] = []
        self.tapes: list[QuantumScript] = []
        with self._locked():
            stored = self._load(seed)
            self.seed = seed if seed is not None else int(stored["seed"]) if stored else new_seed()
            if not self.counts:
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
            if path and (path.is_file() or (path.parent.is_dir() and not path.exists())):
                try:
                    stack.enter_context(filelock.FileLock(f"{path}.lock", _LOCK_SECONDS))
                except filelock.Timeout:
                    raise self.refusal("is in use by another job, which must end first") from None
            yield

    def _load(self, seed: int | None) -> Mapping[str, Any]:
        stored = self._read()
        self.counts: list[dict[str, int]] = list(stored.get("counts", ()))
        self.version = stored["version"] if self.counts else max(_FIELDS)
        self.circuits: str | None = stored.get("circuits")
        self.stored_plans: list[dict[str, Any]] = stored.get("plans", [])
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
        if (version := stored.get("version")) not in list(_FIELDS):
            raise self.refusal(f"has version {version!r}, and this release reads versions 1 and 2")
        if stored.get("sha256") != _checksum(stored):
            raise self.refusal("was damaged or edited")
        return stored

    @contextmanager
    def claimed(self, digest_circuits: Callable[[int], str]) -> Iterator[None]:
        """Hold it for a run, given the digest of the run's circuits in each version.

        It is read again, since another job may have written to it while this one was planning.
        """
        with self._locked():
            self._load(self.seed)
            circuits = digest_circuits(self.version)
            if self.counts and (circuits, self.plans) != (self.circuits, self.stored_plans):
                raise self.refusal(OTHER_RUN)
            if self.version == 1:
                warnings.warn(
                    "This checkpoint has version 1, which knows a device only by its name and "
                    "wires. Make sure that its counts come from the same backend and noise model.",
                    stacklevel=2,
                )
            self.circuits = circuits
            try:
                yield
            finally:
                self.save()

    def add(self, counts: dict[str, int]) -> None:
        """Take the next circuit's counts, and save unless saving would slow the run."""
        self.counts.append(counts)
        if time.monotonic() >= self._next_save:
            self.save()

    def save(self) -> None:
        """Write everything to the place."""
        start = time.monotonic()
        stored = {"format": _FORMAT, "version": self.version}
        content = str(self.seed), self.circuits, list(self.counts), list(self.plans)
        stored.update(zip(_FIELDS[self.version], content, strict=False))
        stored["sha256"] = _checksum(stored)
        if isinstance(self._place, MutableMapping):
            self._place.update(stored)
        else:
            write_atomically(self._place, json.dumps(stored))
        if self.counts:  # The first circuit's counts never wait.
            self._next_save = start + _RUNNING_PER_SAVING * (time.monotonic() - start)
