"""Give a label to each wire that a circuit borrows with ``qml.allocate``."""

import itertools

from pennylane.allocation import Allocate, Deallocate
from pennylane.operation import Operator

from pl_gradest.gates.lists import Gates, Wire, relabel, wires_of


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
