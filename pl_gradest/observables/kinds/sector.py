"""A Pauli word on one sector of some parities, as an involution.

A *sector* is the subspace on which some products of Z have given signs. The real and imaginary
parts of an element of a density matrix, or of a fermionic RDM, have this form.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord

from pl_gradest.arrays import Floats
from pl_gradest.gates import Wire
from pl_gradest.observables.clifford import onto_own_wires
from pl_gradest.observables.kinds.involution import Involution, OutcomeDecoder, Spelling, spell


@dataclass(frozen=True)
class SectorInvolution(Involution):
    """A Pauli word V where some parities read ``value``, and X on the ancilla elsewhere.

    Its mean is that of the projector on that sector, times V.
    """

    letters: str
    """Those of V, one for every wire. At least one is X or Y, and some may be ``I``."""
    parities: tuple[tuple[int, ...], ...]
    """Independent products of Z that commute with V, each as places in ``wires``."""
    value: int
    """One bit for each parity, the first most significant."""

    @property
    def num_ancillas(self) -> int:
        return 1

    @property
    def rough_gates(self) -> int:
        return 3 + 2 * (len(self.letters) - self.letters.count("I")) + sum(map(len, self.parities))

    @property
    def family_key(self) -> Hashable:
        """Sectors of one key differ only in ``value``, so they exclude one another."""
        return self.wires, self.letters, self.parities

    @property
    def word(self) -> PauliWord:
        """The Pauli word V."""
        return PauliWord(dict(zip(self.wires, self.letters, strict=True)))

    @property
    def parity_wires(self) -> tuple[tuple[Wire, ...], ...]:
        """The wires of each parity."""
        return tuple(tuple(self.wires[place] for place in parity) for parity in self.parities)

    @property
    def bits(self) -> list[int]:
        """The value, 0 or 1, that each parity has in the sector."""
        return [self.value >> bit & 1 for bit in reversed(range(len(self.parities)))]

    def terms(self) -> PauliSentence:
        product = PauliSentence({self.word: 1.0})
        for parity, bit in zip(parity_words(self.parity_wires), self.bits, strict=True):
            product = product @ PauliSentence({PauliWord({}): 0.5, parity: 0.5 - bit})
        return PauliSentence({word: complex(value).real for word, value in product.items()})

    def spelled_terms(self, whole_projectors: bool) -> tuple[Sequence[Spelling], Iterable[float]]:
        words, signs = _sector_words(self.wires, self.letters, self.parities)
        odd = np.bitwise_count(np.arange(len(words)) & self.value) % 2
        return words, (np.where(odd, -signs, signs) / len(words)).tolist()

    @property
    def is_binary(self) -> bool:
        return False

    def stabilisers(self) -> tuple[Spelling, ...]:
        return (spell(self.word), *((wires, "Z" * len(wires)) for wires in self.parity_wires))

    def decoder(self, bits: tuple[Any, ...], signs: tuple[int, ...]) -> OutcomeDecoder:
        expected = (bit ^ (sign < 0) for bit, sign in zip(self.bits, signs[1:], strict=True))
        return OutcomeDecoder(bits[0], signs[0], None, bits[1:], tuple(expected))

    def _rotation(self, ancillas: Sequence[Wire]) -> tuple[list[Operator], Wire]:
        gates, (*selector, wire) = onto_own_wires([*parity_words(self.parity_wires), self.word])
        copy = qml.MultiControlledX([*selector, wire, ancillas[0]], control_values=[*self.bits, 1])
        return [*gates, qml.H(ancillas[0]), qml.CNOT([ancillas[0], wire]), copy], ancillas[0]


def parity_words(parities: Iterable[Iterable[Wire]]) -> list[PauliWord]:
    """The product of Z on each list of wires."""
    return [PauliWord(dict.fromkeys(wires, "Z")) for wires in parities]


@lru_cache(maxsize=4096)
def _sector_words(
    wires: tuple[int, ...], letters: str, parities: tuple[tuple[int, ...], ...]
) -> tuple[list[Spelling], Floats]:
    """V times each product of the parities, with its sign. All sectors of a family share these."""
    products = [(PauliWord(dict(zip(wires, letters, strict=True))), 1.0)]
    for parity in reversed(parity_words([wires[place] for place in own] for own in parities)):
        products += [
            (product, sign * complex(phase).real)
            for factor, sign in products
            for product, phase in (factor @ parity).items()
        ]
    return [spell(each) for each, _ in products], np.array([sign for _, sign in products])
