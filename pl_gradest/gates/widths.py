"""The width and layout that a Qiskit circuit declares, and whether observables fit them."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from pl_gradest import limits
from pl_gradest.checks import comes_from

Layout = tuple[int, ...]
"""The wire on which each qubit of a Qiskit circuit ends: 0, 1, 2, ... unless it was transpiled."""


def placed(layout: Sequence[int], count: int) -> list[int]:
    """Return the wires that hold the first ``count`` qubits of the circuit before transpilation."""
    return [*layout[:count], *range(len(layout), count)]


def check_widths(layout: Layout | None, observables: Any, name: str = "observables") -> Any:
    """Compare the width of each Qiskit operator with the circuit's, as Qiskit's Estimator does.

    A mismatch is an error if transpilation has moved the operator's qubits, and else a warning.
    The observables are returned, as a list if they came from an iterator, which this uses up.
    """
    if layout is None:
        return observables
    if comes_from(observables, "qiskit") or not isinstance(observables, Iterable):
        listed = [observables]
    elif isinstance(observables, Iterator):
        listed = observables = list(islice(observables, limits.MAX_REGISTERS + 1))
    else:
        listed = list(observables.values() if isinstance(observables, Mapping) else observables)
    widths = {getattr(op, "num_qubits", None) or 0 for op in listed if comes_from(op, "qiskit")}
    for width in sorted(widths - {0, len(layout)}):
        mismatch = f"The circuit has {len(layout)} qubits, but an operator in {name} has {width}."
        if (wires := placed(layout, width)) != list(range(width)):
            raise ValueError(
                f"{mismatch} Transpilation has moved its qubits to {wires}. Pass "
                "operator.apply_layout(circuit.layout)."
            )
        warnings.warn(
            f"{mismatch} Its qubit i is read as the circuit's qubit i. Give both the same width, "
            "for example with operator.apply_layout(qubits, circuit.num_qubits).",
            stacklevel=4,
        )
    return observables
