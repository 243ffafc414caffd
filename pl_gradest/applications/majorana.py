"""Products of ladder operators as sums of Majorana words, and those as Pauli words.

A word is a bit mask. Mode p has the operators 2p and 2p + 1, and a_p = (g_2p + i g_2p+1) / 2.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import pennylane as qml
from pennylane.fermi import FermiA, FermiC
from pennylane.pauli import PauliSentence, PauliWord

Words = dict[int, complex]

_MAPPINGS: dict[str, Callable[[Any, int], PauliSentence]] = {
    "jordan_wigner": lambda op, _: qml.jordan_wigner(op, ps=True),
    "bravyi_kitaev": lambda op, modes: qml.bravyi_kitaev(op, modes, ps=True),
    "parity": lambda op, modes: qml.parity_transform(op, modes, ps=True),
}


def check_mapping(mapping: Any) -> None:
    """Refuse an unknown name."""
    if not isinstance(mapping, str) or mapping not in _MAPPINGS:
        raise ValueError(f"mapping must be one of {tuple(_MAPPINGS)}, got {mapping!r}.")


def times_ladders(words: Words, modes: Sequence[int], creation: bool) -> Words:
    """``words`` times the creation or annihilation operator of each mode in turn."""
    for mode in modes:
        product: Words = defaultdict(complex)
        for index, factor in ((2 * mode, 0.5), (2 * mode + 1, -0.5j if creation else 0.5j)):
            for word, value in words.items():
                swaps = (word >> (index + 1)).bit_count()
                product[word ^ (1 << index)] += (-factor if swaps % 2 else factor) * value
        words = {word: value for word, value in product.items() if value}
    return words


class QubitImages:
    """The Pauli word and phase of each Majorana word, under one of PennyLane's mappings."""

    def __init__(self, num_modes: int, mapping: str) -> None:
        self._known: dict[int, tuple[PauliWord, complex]] = {0: (PauliWord({}), 1)}
        for mode in range(num_modes):
            up, down = (_MAPPINGS[mapping](op(mode), num_modes) for op in (FermiC, FermiA))
            for index, single in enumerate([up + down, 1j * (up - down)], 2 * mode):
                self._known[1 << index] = max(single.items(), key=lambda term: abs(term[1]))

    def __getitem__(self, word: int) -> tuple[PauliWord, complex]:
        if word not in self._known:
            last = 1 << (word.bit_length() - 1)
            (left, left_phase), (right, right_phase) = self[word ^ last], self[last]
            ((product, phase),) = (left @ right).items()
            self._known[word] = product, left_phase * right_phase * phase
        return self._known[word]
