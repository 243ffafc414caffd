"""The result of an estimate."""

import json
import warnings
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import zip_longest
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from pl_gradest.display import html_table, text_table
from pl_gradest.files import write_atomically
from pl_gradest.observables.states import nearest_density_matrix, nearest_distribution
from pl_gradest.plans.documents import Format
from pl_gradest.plans.json_forms import ARRAY, FLOAT, INT, TEXT, json_object, optional
from pl_gradest.plans.plan import Plan, parts_of, summary_rows, with_readout
from pl_gradest.plans.readout import consecutive_rows
from pl_gradest.plans.saved_names import NAMES

_SHOWN_VALUES = 12
_FORMAT = Format("result", version=1)
_RUN = json_object(
    dict,
    {"means": "_means"},
    names=NAMES,
    queries=INT,
    device=TEXT,
    leak_rate=optional(FLOAT),
    dropped_shots=INT,
    evolution_time=FLOAT,
    success_probability=optional(ARRAY._replace(read=lambda data: ARRAY.read(data)[()])),
    means=optional(ARRAY),
)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The estimates of a run, and what they cost.

    ``np.asarray(result)`` gives ``values``, and ``result[key]`` is short for :meth:`observable`,
    with one exception. If the state preparation has a batch of parameters and all observables are
    operators, ``result[i]`` is member i of the batch. So on any batch ``result[i]`` warns: write
    ``result.observable(i)`` for an observable, and ``result.values[i]`` for a member.

    Attributes:
        values: a flat array of all estimates, in the order of the observables, with a density
            matrix row by row. It is complex if any value is. A batch adds a first axis, and a
            grid of :func:`correlations` keeps its shape.
        epsilon: the bound on the modulus of each error, in the shape of ``values``. All hold at
            once, except with the probability ``delta`` that the run was given.
        queries: calls to the state preparation or its inverse in the circuits that ran.
        plan: the :class:`Plan` that ran, once for each member of a batch.
        device: the name of the device that ran it.
        names: the keys if the observables came as a dict, and otherwise None.
        leak_rate: the share of shots whose work wires did not return to zero, which is a sign of
            noise. It is None if no work wires were measured.
        dropped_shots: how many of those shots were left out, where a circuit has several and each
            estimate is their median. The guarantee still holds.
        evolution_time: for :func:`correlations`, the time of evolution under H in all shots.
        success_probability: the measured chance that U's post-selection succeeded, for each member
            of a batch; or None. If it contradicts ``min_success``, ``epsilon`` is larger than was
            asked for, so that it still holds.

    **Example**

    >>> observables = {"x": qml.X(0), "z": qml.Z(0)}
    >>> batch = qml.RY([0.0, 0.93], 0)
    >>> result = ge.estimate(batch, observables, epsilon=0.02, device="gradest.emulator", seed=1)
    >>> result.values.shape
    (2, 2)
    >>> result.observable("z").round(1)  # the cosine of each angle
    array([1. , 0.6])
    >>> result.save("result.json")
    >>> ge.Result.load("result.json").names
    ('x', 'z')
    """

    _kind: ClassVar[str] = "observables"
    """What a saved result calls this class."""

    values: NDArray[Any]
    epsilon: NDArray[np.float64]
    queries: int
    plan: Plan
    device: str
    names: tuple[Hashable, ...] | None
    leak_rate: float | None
    evolution_time: float
    dropped_shots: int = field(default=0, kw_only=True)
    success_probability: Any = field(default=None, kw_only=True)
    _means: NDArray[np.float64] | None = field(default=None, kw_only=True)
    """The measured means before they are clipped to [-1, 1], in shape (members, means)."""

    @cached_property
    def _layout(self) -> list[tuple[range, tuple[int, ...], bool]]:
        """Each observable's positions in ``values``, its shape, and whether it is real.

        The list is empty if all observables are operators, which have one value each.
        """
        readout = parts_of(self.plan).readout
        if readout is None or readout.shapes is None:
            return []
        # A purity or an entropy is a function of a whole matrix, but is one number.
        shapes = [() if f else shape for f, shape in zip_longest(readout.functions, readout.shapes)]
        return list(zip(consecutive_rows(shapes), shapes, readout.is_real(), strict=True))

    def _observable(self, position: Any) -> Any:
        if not self._layout:
            return self.values[..., position][()]
        rows, shape, is_real = self._layout[position]
        values = self.values[..., rows].reshape((*self.values.shape[:-1], *shape))
        return (values.real if is_real else values)[()]

    def observable(self, key: Hashable) -> Any:
        """Get the estimate of one observable.

        Args:
            key: its name in the dict of observables, or else its position.

        Returns:
            A number, or an array for ``qml.probs`` and ``qml.density_matrix``. A batch adds a
            first axis.

        Raises:
            KeyError: if ``key`` is neither a name nor an integer.
            IndexError: if no observable has that position.
            TypeError: if the result is a grid of :func:`correlations`.
        """
        if (readout := parts_of(self.plan).readout) is not None and readout.offsets.ndim > 1:
            raise TypeError("A grid has no list of observables. Index result.values instead.")
        if self.names is not None and key in self.names:
            return self._observable(self.names.index(key))
        if isinstance(key, int | np.integer):
            return self._observable(int(key))
        raise KeyError(key)

    def physical(self, key: Hashable) -> tuple[NDArray[Any], float]:
        """Get the valid density matrix or distribution that is nearest to an estimate.

        The estimate itself may have negative eigenvalues, and need not be normalised.

        Args:
            key: the name or position of a ``qml.density_matrix`` or ``qml.probs``.

        Returns:
            The array, in the shape that :meth:`observable` gives, and a bound on its Frobenius or
            Euclidean distance from the exact one. The bound holds whenever the run's own guarantee
            does, for each member of a batch. A single entry may be off by more than its epsilon.

        Raises:
            ValueError: if the observable is of another kind.

        **Example**

        >>> observables = {"rho": qml.density_matrix(0)}
        >>> result = ge.estimate(qml.H(0), observables, 0.01, device="gradest.emulator", seed=1)
        >>> rho, bound = result.physical("rho")
        >>> np.linalg.eigvalsh(rho).round(1) + 0, round(bound, 3)
        (array([0., 1.]), 0.02)
        """
        estimate, epsilon = self.observable(key), replace(self, values=self.epsilon).observable(key)
        if (axes := np.ndim(estimate) - (self.values.ndim - 1)) == 0:
            raise ValueError(f"Observable {key!r} is neither qml.density_matrix nor qml.probs.")
        nearest = nearest_distribution if axes == 1 else nearest_density_matrix
        # The estimate is within epsilon times the root of its number of entries. Projecting onto
        # a convex set that holds the exact array cannot add to that distance.
        return nearest(estimate), float(epsilon.max() * estimate.shape[-1] ** (axes / 2))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result and its plan to a JSON file, which every later release opens.

        Args:
            path: the file to write or replace.

        Raises:
            OSError: if the file cannot be written. An old file then stays as it was.
            TypeError: if an observable's name is not a string, a number, a Pauli word, or a tuple
                or frozenset of them. The message says how to rename it.
        """
        write_atomically(path, self._to_json())

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a result from a file.

        Args:
            path: a file that :meth:`save` wrote, in this or an earlier release.

        Returns:
            The result. That of :func:`rdm` comes back as an :class:`RDMResult`.

        Raises:
            OSError: if the file cannot be read.
            ValueError: if it is not a saved result, or its format is newer than this release.
        """
        result = cls._from_json(Path(path).read_bytes())
        if not isinstance(result, cls):
            raise ValueError(f"{path} holds no {cls.__name__}. Open it with Result.load.")
        return result

    def _to_json(self) -> str:
        # An RDM's epsilon is one number, which would take as much room as its whole tensor.
        is_uniform = self.epsilon.size and self.epsilon.min() == self.epsilon.max()
        content = {
            "kind": self._kind,
            **self._write_values(),
            "epsilon": float(self.epsilon.flat[0]) if is_uniform else self.epsilon.tolist(),
            **_RUN.write(self),
            "plan": json.loads(with_readout(self.plan, names=None).to_json()),
        }
        return _FORMAT.dumps(content)

    @staticmethod
    def _from_json(text: str | bytes) -> "Result":
        content = _FORMAT.loads(text)
        plan = Plan.from_json(json.dumps(content.get("plan")))
        with _FORMAT.reading():
            kind = KINDS[content["kind"]]
            parts = _RUN.read(content) | kind._read_values(content)
            epsilon = np.broadcast_to(np.array(content["epsilon"], float), parts["values"].shape)
            return kind(**parts, epsilon=epsilon, plan=with_readout(plan, names=parts["names"]))

    def _write_values(self) -> dict[str, Any]:
        """The saved keys that depend on the kind of result."""
        return {"values": ARRAY.write(self.values)}

    @classmethod
    def _read_values(cls, content: dict[str, Any]) -> dict[str, Any]:
        """The fields that those keys stand for."""
        return {"values": ARRAY.read(content["values"])}

    def __getitem__(self, key: Any) -> Any:
        if self.names is not None and key in self.names:
            return self.observable(key)
        if not isinstance(key, int | np.integer | slice):
            return self.values[key] if self.names is None else self.observable(key)
        readout = parts_of(self.plan).readout
        # Two axes are a batch, unless the job itself has two, as a grid of correlations does.
        if self.values.ndim == 2 and readout is not None and readout.offsets.ndim == 1:
            warnings.warn(
                f"On this batch, result[i] is {'observable' if self._layout else 'member'} i, but "
                "that depends on the kinds of observables. Write result.observable(i) for an "
                "observable, or result.values[i] for a member of the batch.",
                stacklevel=2,
            )
        if not self._layout:
            return self.values[key]
        if isinstance(key, slice):
            return list(map(self._observable, range(len(self._layout))[key]))
        return self._observable(key)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype=dtype, copy=copy)

    def _label(self, index: tuple[int, ...]) -> str:
        *batch, position = index
        entry = ""
        if self._layout:
            position = next(n for n, (rows, *_) in enumerate(self._layout) if index[-1] in rows)
            rows, shape, _ = self._layout[position]
            entry = str([*map(int, np.unravel_index(index[-1] - rows[0], shape))] or "")
        name = position if self.names is None else self.names[position]
        return ", ".join([*map(str, batch), f"{name}{entry}"])

    def _value_rows(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [("", "estimate", "epsilon")]
        for position in range(min(self.values.size, _SHOWN_VALUES)):
            index = tuple(map(int, np.unravel_index(position, self.values.shape)))
            value, epsilon = self.values[index], self.epsilon[index]
            needed = np.log10(max(abs(value) / epsilon, 1)) + 3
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
        if (chance := self.success_probability) is not None:
            rows.append(("chance of success", ", ".join(f"{p:.3g}" for p in np.ravel(chance))))
        if self.leak_rate is not None:
            rows.append(("leak rate", f"{self.leak_rate:.3g}"))
        if self.dropped_shots:
            rows.append(("dropped shots", f"{self.dropped_shots:,}"))
        return rows

    def __repr__(self) -> str:
        return f"{text_table(self._value_rows(), header=True)}\n\n{text_table(self._run_rows())}"

    def _repr_html_(self) -> str:
        return html_table(self._value_rows(), header=True) + html_table(self._run_rows())


KINDS: dict[str, type[Result]] = {Result._kind: Result}
"""The class of each kind of saved result. An application adds its own."""
