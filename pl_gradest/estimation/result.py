"""The result of an estimate."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pl_gradest.planning.plan import Plan, parts_of, summary_rows
from pl_gradest.tables import html_table, text_table

_SHOWN_VALUES = 12


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """Estimates, and what they cost.

    ``result[key]`` is an observable's value by its name or position. That of ``qml.probs`` or
    ``qml.density_matrix`` has the measurement's own shape.
    """

    values: NDArray[Any]
    """All estimates in a row. A batch of parameters in the state preparation adds a first axis."""
    epsilon: NDArray[np.float64]
    """The bound on each estimate's error, which all meet with probability at least 1 - delta."""
    queries: int
    """Calls to the state preparation or its inverse in the circuits that ran."""
    plan: Plan
    """The plan that ran, once for each member of a batch."""
    device: str
    """The name of the device that ran it."""
    names: tuple[Hashable, ...] | None
    """The keys, if the observables came as a dict."""
    leak_rate: float | None
    """The share of shots whose work wires did not return to zero; None if none were measured."""
    evolution_time: float
    """For :func:`correlations`, the total time of evolution in the circuits that ran."""
    _means: NDArray[np.float64] | None = field(default=None, kw_only=True)
    """The measured means before any clipping, in a row for each member of a batch."""

    @cached_property
    def _tables(self) -> list[tuple[range, tuple[int, ...], bool]]:
        """If any observable is a table: the place, the shape and the reality of each."""
        readout = parts_of(self.plan).readout
        if readout is None or readout.shapes is None:
            return []
        imaginary = abs(readout.weights.imag).sum(axis=1) + abs(readout.offsets.imag)
        return [
            (rows, shape, not imaginary[rows].any())
            for rows, shape in zip(readout.observable_rows(), readout.shapes, strict=True)
        ]

    def _observable(self, position: Any) -> Any:
        if not self._tables:
            return self.values[..., position][()]
        rows, shape, is_real = self._tables[position]
        values = self.values[..., rows].reshape((*self.values.shape[:-1], *shape))
        return (values.real if is_real else values)[()]

    def __getitem__(self, key: Any) -> Any:
        if self.names is not None and key in self.names:
            return self._observable(self.names.index(key))
        if self._tables and isinstance(key, int | np.integer):
            return self._observable(key)
        if self._tables and isinstance(key, slice):
            return list(map(self._observable, range(len(self._tables))[key]))
        if self.names is None or isinstance(key, int | np.integer | slice):
            return self.values[key]
        raise KeyError(key)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype, copy=copy)

    def _label(self, index: tuple[int, ...]) -> str:
        *batch, position = index
        entry = ""
        if self._tables:
            position = next(n for n, table in enumerate(self._tables) if index[-1] in table[0])
            rows, shape, _ = self._tables[position]
            entry = (
                str([*map(int, np.unravel_index(rows.index(index[-1]), shape))]) if shape else ""
            )
        name = position if self.names is None else self.names[position]
        return ", ".join([*map(str, batch), f"{name}{entry}"])

    def _value_rows(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [("", "estimate", "epsilon")]
        for position in range(min(self.values.size, _SHOWN_VALUES)):
            index = tuple(map(int, np.unravel_index(position, self.values.shape)))
            value, epsilon = self.values[index], self.epsilon[index]
            needed = np.log10(max(abs(value), epsilon) / epsilon) + 3
            rows.append(
                (self._label(index), f"{value: .{min(int(needed), 16)}g}", f"{epsilon:.3g}")
            )
        if self.values.size > _SHOWN_VALUES:
            rows.append((f"and {self.values.size - _SHOWN_VALUES:,} more", "", ""))
        return rows

    def _run_rows(self) -> list[tuple[str, str]]:
        rows = [("device", self.device), *summary_rows(self.plan)]
        if self.queries != self.plan.queries:
            rows.append(("batch queries", f"{self.queries:,}"))
        if self.evolution_time:
            rows.append(("evolution time", f"{self.evolution_time:,.1f}"))
        if self.leak_rate is not None:
            rows.append(("leak rate", f"{self.leak_rate:.3g}"))
        return rows

    def __repr__(self) -> str:
        return f"{text_table(self._value_rows(), header=True)}\n\n{text_table(self._run_rows())}"

    def _repr_html_(self) -> str:
        return html_table(self._value_rows(), header=True) + html_table(self._run_rows())
