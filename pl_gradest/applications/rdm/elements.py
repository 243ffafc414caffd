"""Write each element of a fermionic RDM as a weighted sum of expectation values of involutions.

Let Z_p = 1 - 2 n_p be the parity of mode p, and W the Pauli word that is the product of
a_p + a_p^dagger over the element's ladder operators. Then the element's operator is

    W * product over its modes p of (1 +- Z_p) / 2,

with the sign - where p must be occupied. Multiplying out every factor gives Pauli words. In the
form with *sectors*, the parities of the moving modes relative to the first of them stay as a
projector, so that the sectors of one word exclude one another. See ``docs/theory/rdm.md``.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pennylane.fermi import FermiA, FermiC
from pennylane.pauli import PauliSentence
from scipy import sparse

from pl_gradest.applications.rdm.request import MAPPINGS, RDMRequest
from pl_gradest.bits import pauli_masks
from pl_gradest.gates import Wire, positions_of
from pl_gradest.observables.forms import canonical
from pl_gradest.observables.kinds.involution import Involution
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.kinds.sector import SectorInvolution
from pl_gradest.observables.reading import Observables


class Word(NamedTuple):
    """``factor`` times X on the qubits of the bit mask ``x``, times Z on those of ``z``."""

    x: int = 0
    z: int = 0
    factor: complex = 1

    @classmethod
    def largest_of(cls, sentence: PauliSentence) -> "Word":
        """The term of a sentence that is one word but for rounding."""
        word, factor = max(sentence.items(), key=lambda term: abs(term[1]))
        x, z = pauli_masks((int(qubit), letter) for qubit, letter in word.items())
        return cls(x, z, complex(factor) * 1j ** (x & z).bit_count())

    def __matmul__(self, other: "Word") -> "Word":
        sign = -1 if (self.z & other.x).bit_count() % 2 else 1
        return Word(self.x ^ other.x, self.z ^ other.z, sign * self.factor * other.factor)

    @property
    def weight(self) -> complex:
        """The factor of the Hermitian word, which has Y where this has XZ."""
        return self.factor * (1, -1j, -1, 1j)[(self.x & self.z).bit_count() % 4]

    def letter(self, qubit: int) -> str:
        """Return the Hermitian word's Pauli letter on a qubit."""
        return "IXZY"[(self.x >> qubit & 1) + 2 * (self.z >> qubit & 1)]


class Encoding:
    """For each mode, the words of ``a + a^dagger`` and of ``1 - 2 a^dagger a``."""

    def __init__(self, num_modes: int, mapping: str) -> None:
        self._flips: list[Word] = []
        self.parities: list[int] = []
        """For each mode, the qubits whose parity is its occupation, as a bit mask."""
        for mode in range(num_modes):
            up, down = (MAPPINGS[mapping](op(mode), num_modes) for op in (FermiC, FermiA))
            self._flips.append(Word.largest_of(up + down))
            parity = self._flips[-1] @ Word.largest_of(up - down)
            assert (parity.x, parity.factor) == (0, 1)
            self.parities.append(parity.z)

    def flipping(self, modes: Iterable[int]) -> Word:
        """Return the product of a_p + a_p^dagger over these modes, as a Pauli word."""
        product = Word()
        for mode in modes:
            product @= self._flips[mode]
        return product


class _Mean(NamedTuple):
    """A word, in the sector where the bit masks ``parities`` read ``value`` if there are any."""

    x: int
    z: int
    parities: tuple[int, ...]
    value: int

    def involution(self, wires: Sequence[Wire], order: Sequence[int]) -> Involution:
        """Make the involution, with qubit q on ``wires[q]`` and the qubits in this order."""
        word, support = Word(self.x, self.z), self.x | self.z
        for parity in self.parities:
            support |= parity
        qubits = [qubit for qubit in order if support >> qubit & 1]
        own, letters = tuple(wires[q] for q in qubits), "".join(map(word.letter, qubits))
        if not self.parities:
            return PauliInvolution(own, letters)
        places = (tuple(n for n, q in enumerate(qubits) if p >> q & 1) for p in self.parities)
        return SectorInvolution(own, letters, tuple(places), self.value)


class Elements(NamedTuple):
    """The elements with ascending indices, order by order, and the kind of each mean."""

    observables: Observables
    moved: NDArray[np.intp]
    """For each mean, how many fermions it moves."""
    spectators: NDArray[np.intp]
    """For each mean, how many parities of spectator modes it is multiplied by."""


def _terms(
    encoding: Encoding, word: Word, created: set[int], annihilated: set[int], sectors: bool
) -> Iterator[tuple[_Mean, complex, int]]:
    """The means of an element, each with its weight and its number of spectator parities."""
    moving = sorted(created ^ annihilated)
    parities, value = [], 0
    if sectors:
        for mode in moving[1:]:
            parities.append(encoding.parities[moving[0]] ^ encoding.parities[mode])
            value = 2 * value + ((mode in created) != (moving[0] in created))
    terms = [(word.z, word.factor, 0)]
    for mode in [*(moving[:1] if sectors else moving), *sorted(created & annihilated)]:
        sign, spectates = -1 if mode in annihilated else 1, mode not in moving
        terms += [(z ^ encoding.parities[mode], sign * f, n + spectates) for z, f, n in terms]
    for z, factor, spectators in terms:
        weight = Word(word.x, z, factor).weight / len(terms)
        yield _Mean(word.x, z, tuple(parities), value), weight, spectators


def list_elements(request: RDMRequest, wires: Sequence[Wire], sectors: bool) -> Elements:
    """The elements on these wires, in sectors or in words. What the symmetries forbid is zero."""
    encoding, symmetries = Encoding(request.num_modes, request.mapping), request.symmetries
    columns: dict[_Mean, int] = {}
    kinds: list[tuple[int, int]] = []
    offsets: list[complex] = []
    places, weights, starts = [], [], [0]
    for order in range(1, min(request.k, request.num_modes) + 1):
        subsets = [
            (set(modes), encoding.flipping(modes))
            for modes in combinations(range(request.num_modes), order)
        ]
        for created, left in subsets:
            for annihilated, right in subsets:
                offsets.append(0)
                to, away = created - annihilated, annihilated - created
                if symmetries.balanced(symmetries.total(to), symmetries.total(away)):
                    terms = _terms(encoding, left @ right, created, annihilated, sectors)
                    for mean, weight, spectators in terms:
                        if not (mean.x or mean.z):
                            offsets[-1] = weight
                        elif weight.real or not symmetries.real:
                            if mean not in columns:
                                columns[mean] = len(kinds)
                                kinds.append((len(to), spectators))
                            places.append(columns[mean])
                            weights.append(weight)
                starts.append(len(places))
    numbers, constants = np.array(weights, dtype=complex), np.array(offsets, dtype=complex)
    if not numbers.imag.any():
        numbers, constants = numbers.real.copy(), constants.real.copy()
    matrix = sparse.csr_array((numbers, places, starts), shape=(len(offsets), len(columns)))
    matrix.sort_indices()
    qubits = [*map(positions_of(wires).__getitem__, canonical(wires))]
    involutions = tuple(mean.involution(wires, qubits) for mean in columns)
    return Elements(Observables(involutions, constants, matrix), *np.array(kinds).T)
