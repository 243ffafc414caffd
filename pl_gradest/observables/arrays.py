"""The entries of the array-valued measurements ``qml.probs`` and ``qml.density_matrix``."""

import itertools
from collections.abc import Iterator

import numpy as np
import pennylane as qml
from pennylane.measurements import DensityMatrixMP, ProbabilityMP

from pl_gradest import limits
from pl_gradest.gates import Wire
from pl_gradest.observables import forms
from pl_gradest.observables.kinds.involution import Involution
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.kinds.projector import ProjectorInvolution
from pl_gradest.observables.kinds.sector import SectorInvolution
from pl_gradest.observables.splitting import Split, split_operator

ARRAY_VALUED = (ProbabilityMP, DensityMatrixMP)
"""The measurements whose value is an array."""

Shape = tuple[int, ...]
_Bits = tuple[int, ...]


def _probability(wires: tuple[Wire, ...], bits: _Bits) -> Split:
    if len(wires) == 1:
        return Split(0.5, {PauliInvolution(wires, "Z"): 0.5 - bits[0]})
    return Split(0.5, {ProjectorInvolution(wires, bits): -0.5})


def _element(wires: tuple[Wire, ...], row: _Bits, column: _Bits) -> Split:
    """An entry of the density matrix: |column><row| is (X ± iY) / 2 on these two basis states."""
    flipped = [place for place in range(len(wires)) if row[place] != column[place]]
    if not flipped:
        return _probability(wires, row)
    pivot = flipped[0]
    parities = tuple(
        (pivot, place) if place in flipped else (place,)
        for place in range(len(wires))
        if place != pivot
    )
    value = sum(sum(row[p] for p in parity) % 2 << n for n, parity in enumerate(parities[::-1]))

    def part(letter: str) -> Involution:
        letters = "".join(
            letter if place == pivot else "IX"[place in flipped] for place in range(len(wires))
        )
        if not parities:
            return PauliInvolution(wires, letters)
        return SectorInvolution(wires, letters, parities, value)

    return Split(0, {part("X"): 0.5, part("Y"): 0.5j if row[pivot] else -0.5j})


def _in_eigenbasis(measurement: ProbabilityMP, name: str) -> Iterator[Split]:
    wires = measurement.wires
    forms.check_dense(len(wires), name)
    gates = qml.tape.QuantumScript([qml.Identity(wires), *measurement.diagonalizing_gates()])
    for row in forms.finite(qml.matrix(gates, wire_order=wires), name):
        yield split_operator(qml.Projector(row.conj(), wires), name)


def split_entries(
    measurement: ProbabilityMP | DensityMatrixMP, name: str
) -> tuple[list[Split], Shape]:
    """The entries in row-major order, and the measurement's shape."""
    given = measurement.wires.tolist()
    if not given or measurement.mv is not None:
        raise ValueError(f"{name} names no wires. Pass them, as in qml.probs(wires=[0, 1]).")
    shape = (2 ** len(given),) * (2 if isinstance(measurement, DensityMatrixMP) else 1)
    if np.prod(shape, dtype=float) > limits.MAX_REGISTERS:
        raise ValueError(
            f"{name} has 2^{len(given) * len(shape)} entries, and a run may have "
            f"{limits.MAX_REGISTERS:,}. Measure fewer wires."
        )
    if measurement.obs is not None and measurement.diagonalizing_gates():
        return list(_in_eigenbasis(measurement, name)), shape
    wires = forms.canonical(given)
    places = [given.index(wire) for wire in wires]
    states = [
        tuple(bits[place] for place in places)
        for bits in itertools.product((0, 1), repeat=len(wires))
    ]
    if len(shape) == 1:
        return [_probability(wires, bits) for bits in states], shape
    return [_element(wires, row, column) for row in states for column in states], shape
