"""Read a caller's observables as a linear map on a list of distinct involutions."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence
from pennylane.queuing import QueuingManager
from scipy import sparse

from pl_gradest import limits
from pl_gradest.gates import Wire
from pl_gradest.observables import forms
from pl_gradest.observables.involutions import Involution
from pl_gradest.observables.paulis import NEGLIGIBLE
from pl_gradest.observables.splitting import Split, split_operator


@dataclass(frozen=True, eq=False)
class Observables:
    """``values = offsets + weights @ (the means of the involutions)``."""

    involutions: tuple[Involution, ...]
    offsets: NDArray[Any]
    weights: sparse.csr_array
    names: tuple[Hashable, ...] | None = None

    @classmethod
    def of(
        cls, splits: Sequence[Split], names: tuple[Hashable, ...] | None = None
    ) -> "Observables":
        """One value for each split. They are real unless some split is not."""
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


def list_operators(
    observables: Any, name: str = "observables"
) -> tuple[dict[str, Operator | PauliSentence], tuple[Hashable, ...] | None]:
    """The operators under what an error should call them, and their names if they have any.

    They are taken out of the QNode being recorded, if any, so that they do not act as gates.
    """
    names = None
    if isinstance(observables, forms.OPERATOR_TYPES):
        return {name: forms.as_operator(observables, name)}, None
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
    return dict(zip(labels, map(forms.as_operator, listed, labels), strict=True)), names


def read_observables(observables: Any) -> Observables:
    """One observable, or a list, tuple, generator or dict of them."""
    operators, names = list_operators(observables)
    with QueuingManager.stop_recording():
        return Observables.of([split_operator(op, name) for name, op in operators.items()], names)
