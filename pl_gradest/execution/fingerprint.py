"""Digests of circuits and programs that are the same in every process.

Saved checkpoints hold these digests. A version 1 checkpoint covers whole tapes, and so the
operator names, the keys of their hyperparameters, and every dataclass and named tuple in a
template's settings. Later versions cover U's gates and the program. Such a class may be
moved or renamed, and may gain fields that have a default. Its present fields must keep their order
and their values, and those in ``_COUNTED_AT_DEFAULT`` their names.
"""

import dataclasses
import hashlib
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

_DECIMALS = 13
# The fields that had a default in release 0.2.0, whose digests include them at any value.
_COUNTED_AT_DEFAULT = {"closing", "commuting", "duration", "repeats", "turning", "vector"}
_COUNTED_AT_DEFAULT |= {"first", "gain", "width"}


class Digests(bytes):
    """The digests of a list's items, one after another. They stand for that list."""


def parts_to_digest(value: Any) -> Iterable[Any] | None:
    """What a value is made of, or None for a number or anything else that is taken whole."""
    if isinstance(value, QuantumScript):
        return value.operations, [m.wires for m in value.measurements], value.shots.total_shots
    if isinstance(value, Operator):
        return value.name, value.wires, value.data, value.hyperparameters
    if dataclasses.is_dataclass(value):
        defaults = {field.name: field.default for field in dataclasses.fields(value)}
    elif hasattr(value, "_field_defaults"):  # a named tuple
        defaults = dict.fromkeys(value._fields, dataclasses.MISSING) | value._field_defaults
    elif isinstance(value, Mapping):
        return value.items()
    else:
        return value if isinstance(value, list | tuple | Wires) else None
    held = ((name, getattr(value, name), default) for name, default in defaults.items())
    return (
        part
        for name, part, default in held
        if name in _COUNTED_AT_DEFAULT or type(part) is not type(default) or part != default
    )


def _content(value: Any) -> bytes:
    if isinstance(value, Integral):
        return str(int(value)).encode()
    if isinstance(value, float | complex | np.number | np.ndarray):
        # The last bits of a decomposition vary with the linear algebra library and its threads.
        return (np.round(np.asarray(value, dtype=complex), _DECIMALS) + 0.0).tobytes()
    return value if isinstance(value, Digests) else repr(value).encode()


def digests(values: Iterable[Any], parts_of: Callable[[Any], Any] = parts_to_digest) -> Digests:
    """The digest of each value, and of anything that it holds. No template's gates are built."""
    known: dict[int, tuple[Any, bytes]] = {}

    def digest(value: Any) -> bytes:
        if id(value) not in known:
            # This entry ends a cycle, and keeps the value so that no other object takes its id.
            known[id(value)], parts = (value, b""), parts_of(value)
            content = _content(value) if parts is None else b"".join(map(digest, parts))
            known[id(value)] = value, hashlib.sha256(content).digest()
        return known[id(value)][1]

    return Digests(b"".join(map(digest, values)))


def fingerprint(*values: Any) -> str:
    """One digest of all the values, as text."""
    return hashlib.sha256(digests(values)).hexdigest()
