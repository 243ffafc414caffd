"""The basis in which a group of probes is measured together, and how each is read in it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operator

from pl_gradest.gates import Wire, lower
from pl_gradest.observables.clifford import Diagonaliser
from pl_gradest.observables.eigenbases import is_dense, shared_basis
from pl_gradest.observables.events import is_basis_projector
from pl_gradest.observables.families import find_families
from pl_gradest.observables.involutions import Involution, PauliInvolution, ProjectorInvolution
from pl_gradest.observables.sectors import SectorInvolution
from pl_gradest.planning.matching import other_observables
from pl_gradest.planning.settings import UNASKED, OutcomeClass, OutcomeClasses, Reader


def is_diagonal(probe: Involution) -> bool:
    """Whether it is a function of the bits of its wires, other than a Pauli word."""
    return is_basis_projector(probe) or probe.diagonal() is not None


def stabilisers(probe: Involution) -> tuple[PauliInvolution, ...]:
    """The commuting words whose joint outcomes give the probe's; none if there are no such."""
    if isinstance(probe, PauliInvolution):
        return (probe,)
    if isinstance(probe, SectorInvolution):
        parities = (PauliInvolution(wires, "Z" * len(wires)) for wires in probe.parity_wires)
        return (PauliInvolution.of(probe.word), *parities)
    return tuple(PauliInvolution((w,), "Z") for w in probe.wires) if is_diagonal(probe) else ()


def basis_key(probe: Involution) -> Any:
    """Probes of one key have the same :func:`stabilisers`."""
    if isinstance(probe, SectorInvolution):
        return probe.family_key
    return probe.wires if is_diagonal(probe) else probe


def letters(word: PauliInvolution) -> dict[Wire, str]:
    """The word as a plain dict, which is quicker to make than a ``PauliWord``."""
    return dict(zip(word.wires, word.letters, strict=True))


def _is_binary(probe: Involution) -> bool:
    if (table := probe.diagonal()) is None:
        return not isinstance(probe, SectorInvolution)
    return bool((np.abs(np.abs(table) - 1) < 1e-13).all())


@dataclass(frozen=True, eq=False)
class Basis:
    """Probes on positions that one measurement reads: dense ones in their own basis, and the rest
    after a Clifford circuit.

    If ``alone``, there is one probe, and it is read from the wire of its involution.
    """

    probes: Sequence[Involution]
    alone: bool

    @cached_property
    def _turned(self) -> tuple[dict[tuple[Wire, ...], NDArray[Any]], list[Involution]]:
        """The eigenvectors on some wires, and the probes with each dense one as a table in them."""
        blocks: dict[tuple[Wire, ...], list[int]] = {}
        for place, probe in enumerate(self.probes):
            if is_dense(probe):
                blocks.setdefault(probe.wires, []).append(place)
        bases, probes = {}, list(self.probes)
        if blocks:
            others = {wire for probe in probes if not is_dense(probe) for wire in probe.wires}
            used = [*others, *(wire for wires in blocks for wire in wires)]
            if len(set(used)) < len(used):
                raise other_observables()
        for wires, places in blocks.items():
            if (found := shared_basis([probes[place] for place in places])) is None:
                raise other_observables()
            bases[wires] = found[0]
            for place, table in zip(places, found[1], strict=True):
                probes[place] = table
        return bases, probes

    def classes(self, tolerances: Iterable[float]) -> OutcomeClasses:
        """What the means need, the tightest first."""
        if self.alone:
            return tuple(OutcomeClass(t, True, 1) for t in tolerances if t < UNASKED)
        probes, homes = self._turned[1], list(range(len(self.probes)))
        for places, _ in find_families(probes):
            for place in places:
                homes[place] = places[0]
        widths = Counter(zip(tolerances, map(_is_binary, probes), homes, strict=True))
        kinds = Counter((t, binary, n) for (t, binary, _), n in widths.items() if t < UNASKED)
        return tuple(OutcomeClass(t, b, size, n) for (t, b, n), size in sorted(kinds.items()))

    @cached_property
    def _clifford(self) -> tuple[Diagonaliser, list[int], tuple[Reader, ...]]:
        probes = self._turned[1]
        needs = {key: stabilisers(v) for key, v in {basis_key(v): v for v in probes}.items()}
        words = list(dict.fromkeys(word for own in needs.values() for word in own))
        width = 1 + max(wire for probe in probes for wire in probe.wires)
        circuit = Diagonaliser(list(map(letters, words)), width)
        if not circuit.succeeded or not all(needs.values()):
            raise other_observables()
        supports = circuit.supports
        measured = np.flatnonzero(supports.any(axis=0))
        bits = (tuple(row.nonzero()[0].tolist()) for row in supports[:, measured])
        images = dict(zip(words, zip(bits, circuit.signs, strict=True), strict=True))
        parities = {
            key: tuple(zip(*map(images.__getitem__, own), strict=True))
            for key, own in needs.items()
        }
        readers = tuple(_reader(probe, *parities[basis_key(probe)]) for probe in probes)
        return circuit, measured.tolist(), readers

    @property
    def readers(self) -> tuple[Reader, ...]:
        """How each probe's outcome follows from the measured bits."""
        return ALONE if self.alone else self._clifford[2]

    def rotation(self, wires: Sequence[Wire]) -> tuple[list[Operator], list[Wire]]:
        """Unless ``alone``: the change of basis on these labels, and the wires to measure."""
        circuit, measured, _ = self._clifford
        dense = [
            qml.QubitUnitary(basis.conj().T, [wires[position] for position in positions])
            for positions, basis in self._turned[0].items()
        ]
        return [*lower(dense), *circuit.gates(wires)], [wires[position] for position in measured]


ALONE = (Reader((0,)),)
"""The readers of a probe that is read from the wire of its involution."""


def _reader(probe: Involution, bits: tuple[Any, ...], signs: tuple[Any, ...]) -> Reader:
    """Given the bits and the sign of each stabiliser. The circuit leaves a table's wires alone."""
    if isinstance(probe, PauliInvolution):
        return Reader(bits[0], signs[0])
    if isinstance(probe, SectorInvolution):
        expected = (bit ^ (sign < 0) for bit, sign in zip(probe.bits, signs[1:], strict=True))
        return Reader(bits[0], signs[0], None, bits[1:], tuple(expected))
    if isinstance(probe, ProjectorInvolution):
        return Reader((), -1, None, bits, probe.bits, 1)
    table = probe.diagonal()
    assert table is not None
    return Reader(sum(bits, ()), 1, tuple(table.tolist()))
