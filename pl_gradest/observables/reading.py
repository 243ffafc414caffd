"""Read a caller's observables as a linear map on a list of distinct involutions."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence, ValuesView
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence
from pennylane.queuing import QueuingManager
from scipy import sparse

from pl_gradest import limits
from pl_gradest.checks import foreign_names
from pl_gradest.gates import Wire
from pl_gradest.observables import forms
from pl_gradest.observables.arrays import ARRAY_VALUED, Shape, split_entries
from pl_gradest.observables.kinds.involution import Involution
from pl_gradest.observables.paulis import NEGLIGIBLE
from pl_gradest.observables.splitting import Split, split_operator
from pl_gradest.observables.states import STATE_FUNCTIONS, StateFunction, read_function


@dataclass(frozen=True, eq=False)
class Observables:
    """``values = offsets + weights @ (the means of the involutions)``."""

    involutions: tuple[Involution, ...]
    offsets: NDArray[Any]
    weights: sparse.csr_array
    names: tuple[Hashable, ...] | None = None
    shapes: tuple[Shape, ...] | None = None
    """The shape of each observable's entries, unless each has just one."""
    functions: tuple[StateFunction | None, ...] = ()
    """If any is a purity or an entropy: for each observable, the function of its entries."""

    @classmethod
    def of(
        cls, splits: Sequence[Split], names: tuple[Hashable, ...] | None = None
    ) -> "Observables":
        """Collect the splits, one for each value. The arrays are real if all the splits are."""
        columns: dict[Involution, int] = {}
        rows, places, data = [], [], []
        for row, split in enumerate(splits):
            for involution, weight in split.weights.items():
                rows.append(row)
                places.append(columns.setdefault(involution, len(columns)))
                data.append(weight)
        numbers = np.array([*(split.offset for split in splits), *data], dtype=complex)
        if (np.abs(numbers.imag) <= 10 * NEGLIGIBLE * np.abs(numbers.real)).all():
            numbers = numbers.real
        offsets, entries = np.split(numbers, [len(splits)])
        weights = sparse.csr_array((entries, (rows, places)), shape=(len(splits), len(columns)))
        weights.eliminate_zeros()
        return cls(tuple(columns), offsets, weights, names)

    @property
    def wires(self) -> set[Wire]:
        """Every wire that an involution acts on."""
        return {wire for involution in self.involutions for wire in involution.wires}

    def word_by_word(self) -> tuple["Observables", tuple[int, ...]] | None:
        """The same values with each long sum taken apart, and the values that hold such a sum."""
        sums = [n for n, v in enumerate(self.involutions) if v.num_summands > 1]
        if not sums:
            return None
        words = Observables.of([Split(0, {**v.summands()}) for v in self.involutions])
        apart = replace(self, involutions=words.involutions, weights=self.weights @ words.weights)
        return apart, tuple(np.unique(self.weights[:, sums].nonzero()[0]).tolist())


def rereadable(observables: Any) -> Any:
    """Copy a container or an iterator of observables, so that it can be read again later."""
    if isinstance(observables, forms.OPERATOR_TYPES):  # a word or a sentence is a dict too
        return observables
    if isinstance(observables, Iterator | list | ValuesView):
        return list(islice(observables, limits.MAX_REGISTERS + 1))
    return dict(observables) if isinstance(observables, Mapping) else observables


def list_operators(
    observables: Any,
    name: str = "observables",
    convert: Callable[[Any, str], Any] = forms.as_operator,
) -> tuple[dict[str, Operator | PauliSentence], tuple[Hashable, ...] | None]:
    """The operators, keyed by their labels in error messages, and the keys of a dict of them.

    They are taken out of the QNode being recorded, if any, so that they do not act as gates.
    """
    names = None
    if "PauliList" in foreign_names(type(observables), "qiskit"):
        observables = list(observables)
    if isinstance(observables, forms.OPERATOR_TYPES):
        return {name: convert(observables, name)}, None
    if isinstance(observables, Mapping):
        names, observables = tuple(observables), observables.values()
    elif isinstance(observables, set | frozenset):
        raise TypeError(f"{name} must have an order, and a set has none. Pass a list.")
    elif isinstance(observables, str | bytes) or not isinstance(observables, Iterable):
        forms.as_operator(observables, name)
    listed = list(islice(observables, limits.MAX_REGISTERS + 1))
    if not listed:
        raise ValueError(f"{name} is empty. Pass at least one operator.")
    if len(listed) > limits.MAX_REGISTERS:
        raise ValueError(
            f"{name} has more than {limits.MAX_REGISTERS:,} entries, which is the limit. "
            "For costs alone, pass plan a count."
        )
    labels = [f"{name}[{key!r}]" for key in names or range(len(listed))]
    return dict(zip(labels, map(convert, listed, labels), strict=True)), names


def _as_operator_or_measurement(observable: Any, name: str) -> Any:
    if not isinstance(observable, ARRAY_VALUED + STATE_FUNCTIONS):
        return forms.as_operator(observable, name)
    QueuingManager.remove(observable)
    return observable


def _read_one(op: Any, name: str) -> tuple[list[Split], Shape, StateFunction | None]:
    """The entries that have to be estimated, their shape, and the function of them if any."""
    if isinstance(op, ARRAY_VALUED):
        return *split_entries(op, name), None
    if not isinstance(op, STATE_FUNCTIONS):
        return [split_operator(op, name)], (), None
    function, matrices = read_function(op, name)
    entries = [entry for matrix in matrices for entry in split_entries(matrix, name)[0]]
    return entries, (len(entries),), function


def read_observables(observables: Any, order: Sequence[Hashable] | None = None) -> Observables:
    """Read one operator or measurement, or a list, tuple, generator or dict of those.

    A dict is read in the ``order`` of names given, if it has those names.
    """
    if order is not None and isinstance(observables, Mapping):
        if set(order) == set(observables):
            observables = {name: observables[name] for name in order}
        elif any(a != b and a in observables for a, b in zip(order, observables, strict=False)):
            raise ValueError(
                "The plan was made for other names. Pass the dict of observables that it was "
                f"made from; these differ: {sorted(set(order) ^ set(observables), key=repr)}."
            )
    operators, names = list_operators(observables, convert=_as_operator_or_measurement)
    with QueuingManager.stop_recording():
        parts = [_read_one(op, name) for name, op in operators.items()]
    entries, shapes, functions = zip(*parts, strict=True)
    read = Observables.of([split for splits in entries for split in splits], names)
    functions = functions if any(functions) else ()
    return replace(read, shapes=shapes, functions=functions) if any(shapes) else read
