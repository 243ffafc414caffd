"""A Clifford circuit that turns commuting Pauli words into products of Z."""

from collections.abc import Sequence

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.pauli import PauliWord

from pl_gradest.gates import Wire, positions_of
from pl_gradest.observables.paulis import symplectic


def to_z_basis(letter: str, wire: Wire) -> list[Operator]:
    """The basis change that turns a Pauli letter into Z."""
    if letter == "Z":
        return []
    return [qml.H(wire) if letter == "X" else qml.RX(np.pi / 2, wire)]


class Diagonaliser:
    """After the circuit, word j is ``signs[j]`` times Z on the wires marked in ``supports[j]``.

    Wires are positions below ``num_wires``.
    """

    def __init__(self, words: Sequence[PauliWord], num_wires: int) -> None:
        self._x, self._z = symplectic(words, range(num_wires))
        self._negative = np.zeros(len(words), dtype=bool)
        self._steps: list[tuple[str, tuple[int, ...]]] = []
        # Where all words have the same letter, one gate on that wire will do.
        for wire in np.flatnonzero(self._x.any(axis=0)).tolist():
            x, z = self._x[:, wire], self._z[:, wire]
            if not z.any() or (x == z).all():
                self._turn_to_z(wire, is_y=z.any())
        for row in range(len(words)):
            if flips := np.flatnonzero(self._x[row]).tolist():
                for target in flips[1:]:
                    self._cnot(flips[0], target)
                self._turn_to_z(flips[0], is_y=self._z[row, flips[0]])

    def _cnot(self, control: int, target: int) -> None:
        x, z = self._x, self._z
        self._negative ^= x[:, control] & z[:, target] & (x[:, target] == z[:, control])
        x[:, target] ^= x[:, control]
        z[:, control] ^= z[:, target]
        self._steps.append(("CNOT", (control, target)))

    def _turn_to_z(self, wire: int, is_y: bool | np.bool_) -> None:
        x, z = self._x[:, wire].copy(), self._z[:, wire].copy()
        if is_y:  # RX(pi/2) takes Y to Z, and Z to -Y
            self._negative ^= z & ~x
            self._x[:, wire] = x ^ z
        else:
            self._negative ^= x & z
            self._x[:, wire], self._z[:, wire] = z, x
        self._steps.append(("Y" if is_y else "X", (wire,)))

    def isolate(self) -> list[int]:
        """Go on until each word is Z on a wire of its own, and return those wires.

        No word may be a product of the others.
        """
        pivots: list[int] = []
        for row in self._z:
            support = np.flatnonzero(row).tolist()
            pivots.append(next(wire for wire in reversed(support) if wire not in pivots))
            for wire in support:
                if wire != pivots[-1]:
                    self._cnot(wire, pivots[-1])
        return pivots

    @property
    def supports(self) -> NDArray[np.bool_]:
        """A row for each word, and a column for each wire."""
        return self._z

    @property
    def signs(self) -> list[int]:
        """One for each word."""
        return np.where(self._negative, -1, 1).tolist()

    def gates(self, wires: Sequence[Wire]) -> list[Operator]:
        """The circuit, on these labels."""
        gates = []
        for name, positions in self._steps:
            labels = [wires[position] for position in positions]
            gates += [qml.CNOT(labels)] if name == "CNOT" else to_z_basis(name, labels[0])
        return gates


def onto_own_wires(words: Sequence[PauliWord]) -> tuple[list[Operator], list[Wire]]:
    """Gates after which each of these independent, commuting words is +Z on one wire, and those."""
    labels = list({wire: None for word in words for wire in word})
    positions = positions_of(labels)
    diagonaliser = Diagonaliser([word.map_wires(positions) for word in words], len(labels))
    wires = [labels[pivot] for pivot in diagonaliser.isolate()]
    flips = [qml.X(w) for w, sign in zip(wires, diagonaliser.signs, strict=True) if sign < 0]
    return [*diagonaliser.gates(labels), *flips], wires
