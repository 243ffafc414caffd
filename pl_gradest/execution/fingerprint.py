"""A digest of circuits that is the same in every process, and builds no template's gates."""

import dataclasses
import hashlib
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from pennylane.wires import Wires

_DECIMALS = 13


def _parts(value: Any) -> Iterable[Any] | None:
    if isinstance(value, QuantumScript):
        return value.operations, [m.wires for m in value.measurements], value.shots.total_shots
    if isinstance(value, Operator):
        return value.name, value.wires, value.data, value.hyperparameters
    if dataclasses.is_dataclass(value):
        return (getattr(value, field.name) for field in dataclasses.fields(value))
    if isinstance(value, Mapping):
        return value.items()
    return value if isinstance(value, list | tuple | Wires) else None


def _content(value: Any) -> bytes:
    if isinstance(value, Integral):
        return str(int(value)).encode()
    if isinstance(value, float | complex | np.number | np.ndarray):
        # The last bits of a decomposition vary with the linear algebra library and its threads.
        return (np.round(np.asarray(value, dtype=complex), _DECIMALS) + 0.0).tobytes()
    return repr(value).encode()


def fingerprint(*values: Any) -> str:
    """A digest of tapes, and of anything that they hold."""
    known: dict[int, tuple[Any, bytes]] = {}

    def digest(value: Any) -> bytes:
        if id(value) not in known:
            parts = _parts(value)
            content = _content(value) if parts is None else b"".join(map(digest, parts))
            # The value is kept too, so that no other object takes its id.
            known[id(value)] = value, hashlib.sha256(content).digest()
        return known[id(value)][1]

    return digest(values).hex()
