"""Read a caller's circuit, in whatever form it comes, and label the wires that it allocates."""

import inspect
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from numbers import Number
from typing import Any

import pennylane as qml
from pennylane.allocation import Allocate, Deallocate
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Channel, Operator
from pennylane.ops import Conditional, MeasurementValue, MidMeasure, PauliMeasure
from pennylane.queuing import AnnotatedQueue, QueuingManager
from pennylane.tape import QuantumScript
from scipy import sparse

from pl_gradest import limits
from pl_gradest.gates.foreign import PURIFY, is_qiskit_circuit, qiskit_gates
from pl_gradest.gates.lists import Gates, Wire, relabel, wires_of
from pl_gradest.gates.mps import with_work_wires
from pl_gradest.gates.postselection import is_postselection
from pl_gradest.gates.quimb_states import from_quimb, is_quimb_state
from pl_gradest.gates.widths import Layout
from pl_gradest.internals import undisturbed


def _not_restored() -> ValueError:
    """Return the error for allocated wires that may be left entangled with the system."""
    return ValueError(
        "The circuit allocates wires that it does not restore and hand back. It also runs "
        "backwards, so use `with qml.allocate(n, restored=True)`, or wires with labels."
    )


def allocates(gates: Gates) -> bool:
    """Whether any of the gates borrows wires, or hands them back."""
    return not {Allocate, Deallocate}.isdisjoint(map(type, gates))


def resolve_allocations(gates: Gates, prefix: str) -> Gates:
    """Replace allocated wires by labelled ones. A wire that has been deallocated is reused.

    The labels are strings, since an integer might belong to an observable or an enclosing circuit.
    """
    if not allocates(gates):
        return gates
    taken = set(wires_of(gates))
    fresh = (label for n in itertools.count() if (label := f"{prefix}_{n}") not in taken)
    spare: list[Wire] = []
    lent: dict[Wire, Wire] = {}
    returned: set[Wire] = set()
    resolved: list[Operator] = []
    for gate in gates:
        if not returned.isdisjoint(gate.wires):
            raise ValueError(f"{gate.name} acts on an allocated wire after it was handed back.")
        if isinstance(gate, Allocate):
            if not gate.restored:
                raise _not_restored()
            lent.update({wire: spare.pop() if spare else next(fresh) for wire in gate.wires})
        elif isinstance(gate, Deallocate):
            spare += [lent.pop(wire) for wire in gate.wires if wire in lent]
            returned.update(gate.wires)
        else:
            resolved += relabel([gate], lent)
    if lent:
        raise _not_restored()
    return tuple(resolved)


_STATE_PREP = "state_prep"
_GATE_BYTES = 2000  # a recorded gate takes about 700, and a run holds its inverse too
_NOT_UNITARY = {
    (MidMeasure, PauliMeasure, Conditional, MeasurementProcess): "measures or resets",
    (Channel, qml.QubitDensityMatrix): "is noisy",
}
_WITHOUT_MEASUREMENTS = (
    " Leave out the final measurements: pass tape.operations for a tape, and "
    "qml.tape.make_qscript(function)().operations for a function. For a QNode that returns "
    "qml.expval, use estimate_expvals."
)


def refuse_non_unitary(op: Any) -> None:
    """Raise a ValueError for a measurement, reset or channel, since U must have an inverse."""
    if is_postselection(op):
        raise ValueError(
            "Templates, gradients and the parts of an operator allow no post-selection. It may "
            "stand in the state_prep of estimate and its relatives, together with min_success."
        )
    for kinds, fault in _NOT_UNITARY.items():
        if isinstance(op, kinds):
            raise ValueError(
                f"The state preparation {fault} ({type(op).__name__}). The algorithm also runs "
                "it backwards, so state_prep must hold unitary gates only."
                + (_WITHOUT_MEASUREMENTS if isinstance(op, MeasurementProcess) else "")
                + (PURIFY if isinstance(op, qml.QubitDensityMatrix) else "")
            )


def required_arguments(function: Callable[..., Any]) -> int:
    """How many positional arguments a function cannot do without."""
    return sum(
        p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
        for p in inspect.signature(function, follow_wrapped=False).parameters.values()
    )


def _hint(value: Any) -> str:
    """Return advice, for an error message, on how to turn this value into gates."""
    if isinstance(value, qml.QNode):
        return " For a QNode, use estimate_expvals."
    if isinstance(value, str):
        return " Read OpenQASM with qml.from_qasm(text, measurements=[]), or qml.from_qasm3."
    if isinstance(value, Number) or sparse.issparse(value) or hasattr(value, "__array__"):
        return " Wrap a matrix in qml.QubitUnitary, and a state vector in qml.StatePrep."
    return " Call it, with its arguments, inside a function." if callable(value) else ""


