"""Lists of gates, and their wires."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from pennylane.operation import Operator
from pennylane.queuing import QueuingManager

from pl_gradest import limits

Gates = tuple[Operator, ...]
Wire = Any
"""A label of any hashable type, or a position in a list of labels."""


def wires_of(gates: Iterable[Operator]) -> list[Wire]:
    """Every wire that the gates or their decompositions may touch, in order of appearance."""
    wires: dict[Wire, None] = {}
    for gate in gates:
        wires.update(dict.fromkeys(gate.wires))
        wires.update(dict.fromkeys(gate.hyperparameters.get("work_wires") or ()))
    return list(wires)


def positions_of(labels: Sequence[Wire]) -> dict[Wire, int]:
    """Map each wire label to its index in ``labels``."""
    return {label: position for position, label in enumerate(labels)}


def distinct(gates: Iterable[Operator]) -> list[Operator]:
    """List each gate object once. A long circuit repeats a few objects many times."""
    return list({id(gate): gate for gate in gates}.values())


def map_distinct(function: Callable[[Operator], Operator], gates: Sequence[Operator]) -> Gates:
    """Apply ``function`` to every gate, calling it only once for an object that recurs."""
    images = {id(gate): function(gate) for gate in distinct(gates)}
    return tuple(images[id(gate)] for gate in gates)


@QueuingManager.stop_recording()
def relabel(gates: Sequence[Operator], wire_map: Mapping[Wire, Wire]) -> Gates:
    """Move the gates to the wires that ``wire_map`` gives. Only gates that move are copied."""
    moved = {old for old, new in wire_map.items() if old != new}
    if not moved:
        return tuple(gates)
    return map_distinct(
        lambda g: g if moved.isdisjoint(wires_of([g])) else g.map_wires(wire_map), gates
    )


def free_wires(taken: Iterable[Wire], count: int) -> list[int]:
    """The ``count`` smallest integer labels that are not taken."""
    used = set(taken)
    return list(itertools.islice((w for w in itertools.count() if w not in used), count))


def check_gate_count(count: int, name: str) -> None:
    """Refuse a circuit of so many gates, before they are listed."""
    if count > limits.MAX_GATES:
        raise ValueError(
            f"{name} unrolls to {count:,} gates, and the limit is {limits.MAX_GATES:.0e}. Shorten "
            "its loops and powers. To price it, give compare or resources its cost as state_prep."
        )
