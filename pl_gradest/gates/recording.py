"""Read a caller's circuit, in whatever form it comes."""

import inspect
from collections.abc import Callable
from typing import Any

import pennylane as qml
from pennylane.allocation import Allocate, Deallocate
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Channel, Operator
from pennylane.ops import Conditional, MidMeasure, PauliMeasure
from pennylane.queuing import AnnotatedQueue, QueuingManager
from pennylane.tape import QuantumScript

from pl_gradest.gates.lists import Gates

_NOT_UNITARY = {
    (MidMeasure, PauliMeasure, Conditional, MeasurementProcess): "measures or resets",
    (Channel, qml.QubitDensityMatrix): "is noisy",
    (Allocate, Deallocate): "allocates wires",
}


def refuse_non_unitary(op: Any) -> None:
    """Refuse what cannot be run backwards."""
    for kinds, fault in _NOT_UNITARY.items():
        if isinstance(op, kinds):
            raise ValueError(
                f"The state preparation {fault} ({type(op).__name__}). The algorithm also runs "
                "it backwards, so state_prep must hold unitary gates only."
            )


def required_arguments(function: Callable[..., Any]) -> int:
    """How many positional arguments a function cannot do without."""
    return sum(
        p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        for p in inspect.signature(function, follow_wrapped=False).parameters.values()
    )


def record(circuit: Any, name: str = "state_prep") -> Gates:
    """The operations of a quantum function without arguments, an operator, a tape or a list.

    They are taken out of the QNode being recorded, if any: the template will apply them.
    """
    if isinstance(circuit, QuantumScript):
        QueuingManager.remove(circuit)
        queued = list(circuit.circuit)
    elif isinstance(circuit, Operator):
        queued = [circuit]
    elif isinstance(circuit, list | tuple):
        queued = list(circuit)
    elif callable(circuit) and not isinstance(circuit, qml.QNode | type):
        if (required := required_arguments(circuit)) > 0:
            raise TypeError(
                f"{name} must be a quantum function without arguments, but it needs {required}. "
                "Bind them with a lambda or functools.partial."
            )
        with AnnotatedQueue() as queue:
            returned = circuit()
        # A function may hand back an operator that was made, and so queued, somewhere else.
        queued = queue.queue or ([returned] if isinstance(returned, Operator) else [])
    else:
        hint = " For a QNode, use estimate_expvals." if isinstance(circuit, qml.QNode) else ""
        raise TypeError(
            f"{name} must be a quantum function without arguments, an operator or a tape; "
            f"got {type(circuit).__name__}.{hint}"
        )
    gates: list[Operator] = []
    for op in queued:
        refuse_non_unitary(op)
        if isinstance(op, QuantumScript):
            gates.extend(record(op, name))
        elif isinstance(op, Operator):
            QueuingManager.remove(op)
            gates.append(op)
        else:
            raise TypeError(f"{name} must hold operators only; got {type(op).__name__}.")
    return tuple(gates)
