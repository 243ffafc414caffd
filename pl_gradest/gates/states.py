"""State vectors and diagonal phases as multiplexed rotations (quant-ph/0407010).

The unitary is that of ``qml.MottonenStatePreparation``, which drops phases under 1e-8 and loses
half the digits of an angle near pi.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operator
from scipy import sparse

from pl_gradest.gates.lists import Wire

_Angles = NDArray[np.float64]

# What qml.MottonenStatePreparation allows.
_NORM_TOLERANCE = 1e-3


def walsh_transform(values: NDArray[Any]) -> NDArray[Any]:
    """Expand a diagonal of length 2^n in products of Pauli Z, and return the 2^n coefficients."""
    size = len(values)
    for bit in range(size.bit_length() - 1):
        low, high = values.reshape(-1, 2, 1 << bit).swapaxes(0, 1)
        values = np.stack([low + high, low - high], axis=1) / 2
    return values.reshape(size)


def unit_vector(op: Operator) -> NDArray[Any]:
    """The amplitudes of a constant state preparation, with norm 1 to rounding."""
    (state,) = op.data
    state = state.toarray().ravel() if sparse.issparse(state) else np.asarray(state)
    state = state.astype(np.result_type(state, float), copy=False)
    norm = np.linalg.norm(state)
    if not abs(norm - 1) <= _NORM_TOLERANCE:
        raise ValueError(
            f"The vector of {op.name} has norm {norm:.6g}, not 1. Pass it normalize=True."
        )
    return state if abs(norm - 1) < 1e-14 else state / norm


def _magnitude_angles(sizes: _Angles) -> list[_Angles]:
    """For each wire, its RY angle for every value of the wires before it."""
    layers = []
    while len(sizes) > 1:
        layers.append(2 * np.arctan2(sizes[1::2], sizes[::2]))
        sizes = np.hypot(sizes[::2], sizes[1::2])
    return layers[::-1]


def _phase_angles(phases: _Angles) -> list[_Angles]:
    """Return the RZ angles in the same layout. They give the phases up to their mean."""
    layers = []
    while len(phases) > 1:
        layers.append(phases[1::2] - phases[::2])
        phases = (phases[::2] + phases[1::2]) / 2
    return layers[::-1]


def _gray_walk(angles: _Angles) -> tuple[_Angles, NDArray[np.int64]]:
    """Return a multiplexer's angles in Gray-code order, and bit masks of the CNOTs around them."""
    if not angles.any():
        return angles[:0], np.zeros(1, dtype=np.int64)
    codes = np.arange(len(angles)) ^ np.arange(len(angles)) >> 1
    thetas = walsh_transform(angles)[codes]
    kept = np.abs(thetas) > np.finfo(float).eps
    path = np.pad(codes[kept], 1)
    return thetas[kept], path[1:] ^ path[:-1]


def _multiplexers(
    rotation: type[Operator], layers: Sequence[_Angles], wires: Sequence[Wire]
) -> Iterator[Operator]:
    for level, angles in enumerate(layers):
        target = qml.wires.Wires([wires[level]])
        flips = [qml.CNOT([wires[place], wires[level]]) for place in reversed(range(level))]
        thetas, masks = (array.tolist() for array in _gray_walk(angles))
        for step, mask in enumerate(masks):
            yield from (flips[bit] for bit in range(mask.bit_length()) if mask >> bit & 1)
            if step < len(thetas):
                yield rotation(thetas[step], target)


def diagonal_gates(phases: _Angles, wires: Sequence[Wire]) -> list[Operator]:
    """RZ, CNOT and a global phase, which multiply each basis state by exp(i phase)."""
    return [*_multiplexers(qml.RZ, _phase_angles(phases), wires), qml.GlobalPhase(-phases.mean())]


def state_gates(state: NDArray[Any], wires: Sequence[Wire]) -> list[Operator]:
    """RY, RZ, CNOT and a global phase, which take zero to this unit vector."""
    gates = list(_multiplexers(qml.RY, _magnitude_angles(np.abs(state)), wires))
    phases = np.angle(state)
    return gates + diagonal_gates(phases, wires) if phases.any() else gates


def count_state_gates(state: NDArray[Any]) -> int:
    """How many rotations and CNOTs :func:`state_gates` gives, without building them."""
    walks = map(_gray_walk, _magnitude_angles(np.abs(state)) + _phase_angles(np.angle(state)))
    return sum(len(thetas) + int(np.bitwise_count(masks).sum()) for thetas, masks in walks)
