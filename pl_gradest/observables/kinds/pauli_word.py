"""A Pauli word as an involution: T turns each letter into Z, and puts their parity on one wire."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import pennylane as qml
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord

from pl_gradest.gates import Wire
from pl_gradest.observables.clifford import to_z_basis
from pl_gradest.observables.forms import canonical
from pl_gradest.observables.kinds.involution import Involution, OutcomeDecoder, Spelling


@dataclass(frozen=True)
class PauliInvolution(Involution):
    """A Pauli word, one of ``letters`` on each wire."""

    letters: str

    @classmethod
    def of(cls, word: Mapping[Wire, str]) -> Self:
        """The involution of a word other than the identity."""
        wires = canonical(word)
        return cls(wires, "".join(word[wire] for wire in wires))

    @classmethod
    def of_letters(cls, wires: Sequence[Wire], letters: str) -> Self:
        """Make the involution from one letter for each wire, leaving out the wires with ``I``."""
        own = tuple(wire for wire, letter in zip(wires, letters, strict=True) if letter != "I")
        return cls(own, letters.replace("I", ""))

    @property
    def word(self) -> PauliWord:
        """The same Pauli word as PennyLane's ``PauliWord``."""
        return PauliWord(dict(zip(self.wires, self.letters, strict=True)))

    @property
    def rough_gates(self) -> int:
        return 2 * len(self.letters) - self.letters.count("Z") - 1

    def terms(self) -> PauliSentence:
        return PauliSentence({self.word: 1.0})

    def spelled_terms(self, whole_projectors: bool) -> tuple[Sequence[Spelling], Iterable[float]]:
        return [(self.wires, self.letters)], [1.0]

    def stabilisers(self) -> tuple[Spelling, ...]:
        return ((self.wires, self.letters),)

    def decoder(self, bits: tuple[Any, ...], signs: tuple[int, ...]) -> OutcomeDecoder:
        return OutcomeDecoder(bits[0], signs[0])

    def _rotation(self, ancillas: Sequence[Wire]) -> tuple[list[Operator], Wire]:
        letters = zip(self.letters, self.wires, strict=True)
        gates = [gate for letter, wire in letters for gate in to_z_basis(letter, wire)]
        return gates + [qml.CNOT(pair) for pair in pairwise(self.wires)], self.wires[-1]
