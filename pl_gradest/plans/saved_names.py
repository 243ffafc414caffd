"""The JSON form of the observables' names, which are the keys of the caller's dict.

It stands apart from ``json_forms.py``, which the search imports and so must not need PennyLane.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from pennylane.pauli import PauliWord

from pl_gradest.plans.json_forms import Form


def _write_name(name: Hashable) -> Any:
    match name.item() if isinstance(name, np.generic) else name:
        case None | str() | int() | float() as plain:
            return plain
        case tuple() as parts:
            return list(map(_write_name, parts))
        case frozenset() as members:
            return {"frozenset": sorted(map(_write_name, members), key=repr)}
        case PauliWord() as word:
            return {"pauli_word": _write_name(tuple(word.items()))}
        case complex() as number:
            return {"complex": [number.real, number.imag]}
        case bytes() as string:
            return {"bytes": list(string)}
    raise TypeError(
        f"The name {name!r} cannot be saved. Name observables by strings, numbers, Pauli words, or "
        "tuples or frozensets of them. To rename those of a result, save "
        "dataclasses.replace(result, names=tuple(map(str, result.names))). Pickle keeps any name."
    )


def _read_name(data: Any) -> Any:
    if isinstance(data, list):
        return tuple(map(_read_name, data))
    if not isinstance(data, dict):
        return data
    ((kind, parts),) = data.items()
    return _NAME_KINDS[kind](_read_name(parts))


_NAME_KINDS: dict[str, Callable[[Any], Hashable]] = {
    "frozenset": frozenset,
    "pauli_word": lambda letters: PauliWord(dict(letters)),
    "complex": lambda parts: complex(*parts),
    "bytes": lambda numbers: bytes(map(int, numbers)),
}
NAMES = Form(_write_name, _read_name)
