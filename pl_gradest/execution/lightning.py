"""Hand a long circuit to lightning, with as little Python as possible for each gate."""

from functools import cached_property
from typing import Any

import pennylane as qml
from pennylane.devices import Device, ExecutionConfig
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pl_gradest.gates import distinct, map_distinct


class _NumberedTape(QuantumScript):
    """A tape known to be on the wires 0, 1, 2, ..., which spares lightning a pass over it."""

    def map_to_standard_wires(self) -> QuantumScript:
        return self


class _CNOT(qml.CNOT):
    """PennyLane's own joins its wires anew at every use, which takes a third of a small kernel."""

    has_sparse_matrix = False
    wires = cached_property(qml.CNOT.wires.fget)


def _quick(gate: Operator) -> Operator:
    return _CNOT(gate.wires) if type(gate) is qml.CNOT else gate


def run_on_lightning(tape: QuantumScript, width: int, device: Device) -> Any:
    """Execute plain gates on the first ``width`` wires. One gate of each kind is preprocessed."""
    kinds = {(gate.name, len(gate.wires)): gate for gate in distinct(tape.operations)}
    sample = tape.copy(operations=list(kinds.values()))
    config = device.setup_execution_config(ExecutionConfig(), sample)
    processed, _ = device.preprocess_transforms(config)([sample])
    if len(processed) != 1 or processed[0].operations != sample.operations:
        return qml.execute([tape], device, diff_method=None, cache=False)[0]
    gates = map_distinct(_quick, tape.operations)
    numbered = _NumberedTape(gates, tape.measurements, tape.shots, trainable_params=[])
    numbered.wires = qml.wires.Wires(range(width))
    return device.execute((numbered,), config)[0]
