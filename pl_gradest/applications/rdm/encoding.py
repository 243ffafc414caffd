"""The Pauli words that stand for fermionic modes, under each of PennyLane's mappings."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import pennylane as qml
from pennylane.fermi import FermiA, FermiC
from pennylane.pauli import PauliSentence

_MAPPINGS: dict[str, Callable[[Any, int], PauliSentence]] = {
    "jordan_wigner": lambda op, _: qml.jordan_wigner(op, ps=True),
    "bravyi_kitaev": lambda op, modes: qml.bravyi_kitaev(op, modes, ps=True),
    "parity": lambda op, modes: qml.parity_transform(op, modes, ps=True),
}


def check_mapping(mapping: Any) -> None:
    """Refuse an unknown name."""
    if not isinstance(mapping, str) or mapping not in _MAPPINGS:
        raise ValueError(f"mapping must be one of {tuple(_MAPPINGS)}, got {mapping!r}.")


class Word(NamedTuple):
    """``factor`` times X on the qubits of the bit mask ``x``, times Z on those of ``z``."""

    x: int = 0
    z: int = 0
    factor: complex = 1

    @classmethod
    def largest_of(cls, sentence: PauliSentence) -> "Word":
        """The term of a sentence that is one word but for rounding."""
        word, factor = max(sentence.items(), key=lambda term: abs(term[1]))
        x, z = (sum(1 << int(q) for q in word if word[q] != other) for other in "ZX")
        return cls(x, z, complex(factor) * 1j ** (x & z).bit_count())

    def __matmul__(self, other: "Word") -> "Word":
        sign = -1 if (self.z & other.x).bit_count() % 2 else 1
        return Word(self.x ^ other.x, self.z ^ other.z, sign * self.factor * other.factor)

    @property
    def weight(self) -> complex:
        """The factor of the Hermitian word, which has Y where this has XZ."""
        return self.factor * (1, -1j, -1, 1j)[(self.x & self.z).bit_count() % 4]

    def letter(self, qubit: int) -> str:
        """That word's letter on a qubit."""
        return "IXZY"[(self.x >> qubit & 1) + 2 * (self.z >> qubit & 1)]


class Encoding:
    """For each mode, the words of ``a + a^dagger`` and of ``1 - 2 a^dagger a``."""

    def __init__(self, num_modes: int, mapping: str) -> None:
        self._flips: list[Word] = []
        self.parities: list[int] = []
        """For each mode, the qubits whose parity is its occupation, as a bit mask."""
        for mode in range(num_modes):
            up, down = (_MAPPINGS[mapping](op(mode), num_modes) for op in (FermiC, FermiA))
            self._flips.append(Word.largest_of(up + down))
            parity = self._flips[-1] @ Word.largest_of(up - down)
            assert (parity.x, parity.factor) == (0, 1)
            self.parities.append(parity.z)

    def flipping(self, modes: Iterable[int]) -> Word:
        """What these modes' ladder operators do to any state that they do not annihilate."""
        product = Word()
        for mode in modes:
            product @= self._flips[mode]
        return product
