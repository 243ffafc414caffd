"""The frame of a saved plan or result: its format, its version and a checksum of its content."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple


def _checksum(content: Any) -> str:
    """A digest of the content, which survives changes of layout, key order and 1.0 to 1."""
    numbers_as_floats = json.loads(
        json.dumps(content), parse_int=float, parse_float=lambda x: float(x) + 0.0
    )
    return hashlib.sha256(json.dumps(numbers_as_floats, sort_keys=True).encode()).hexdigest()


class Format(NamedTuple):
    """A kind of JSON document, such as ``"plan"``, and the version that this release writes."""

    noun: str
    version: int

    def dumps(self, content: dict[str, Any]) -> str:
        """Write the content in its frame."""
        frame = {"format": f"pl_gradest.{self.noun}", "version": self.version}
        document = {**frame, "sha256": _checksum(content), self.noun: content}
        return json.dumps(document, indent=1) + "\n"

    def loads(self, text: str | bytes) -> dict[str, Any]:
        """Check the frame of any version up to the current one, and return the content."""
        try:
            document = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
        except (ValueError, RecursionError) as error:
            raise self._damaged(f"not JSON: {error}") from error
        found = document.get("format") if isinstance(document, dict) else None
        if found != (wanted := f"pl_gradest.{self.noun}"):
            raise ValueError(
                f'This is not a saved {self.noun}: its "format" is {found!r}, not {wanted!r}.'
            )
        version: Any = document.get("version")
        if type(version) not in (int, float) or version < 1 or version % 1:
            raise self._damaged(f"its version is {version!r}")
        if version > self.version:
            raise ValueError(
                f"The saved {self.noun} has format version {version}, and this pl_gradest reads "
                f"up to version {self.version}. Upgrade pl_gradest."
            )
        content = document.get(self.noun)
        if not isinstance(content, dict) or document.get("sha256") != _checksum(content):
            raise self._damaged("its content does not match its checksum")
        return content

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Report content that lacks a key, or holds the wrong kind of value, as damaged."""
        try:
            yield
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise self._damaged(repr(error)) from error

    def _damaged(self, reason: str) -> ValueError:
        return ValueError(f"The saved {self.noun} is damaged ({reason}). Restore it from a copy.")