def _is_circuit(value: Any) -> bool:
    kinds = Operator | MeasurementProcess | QuantumScript | list | tuple | Iterator
    return isinstance(value, kinds) or is_qiskit_circuit(value) or is_quimb_state(value)


class _BoundedQueue(AnnotatedQueue):
    """Stops a quantum function at the limit on gates. Its loops cannot be counted beforehand."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._name, self._most = name, min(limits.MAX_GATES, limits.memory() // _GATE_BYTES)

    def append(self, obj: Any, **kwargs: Any) -> None:
        if len(self) >= self._most:
            raise ValueError(
                f"{self._name} applies more than {self._most:,} gates, which is the limit on this "
                "machine. Shorten its loops. To price it, give compare or resources its cost as "
                "state_prep."
            )
        super().append(obj, **kwargs)


def _call(function: Callable[[], Any], name: str) -> Sequence[Any]:
    """Call a quantum function, and return what it queues, or else the gates that it returns."""
    if (required := required_arguments(function)) > 0:
        raise TypeError(
            f"{name} must be a quantum function without arguments, but it needs {required}. "
            "Bind them with a lambda or functools.partial."
        )

    def call() -> tuple[list[Any], Any]:
        with _BoundedQueue(name) as queue:
            returned = function()
            returned = list(returned) if isinstance(returned, Iterator) else returned
        return queue.queue, returned

    queued, returned = undisturbed(call)
    if not queued and returned is not None:
        if _is_circuit(returned):
            return [returned]
        raise TypeError(
            f"{name} applies no gates, and returns {type(returned).__name__}. A QNode that it "
            "calls runs on its own device, so call the QNode's func instead."
            + (_hint(returned) if callable(returned) or isinstance(returned, str) else "")
        )
    if is_qiskit_circuit(returned):
        raise ValueError(f"{name} applies gates and returns a circuit. Pass both in one list.")
    if isinstance(returned, list | tuple) and len(returned) > len(queued):
        listed = {id(op) for op in returned if isinstance(op, Operator)}
        if listed.issuperset(map(id, queued)):
            raise ValueError(
                f"{name} returns {len(returned)} gates, but applies only {len(queued)} of them. "
                "Pass the list itself, or apply the others with qml.apply."
            )
    return queued


def _flattened(circuit: Any, name: str) -> Iterator[Any]:
    if not is_postselection(circuit):
        refuse_non_unitary(circuit)
    if isinstance(circuit, Operator | QuantumScript):
        QueuingManager.remove(circuit)
    if isinstance(circuit, MeasurementValue):  # what qml.measure returns
        yield from _flattened(circuit.measurements, name)
    elif isinstance(circuit, Operator) or is_quimb_state(circuit) or is_qiskit_circuit(circuit):
        yield circuit
    elif _is_circuit(circuit):
        for part in circuit:
            yield from _flattened(part, name)
    else:
        raise TypeError(
            f"{name} must hold operators only; got {type(circuit).__name__}.{_hint(circuit)}"
        )


def list_parts(circuit: Any, name: str = _STATE_PREP) -> tuple[Any, ...]:
    """The circuit's operators and its Qiskit or quimb objects, which can be read many times."""
    if not _is_circuit(circuit):
        if not callable(circuit) or isinstance(circuit, qml.QNode | type):
            raise TypeError(
                f"{name} must be a quantum function without arguments, an operator or a tape; "
                f"got {type(circuit).__name__}.{_hint(circuit)}"
            )
        circuit = _call(circuit, name)
    return tuple(_flattened(circuit, name))


def record(circuit: Any, name: str = _STATE_PREP) -> Gates:
    """The operations of a quantum function, an operator, a tape, a list or a Qiskit circuit.

    They are taken out of the QNode being recorded, if any: the template will apply them.
    """
    return read_circuit(circuit, name)[0]


def read_circuit(
    circuit: Any, name: str = _STATE_PREP, may_postselect: bool = False
) -> tuple[Gates, Layout | None]:
    """As :func:`record`, with the layout of its widest Qiskit or quimb object, if any."""
    gates: list[Operator] = []
    layouts: list[Layout] = []
    for part in list_parts(circuit, name):
        if isinstance(part, Operator):
            gates += with_work_wires(part)
        elif is_quimb_state(part):
            gates += with_work_wires(from_quimb(part))
            layouts.append(Layout(tuple(range(part.L)), little_endian=False))
        else:
            read, declared = qiskit_gates(part, name, from_zero=name == _STATE_PREP and not gates)
            gates += read
            layouts.append(declared)
    if not may_postselect:
        refuse_non_unitary(next(filter(is_postselection, gates), None))
    layout = max(layouts, key=lambda each: (len(each.qubits), each.qubits), default=None)
    layout = layout and replace(layout, touched=frozenset(wires_of(gates)))
    return resolve_allocations(tuple(gates), "allocated"), layout
