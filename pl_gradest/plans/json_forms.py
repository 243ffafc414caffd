"""Describe how values are saved as JSON, key by key. ``docs/reference/format.md`` has the format.

Each method names its saved keys with these, so that renaming a field cannot change a file.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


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


INDICES = optional(many(INT))
ARRAY = Form(_write_array, _read_array)
