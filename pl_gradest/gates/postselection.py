"""Make a post-selected circuit unitary, with one more wire that tells whether it failed."""

import enum
import itertools
from collections.abc import Iterator, Sequence

import pennylane as qml
from pennylane.operation import Operator
from pennylane.ops import MidMeasure

from pl_gradest.gates.lists import Gates, Wire, wires_of


class _Label(enum.Enum):
    FLAG = "flag"


FLAG = _Label.FLAG
"""The label of that wire. In a planned circuit, it is the first wire after the system's."""


def is_postselection(op: object) -> bool:
    """Whether it is a ``qml.measure`` with ``postselect``."""
    return isinstance(op, MidMeasure) and op.postselect in (0, 1)


def _increment(counter: Sequence[Wire], wire: Wire, value: int) -> Iterator[Operator]:
    """Add 1 to the counter, whose lowest bit is first, where ``wire`` holds ``value``."""
    for bit in reversed(range(len(counter))):
        yield qml.MultiControlledX([wire, *counter[: bit + 1]], [value] + [1] * bit)


@qml.QueuingManager.stop_recording()
def with_flag(gates: Gates) -> Gates:
    """Replace the post-selections by gates, after which :data:`FLAG` is 1 if any of them failed.

    A wire that is left alone keeps its outcome to the end. The failures on wires that are used
    again are counted, so that k of them take only log2(k + 1) more wires.
    """
    if not any(map(is_postselection, gates)):
        return gates
    last_use = {wire: place for place, gate in enumerate(gates) for wire in wires_of([gate])}
    labels = (label for n in itertools.count() if (label := f"failures_{n}") not in last_use)
    unitary: list[Operator] = []
    success: dict[Wire, int] = {}
    counter: list[Wire] = []
    counted = 0
    for place, gate in enumerate(gates):
        if not is_postselection(gate):
            unitary.append(gate)
            continue
        wire, value = gate.wires[0], int(gate.postselect)
        if gate.reset and value:
            unitary.append(qml.X(wire))
            value = 0
        if last_use[wire] == place:
            success[wire] = value
        else:
            counted += 1
            counter += itertools.islice(labels, counted.bit_length() - len(counter))
            unitary += _increment(counter, wire, 1 - value)
    success |= dict.fromkeys(counter, 0)
    return (*unitary, qml.X(FLAG), qml.MultiControlledX([*success, FLAG], [*success.values()]))
