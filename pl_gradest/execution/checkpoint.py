"""The counts of finished circuits, kept in a file or a dict. ``docs/devices.md`` has the format."""

import hashlib
import json
import os
import time
from collections.abc import Callable, Mapping, MutableMapping
from pathlib import Path
from typing import Any

from pl_gradest.aliases import CheckpointLike
from pl_gradest.files import write_atomically

_FORMAT, _VERSION = "pl_gradest.checkpoint", 1
_FIELDS = ("seed", "circuits", "counts")
_RUNNING_PER_SAVING = 10


def _checksum(content: Mapping[str, Any]) -> str:
    text = json.dumps([content.get(name) for name in _FIELDS], sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()


class Checkpoint:
    """The seed of a run, and the counts of its first circuits."""

    def __init__(
        self, place: CheckpointLike, seed: int | None, new_seed: Callable[[], int]
    ) -> None:
        """Read what the place holds. Without a ``seed``, take the one there, or else a new one."""
        if not isinstance(place, str | os.PathLike | MutableMapping):
            raise TypeError(f"checkpoint must be the path of a file, or a dict; got {place!r}.")
        self._place, self._next_save = place, 0.0
        stored = self._read()
        self.counts: list[dict[str, int]] = list(stored.get("counts", ()))
        self._circuits: str | None = stored.get("circuits")
        old_seed = int(stored["seed"]) if stored else None
        if self.counts and seed not in (None, old_seed):
            raise self._refusal(
                "belongs to a run with another seed, and leaving seed out resumes it"
            )
        self.seed: int = seed if seed is not None else new_seed() if old_seed is None else old_seed
        if not self.counts:
            self.save()

    def _refusal(self, fault: str) -> ValueError:
        place = self._place
        name = "checkpoint" if isinstance(place, Mapping) else f"checkpoint={os.fspath(place)!r}"
        return ValueError(f"{name} {fault}. To start afresh, pass a new file or an empty dict.")

    def _read(self) -> Mapping[str, Any]:
        stored: Any = self._place
        if not isinstance(stored, Mapping):
            text = Path(stored).read_bytes() if Path(stored).exists() else b""
            try:
                stored = json.loads(text) if text.strip() else {}
            except (ValueError, RecursionError) as error:
                raise self._refusal(f"is not valid JSON ({error})") from error
        if stored == {}:
            return {}
        if not isinstance(stored, Mapping) or stored.get("format") != _FORMAT:
            raise self._refusal("holds something other than a checkpoint")
        if stored.get("version") != _VERSION:
            raise self._refusal(
                f"has version {stored.get('version')!r}, and this release reads version {_VERSION}"
            )
        if stored.get("sha256") != _checksum(stored):
            raise self._refusal("was damaged or edited")
        return stored

    def claim(self, circuits: str) -> None:
        """Tie it to the circuits with this fingerprint, unless it holds the counts of others."""
        if self.counts and circuits != self._circuits:
            raise self._refusal(
                "belongs to other circuits: resuming takes the same arguments, the same device "
                "and the same release of pl_gradest"
            )
        self._circuits = circuits

    def add(self, counts: dict[str, int]) -> None:
        """Take the next circuit's counts, and save unless saving would slow the run."""
        self.counts.append(counts)
        if time.monotonic() >= self._next_save:
            self.save()

    def save(self) -> None:
        """Write everything to the place."""
        start = time.monotonic()
        content = {"seed": str(self.seed), "circuits": self._circuits, "counts": list(self.counts)}
        stored = {"format": _FORMAT, "version": _VERSION, "sha256": _checksum(content), **content}
        if isinstance(self._place, MutableMapping):
            self._place.update(stored)
        else:
            write_atomically(self._place, json.dumps(stored))
        self._next_save = start + _RUNNING_PER_SAVING * (time.monotonic() - start)
