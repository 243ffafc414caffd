"""Describe how values are saved as JSON, key by key. ``docs/reference/format.md`` has the format.

Each method names its saved keys with these, so that renaming a field cannot change a file.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pennylane.pauli import PauliWord


class Form(NamedTuple):
    """How one kind of value goes to JSON, and comes back."""

    write: Callable[[Any], Any]
    read: Callable[[Any], Any]
    implied: tuple[Any, ...] = ()
    """The saved value that a file means by lacking the key. Empty if every version has the key."""

    def added(self, implied: Any) -> "Form":
        """The form of a key that older versions lack, with the saved value that they imply."""
        return self._replace(implied=(implied,))

    def read_key(self, data: dict[str, Any], key: str) -> Any:
        """Read the value under a key of a saved object."""
        return self.read(data.get(key, *self.implied) if self.implied else data[key])


INT, FLOAT, BOOL, TEXT = (Form(kind, kind) for kind in (int, float, bool, str))


def many(form: Form) -> Form:
    """A tuple, as a list."""
    return Form(lambda v: list(map(form.write, v)), lambda data: tuple(map(form.read, data)))


def optional(form: Form) -> Form:
    """A value or None."""
    return Form(
        lambda value: None if value is None else form.write(value),
        lambda data: None if data is None else form.read(data),
    )


def one_of(*names: str) -> Form:
    """One of a few strings."""
    return Form(str, lambda data: names[names.index(data)])


def json_object(kind: type, fields: dict[str, str] | None = None, /, **keys: Form) -> Form:
    """An object with these keys. ``fields`` names the attribute of a key, where they differ."""
    named = [(key, (fields or {}).get(key, key), form) for key, form in keys.items()]
    return Form(
        lambda value: {key: form.write(getattr(value, field)) for key, field, form in named},
        lambda data: kind(**{field: form.read_key(data, key) for key, field, form in named}),
    )


def _write_array(array: NDArray[Any]) -> dict[str, Any]:
    imag = {"imag": array.imag.tolist()} if np.iscomplexobj(array) else {}
    return {"real": array.real.tolist(), **imag}


def _read_array(data: dict[str, Any]) -> NDArray[Any]:
    real = np.array(data["real"], dtype=float)
    return real + 1j * np.array(data["imag"], dtype=float) if "imag" in data else real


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

INDICES = optional(many(INT))
ARRAY = Form(_write_array, _read_array)
NAMES = Form(_write_name, _read_name)
"""The observables' names, which are the keys of the caller's dict."""
