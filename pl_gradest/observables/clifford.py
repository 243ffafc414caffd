"""A Clifford circuit that turns commuting Pauli words into products of Z."""

from collections.abc import Collection, Sequence
from functools import reduce
from operator import or_

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.pauli import PauliWord

from pl_gradest.gates import Wire, positions_of
from pl_gradest.observables.paulis import Letters, bit_columns


def to_z_basis(letter: str, wire: Wire) -> list[Operator]:
    """The basis change that turns a Pauli letter into Z."""
    if letter == "Z":
        return []
    return [qml.H(wire) if letter == "X" else qml.RX(np.pi / 2, wire)]


class Diagonaliser:
    """After the circuit, word j is ``signs[j]`` times Z on the wires marked in ``supports[j]``.

    Wires are positions below ``num_wires``.
    """

    def __init__(self, words: Sequence[Letters], num_wires: int) -> None:
        # A column is an integer with a bit for each word.
        self._x, self._z = (dict(sorted(columns.items())) for columns in bit_columns(words))
        self._shape, self._negative = (len(words), num_wires), 0
        self._steps: list[tuple[str, tuple[int, ...]]] = []
        # Where all words have the same letter, one gate on that wire will do.
        for wire, x in self._x.items():
            if x and self._z[wire] in (0, x):
                self._rotate_to_z(wire, is_y=self._z[wire] != 0)
        row = 0
        while later := reduce(or_, self._x.values(), 0) >> row:
            row += (later & -later).bit_length() - 1
            pivot, *targets = (wire for wire, x in self._x.items() if x >> row & 1)
            for target in targets:
                self._cnot(pivot, target)
            self._rotate_to_z(pivot, is_y=self._z[pivot] >> row & 1 == 1)
            row += 1

    def _cnot(self, control: int, target: int) -> None:
        x, z = self._x, self._z
        self._negative ^= x[control] & z[target] & ~(x[target] ^ z[control])
        x[target] ^= x[control]
        z[control] ^= z[target]
        self._steps.append(("CNOT", (control, target)))

    def _rotate_to_z(self, wire: int, is_y: bool) -> None:
        x, z = self._x[wire], self._z[wire]
        if is_y:  # RX(pi/2) takes Y to Z, and Z to -Y
            self._negative ^= z & ~x
            self._x[wire] = x ^ z
        else:
            self._negative ^= x & z
            self._x[wire], self._z[wire] = z, x
        self._steps.append(("Y" if is_y else "X", (wire,)))

    def isolate(self) -> list[int]:
        """Go on until each word is Z on a wire of its own, and return those wires.

        No word may be a product of the others.
        """
        pivots: list[int] = []
        for row in range(self._shape[0]):
            support = [wire for wire, z in self._z.items() if z >> row & 1]
            pivots.append(next(wire for wire in reversed(support) if wire not in pivots))
            for wire in support:
                if wire != pivots[-1]:
                    self._cnot(wire, pivots[-1])
        return pivots

    def _unpacked(self, columns: Collection[int]) -> NDArray[np.uint8]:
        count = self._shape[0]
        packed = b"".join(column.to_bytes(count // 8 + 1, "little") for column in columns)
        rows = np.frombuffer(packed, np.uint8).reshape(len(columns), count // 8 + 1)
        return np.unpackbits(rows, axis=1, count=count, bitorder="little")

    @property
    def succeeded(self) -> bool:
        """Whether every word has become a product of Z, as they do if they commute."""
        return not any(self._x.values())

    @property
    def supports(self) -> NDArray[np.bool_]:
        """The wires of each word's product of Z, as Booleans of shape (words, wires)."""
        supports = np.zeros(self._shape, dtype=bool)
        supports[:, list(self._z)] = self._unpacked(self._z.values()).T
        return supports

    @property
    def signs(self) -> list[int]:
        """The sign, 1 or -1, of the product of Z that each word becomes."""
        return np.where(self._unpacked([self._negative])[0], -1, 1).tolist()

    def gates(self, wires: Sequence[Wire]) -> list[Operator]:
        """The circuit, on these labels."""
        gates = []
        for name, positions in self._steps:
            labels = [wires[position] for position in positions]
            gates += [qml.CNOT(labels)] if name == "CNOT" else to_z_basis(name, labels[0])
        return gates


def onto_own_wires(words: Sequence[PauliWord]) -> tuple[list[Operator], list[Wire]]:
    """Map independent, commuting words to +Z on one wire each. Return the gates and wires."""
    labels = list({wire: None for word in words for wire in word})
    positions = positions_of(labels)
    diagonaliser = Diagonaliser([word.map_wires(positions) for word in words], len(labels))
    wires = [labels[pivot] for pivot in diagonaliser.isolate()]
    flips = [qml.X(w) for w, sign in zip(wires, diagonaliser.signs, strict=True) if sign < 0]
    return [*diagonaliser.gates(labels), *flips], wires
