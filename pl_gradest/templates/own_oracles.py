"""Record a caller's oracle on the registers of one circuit."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pennylane.operation import Operator
from scipy import sparse

from pl_gradest.circuits.registers import registers_of
from pl_gradest.gates import Gates, Wire, record, wires_of
from pl_gradest.planning.matching import measured_means, pick_circuit, planned_values
from pl_gradest.planning.plan import Plan
from pl_gradest.planning.schedules.gradient import CircuitLayout
from pl_gradest.planning.tuned import for_any_oracle


def circuit_for_own_oracle(plan: Plan, index: int | None) -> CircuitLayout:
    """Return a circuit of the plan whose finite differences cancel the even part of any oracle."""
    circuit = pick_circuit(plan, index)
    return replace(circuit, round=for_any_oracle(circuit.round))


def recorder(
    oracle: Callable[..., Any], plan: Plan, circuit: CircuitLayout, wires: Sequence[Wire]
) -> Callable[..., Gates]:
    """Return a function that records the oracle's gates, with ``x_max`` scaled by its argument."""
    if not callable(oracle) or isinstance(oracle, Operator):
        raise TypeError("oracle must be a function of the registers and x_max, that applies gates.")
    size = planned_values(plan)
    measured = measured_means(plan, np.zeros(size), sparse.eye_array(size, format="csr"))
    registers: list[list[Wire]] = [[] for _ in range(size)]
    x_max = np.zeros(size)
    for member, register, index in zip(
        circuit.members, circuit.registers, registers_of(circuit, wires), strict=True
    ):
        registers[measured[member]], x_max[measured[member]] = index, register.span / 2
    return lambda scale, *power: record(partial(oracle, registers, scale * x_max, *power), "oracle")


def refuse_strays(gates: Sequence[Operator], known: set[Wire]) -> None:
    """Refuse an oracle that acts on wires which the caller did not name."""
    if strays := [wire for wire in wires_of(gates) if wire not in known]:
        raise ValueError(f"The oracle also acts on wires {strays}. List them in work_wires.")
