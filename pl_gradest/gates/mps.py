"""Read matrix product states, so that the emulator and the gates prepare the same state."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.allocation import Allocate, Deallocate
from pennylane.operation import Operator

WHOLE_STATES = (qml.StatePrep, qml.MPSPrep)
"""The preparations that the emulator takes without their gates."""


def state_wires(gate: Operator) -> Sequence[Any]:
    """The wires that a checked gate changes. An ``MPSPrep`` returns its work wires to zero."""
    return gate.hyperparameters["input_wires"] if type(gate) is qml.MPSPrep else gate.wires


def _bond_qubits(tensors: Sequence[Any]) -> int:
    return max(1, *((len(tensor) - 1).bit_length() for tensor in tensors[1:]))


def canonical_mps(op: Operator) -> Operator:
    """The same state in right-canonical form, with its norm left in the first tensor.

    PennyLane's gates need that form. Its own conversion skips the last site and can overflow.
    """
    wires, work_wires = state_wires(op), op.hyperparameters["work_wires"]
    if len(wires) != len(op.data) or len(work_wires or ()) < _bond_qubits(op.data):
        raise ValueError(f"MPSPrep needs {len(op.data)} wires, {_bond_qubits(op.data)} work_wires.")
    dtype = np.result_type(float, *{tensor.dtype for tensor in op.data})
    tensors = [np.asarray(tensor, dtype) for tensor in op.data]
    rows = (tensor.reshape(len(tensor), -1) for tensor in tensors[1:])
    error = max(np.abs(row @ row.conj().T - np.eye(len(row))).max() for row in rows)
    if error > 1e-6 and not op.hyperparameters["right_canonicalize"]:
        warnings.warn(
            "The tensors of MPSPrep are not right-canonical. pl_gradest prepares the state that "
            "they describe, and default.qubit may not. Pass right_canonicalize=True.",
            stacklevel=2,
        )
    for n in range(len(tensors) - 1, 0, -1) if error > 1e-12 else ():
        u, s, vh = np.linalg.svd(tensors[n].reshape(len(tensors[n]), -1), full_matrices=False)
        tensors[n] = vh.reshape(-1, *tensors[n].shape[1:])
        # Scaling by a power of two keeps the norm in range, and changes no digit.
        tensors[n - 1] = np.tensordot(tensors[n - 1], u * np.ldexp(s, -np.frexp(s[0])[1]), 1)
    if not tensors[0].any():
        raise ValueError("The tensors of MPSPrep describe a state of norm zero.")
    return qml.MPSPrep(tensors, wires, work_wires)


@qml.QueuingManager.stop_recording()
def with_work_wires(op: Operator) -> list[Operator]:
    """The operator, between the allocations of the work wires that an ``MPSPrep`` may lack."""
    if type(op) is not qml.MPSPrep or op.hyperparameters["work_wires"]:
        return [op]
    borrow = Allocate.from_num_wires(_bond_qubits(op.data), restored=True)
    whole = qml.MPSPrep(op.data, op.wires, borrow.wires, op.hyperparameters["right_canonicalize"])
    return [borrow, whole, Deallocate(borrow.wires)]
