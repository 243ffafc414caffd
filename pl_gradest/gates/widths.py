"""The width and layout that a Qiskit circuit or a quimb state declares, and what fits them."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

from pl_gradest import limits
from pl_gradest.checks import comes_from, foreign_names
from pl_gradest.gates.lists import Wire


@dataclass(frozen=True)
class Layout:
    """The qubits that a circuit declares. PennyLane's declare none: any wire may stay in zero."""

    qubits: tuple[int, ...]
    """The wire on which each qubit ends: 0, 1, 2, ... unless the circuit was transpiled."""
    little_endian: bool
    """Whether qubit 0 is the least significant bit of a number, as for Qiskit."""
    touched: frozenset[Wire] = frozenset()
    """The wires of all gates, also of those that follow the declared part."""

    def placed(self, count: int) -> list[int]:
        """The wires that hold the first ``count`` qubits of the circuit before transpilation."""
        return [*self.qubits[:count], *range(len(self.qubits), count)]

    def check_holds(self, wires: Iterable[Wire], what: str) -> None:
        """Warn if ``what`` is read from wires that the circuit does not have."""
        if missing := sorted(set(wires).difference(self.qubits, self.touched), key=str):
            warnings.warn(
                f"The circuit has {len(self.qubits)} qubits, but {what} also need the wires "
                f"{missing}, which are read in the state zero. If that is meant, widen the "
                "circuit. If qubits were tapered off, as by Qiskit Nature's two-qubit reduction, "
                "the values are wrong: prepare the state without that reduction.",
                stacklevel=4,
            )


def _named_wires(op: Any) -> Iterable[Wire]:
    """The wires or modes of one of PennyLane's or OpenFermion's operators."""
    if "SymbolicOperator" in foreign_names(type(op), "openfermion"):
        return (index for term in op.terms for index, _ in term)
    return op.wires if comes_from(op, "pennylane") and hasattr(op, "wires") else ()


def check_widths(layout: Layout | None, observables: Any, name: str = "observables") -> Any:
    """Compare each operator's width or wires with the circuit's, as Qiskit's Estimator does.

    A mismatch is an error if transpilation has moved the operator's qubits, and else a warning.
    The observables are returned, as a list if they came from an iterator, which this uses up.
    """
    if layout is None:
        return observables
    is_one = comes_from(observables, "qiskit") or hasattr(observables, "wires")
    if is_one or not isinstance(observables, Iterable):
        listed = [observables]
    elif isinstance(observables, Iterator):
        listed = observables = list(islice(observables, limits.MAX_REGISTERS + 1))
    else:
        listed = list(observables.values() if isinstance(observables, Mapping) else observables)
    widths = {getattr(op, "num_qubits", None) or 0 for op in listed if comes_from(op, "qiskit")}
    own = len(layout.qubits)
    for width in sorted(widths - {0, own}):
        mismatch = f"The circuit has {own} qubits, but an operator in {name} has {width}."
        if (wires := layout.placed(width)) != list(range(width)):
            raise ValueError(
                f"{mismatch} Transpilation has moved its qubits to {wires}. Pass "
                "operator.apply_layout(circuit.layout)."
            )
        warnings.warn(
            f"{mismatch} Its qubit i is read as the circuit's qubit i. Give both the same width, "
            "for example with operator.apply_layout(qubits, circuit.num_qubits).",
            stacklevel=4,
        )
    named = (wire for op in listed for wire in _named_wires(op))
    layout.check_holds(named, f"the operators in {name}")
    return observables
