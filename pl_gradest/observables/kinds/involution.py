"""The interface of an *involution*: a Hermitian unitary V = T^dagger Z_w T, for a circuit T.

Every observable is an offset plus a multiple of such a V, perhaps on ancillas that start in zero.
The mean of V is then the observable's, rescaled to [-1, 1], and exp(-i y V) is exact: T, a rotation
of the wire w, and T^dagger. A new kind needs only T, w and its Pauli terms, and a case in
``splitting.py``. The other methods have defaults, which a kind overrides to make a method cheaper.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord
from pennylane.queuing import QueuingManager

from pl_gradest.arrays import Bits, Floats
from pl_gradest.gates import Gates, Wire, lower

Spelling = tuple[tuple[Wire, ...], str]
"""A Pauli word as its wires and their letters, which is quicker to make than a ``PauliWord``."""

NAME_IN_ERRORS = "An observable"


class Cube(NamedTuple):
    """The bit strings that agree with ``value`` wherever ``mask`` has a 1."""

    mask: int
    value: int


class Event(NamedTuple):
    """Disjoint cubes, in which bit n is wire n. An involution is ``slope * (projector - 1/2)``."""

    cubes: tuple[Cube, ...]
    slope: int


class OutcomeDecoder(NamedTuple):
    """How one mean's outcome follows from the measured bits of a shot.

    It is ``sign`` times the parity of ``bits``, or their entry in ``table``. If the parities of
    ``checks`` do not read ``expected``, it is ``otherwise`` instead.
    """

    bits: tuple[int, ...]
    sign: int = 1
    table: tuple[float, ...] | None = None
    checks: tuple[tuple[int, ...], ...] = ()
    expected: tuple[int, ...] = ()
    otherwise: int = 0

    @property
    def is_parity(self) -> bool:
        """Whether it reads a Pauli word."""
        return self.table is None and not self.checks

    def outcomes(self, rows: Bits) -> Floats:
        """The outcome in each row, given that they all pass the checks."""
        chosen = rows[:, self.bits].astype(np.int64)
        if self.table is None:
            return self.sign * (1.0 - 2 * (chosen.sum(axis=1) % 2))
        return np.array(self.table)[chosen @ (1 << np.arange(len(self.bits)))[::-1]]

    def matches(self, other: "OutcomeDecoder") -> bool:
        """Whether they are equal, but for rounding."""
        if self.table is None or other.table is None or self.bits != other.bits:
            return self == other
        return np.allclose(self.table, other.table, rtol=0, atol=1e-9)


def _cubes(inside: NDArray[np.bool_], wires: Sequence[int]) -> Iterator[Cube]:
    """Cover the basis states marked ``inside`` by cubes. The first wire is the most significant."""
    for fixed in range(len(wires), 0, -1):
        both = inside[0::2] & inside[1::2]
        starts = np.flatnonzero(inside & ~np.repeat(both, 2)).astype(object)
        values = sum((starts >> (fixed - 1 - n) & 1) << wires[n] for n in range(fixed))
        mask = sum(1 << wire for wire in wires[:fixed])
        yield from (Cube(mask, value) for value in np.asarray(values).tolist())
        inside = both


def spell(word: PauliWord) -> Spelling:
    """The spelling of a word on positions, with its wires in ascending order."""
    wires = tuple(sorted(word))
    return wires, "".join(word[wire] for wire in wires)


@dataclass(frozen=True)
class Involution(ABC):
    """A Hermitian unitary on ``wires`` and :attr:`num_ancillas` more."""

    wires: tuple[Wire, ...]

    @property
    def num_ancillas(self) -> int:
        """How many ancillas T needs."""
        return 0

    @property
    @abstractmethod
    def rough_gates(self) -> int:
        """About how many passes over a state vector T takes, without building it."""

    @abstractmethod
    def terms(self) -> PauliSentence:
        """The observable that this stands for: the block of V with all ancillas at zero."""

    def diagonal(self) -> NDArray[np.float64] | None:
        """That observable's value in each basis state, if it is known to be diagonal."""
        return None

    def spelled_terms(self, whole_projectors: bool) -> tuple[Sequence[Spelling], Iterable[float]]:
        """The words of :meth:`terms`, and their weights. Common kinds have a quicker way.

        With ``whole_projectors``, a basis projector stays one word, spelled with 0 and 1.
        """
        terms = self.terms()
        return list(map(spell, terms)), [float(value.real) for value in terms.values()]

    @property
    def num_summands(self) -> int:
        """How many involutions :meth:`summands` gives."""
        return 1

    def summands(self) -> dict["Involution", float]:
        """Simpler involutions whose weighted means add up to this one's, or else itself."""
        return {self: 1.0}

    @property
    def is_diagonal(self) -> bool:
        """Whether it is a function of the bits of its wires, other than a Pauli word."""
        return self.diagonal() is not None

    @property
    def is_basis_projector(self) -> bool:
        """Whether it tells one state of the computational basis from all others."""
        return False

    @property
    def is_dense(self) -> bool:
        """Whether its eigenbasis is a matrix of a size that can be built: see :meth:`spectrum`."""
        return False

    def spectrum(self) -> tuple[Floats, NDArray[np.complex128]]:
        """If dense: numbers e and columns v, such that the observable is 1 + v diag(e) v^H."""
        raise NotImplementedError

    @property
    def is_binary(self) -> bool:
        """Whether a measurement in its own basis gives only +1 and -1."""
        table = self.diagonal()
        return table is None or bool((np.abs(np.abs(table) - 1) < 1e-13).all())

    def event(self) -> Event | None:
        """The basis states on which it takes the rarer of its values ±1, if it is of that form."""
        if (table := self.diagonal()) is None or not self.is_binary:
            return None
        sign = -1 if table.sum() >= 0 else 1
        return Event(tuple(_cubes(sign * table > 0, self.wires)), 2 * sign)

    @property
    def family_key(self) -> Hashable:
        """Involutions that share a key other than None act on sectors that exclude one another."""
        return None

    def stabilisers(self) -> tuple[Spelling, ...]:
        """Commuting Pauli words whose joint outcomes give its own; none if there are no such."""
        return tuple(((wire,), "Z") for wire in self.wires) if self.is_diagonal else ()

    @property
    def basis_key(self) -> Hashable:
        """Involutions that share this key have the same :meth:`stabilisers`."""
        return self.family_key or (self.wires if self.is_diagonal else self)

    def decoder(self, bits: tuple[Any, ...], signs: tuple[int, ...]) -> OutcomeDecoder:
        """Read its outcome, given the measured bits and the sign that give each stabiliser's."""
        table = self.diagonal()
        assert table is not None
        return OutcomeDecoder(sum(bits, ()), 1, tuple(table.tolist()))

    @abstractmethod
    def _rotation(self, ancillas: Sequence[Wire]) -> tuple[list[Operator], Wire]: ...

    def rotation(self, ancillas: Sequence[Wire] = ()) -> tuple[Gates, Wire]:
        """Return the circuit T in plain gates, and the wire w on which V is then Z."""
        with QueuingManager.stop_recording():
            gates, wire = self._rotation(ancillas[: self.num_ancillas])
        return lower(gates), wire

    def relabel(self, labels: Mapping[Any, Wire] | Sequence[Wire]) -> Self:
        """The same involution on other wires."""
        return replace(self, wires=tuple(labels[wire] for wire in self.wires))
