"""Gates on one index register, whose first wire is its most significant bit."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_gradest.gates import Gates, Wire, lower
from pl_gradest.planning.schedules.gradient import CircuitLayout
from pl_gradest.planning.windows import UNIFORM, Taps


def split_registers(wires: Sequence[Wire], widths: Sequence[int]) -> list[list[Wire]]:
    """The last wires, cut into registers of these widths."""
    remaining = iter(wires[len(wires) - sum(widths) :])
    return [list(islice(remaining, width)) for width in widths]


def registers_of(circuit: CircuitLayout, wires: Sequence[Wire]) -> list[list[Wire]]:
    """The last wires, cut into the circuit's registers."""
    return split_registers(wires, [register.bits for register in circuit.registers])


def place_values(register: Sequence[Wire]) -> Iterator[tuple[int, Wire]]:
    """Each wire with the value of its bit."""
    return ((1 << bit, wire) for bit, wire in enumerate(reversed(register)))


def linear_phase(slope: float, register: Sequence[Wire]) -> list[Operator]:
    """Multiply by exp(i slope k), where k counts from the middle of the register."""
    return [qml.RZ(slope * value, wire) for value, wire in place_values(register)]


def coupling(step: float, register: Sequence[Wire], wire: Wire) -> list[Operator]:
    """exp(-i y Z) on ``wire``, where y is ``step`` times k, counted from the register's middle."""
    return [qml.IsingZZ(-step * value, [bit, wire]) for value, bit in place_values(register)]


def window_state(taps: Taps, register: Sequence[Wire]) -> Gates:
    """Prepare a cosine-sum window, up to a phase: its few taps, then a Fourier transform."""
    if taps == UNIFORM:
        return tuple(qml.H(wire) for wire in register)
    size, reach = 2 ** len(register), len(taps) - 1
    low = register[-(2 * reach).bit_length() :]
    side = np.array(taps[1:]) / math.sqrt(2)
    spectrum = np.concatenate([side[::-1], taps[:1], side, np.zeros(2 ** len(low) - 2 * reach - 1)])
    return lower(
        [
            qml.StatePrep(spectrum, low, normalize=True),
            *linear_phase(-math.pi * (size - 1) / size, low),
            qml.QFT(register),
            *linear_phase(-2 * math.pi * reach / size, register),
        ]
    )
