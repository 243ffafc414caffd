"""A long sum of Pauli words as one involution, by a linear combination of unitaries.

PREP puts the square roots of the weights' moduli on an index register, and SELECT copies the signed
outcome of the indexed word onto a flag. The flag's Z then has the mean of the sum.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence

from pl_gradest.gates import Gates, Wire, cancel, invert
from pl_gradest.observables.kinds.involution import Involution, Spelling
from pl_gradest.observables.kinds.pauli_word import PauliInvolution


@dataclass(frozen=True)
class SumInvolution(Involution):
    """A sum of Pauli words whose ``weights`` have absolute sum 1, as PREP^-1 SELECT PREP.

    Each word has a letter, perhaps ``I``, for every wire.
    """

    words: tuple[str, ...]
    weights: tuple[float, ...]

    @property
    def num_ancillas(self) -> int:
        return 1 + (len(self.words) - 1).bit_length()

    @property
    def rough_gates(self) -> int:
        return sum(4 + 3 * (len(word) - word.count("I")) for word in self.words)

    def parts(self) -> Iterator[tuple[PauliInvolution, float]]:
        """Each word, with its weight."""
        for word, weight in zip(self.words, self.weights, strict=True):
            yield PauliInvolution.of_letters(self.wires, word), weight

    def terms(self) -> PauliSentence:
        return PauliSentence({part.word: weight for part, weight in self.parts()})

    def spelled_terms(self, whole_projectors: bool) -> tuple[Sequence[Spelling], Iterable[float]]:
        return [(part.wires, part.letters) for part, _ in self.parts()], self.weights

    @property
    def num_summands(self) -> int:
        return len(self.words)

    def summands(self) -> dict[Involution, float]:
        return dict(self.parts())

    def prep_angles(self) -> list[NDArray[np.float64]]:
        """PREP: for each index wire, its RY angle for every value of the wires before it."""
        levels = self.num_ancillas - 1
        masses = np.pad(np.abs(self.weights), (0, 2**levels - len(self.words)))
        halves = (np.sqrt(masses.reshape(2**level, 2, -1).sum(axis=2)) for level in range(levels))
        return [2 * np.arctan2(half[:, 1], half[:, 0]) for half in halves]

    def _rotation(self, ancillas: Sequence[Wire]) -> tuple[list[Operator], Wire]:
        flag, *index = ancillas
        first, *later = self.prep_angles()
        gates = [qml.RY(first[0], index[0])]
        gates += [qml.SelectPauliRot(a, index[:n], index[n], "Y") for n, a in enumerate(later, 1)]
        undo: Gates = ()
        for position, (part, weight) in enumerate(self.parts()):
            rotation, parity = part.rotation()
            values = [*map(int, np.binary_repr(position, len(index))), int(weight > 0)]
            gates.extend(cancel(undo + rotation))
            gates.append(qml.MultiControlledX([*index, parity, flag], control_values=values))
            undo = invert(rotation)
        return gates, flag
