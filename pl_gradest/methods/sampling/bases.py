"""Find the basis in which a commuting group is measured, and how each outcome is read from it.

Pauli words and diagonal observables share a Clifford circuit. Dense matrices on the same wires
share the eigenvectors of a generic linear combination of them.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.operation import Operator

from pl_gradest.checks import other_observables
from pl_gradest.gates import Wire, lower
from pl_gradest.methods.sampling.settings import UNASKED, OutcomeClass, OutcomeClasses
from pl_gradest.observables.clifford import Diagonaliser
from pl_gradest.observables.families import find_families
from pl_gradest.observables.kinds.involution import Involution, OutcomeDecoder, Spelling
from pl_gradest.observables.kinds.matrix import MatrixInvolution

_Complex = NDArray[np.complex128]

# An observable is offered to this many sets, which keeps the search linear.
_MOST_OPEN = 32
_EIGENVALUE_ROUNDING = 1e-9


class _Spectrum(NamedTuple):
    """The matrix ``1 + vectors @ diag(excess) @ vectors^H``."""

    excess: NDArray[np.float64]
    vectors: _Complex

    def matrix(self) -> _Complex:
        """Return the matrix less the identity. :meth:`times` applies the same."""
        return self.vectors * self.excess @ self.vectors.conj().T

    def times(self, state: _Complex) -> _Complex:
        return self.vectors @ (self.excess * (state.conj() @ self.vectors).conj())


def _generic(count: int) -> NDArray[np.float64]:
    # Only RandomState promises the same numbers in every NumPy, which a saved plan needs.
    return np.random.RandomState(0).uniform(1, 2, count)


def _generic_state(v: Involution) -> _Complex:
    return np.exp(2j * np.pi * _generic(1 << len(v.wires)))


def shared_basis(dense: Sequence[Involution]) -> tuple[_Complex, list[MatrixInvolution]] | None:
    """Joint eigenvectors as columns, and each observable in that basis; None if there is none.

    They are the eigenvectors of a generic combination.
    """
    spectra, state, diagonals = (
        [_Spectrum(*v.spectrum()) for v in dense],
        _generic_state(dense[0]),
        [],
    )
    weighted = [w * each.excess for w, each in zip(_generic(len(dense)), spectra, strict=True)]
    if sum(map(len, weighted)) <= len(state):
        vectors = np.hstack([each.vectors for each in spectra])
        combined = _Spectrum(np.concatenate(weighted), vectors).matrix()
    else:
        parts = zip(weighted, spectra, strict=True)
        combined = np.sum([_Spectrum(w, each.vectors).matrix() for w, each in parts], axis=0)
    basis = np.linalg.eigh(combined)[1]
    rotated = basis @ state
    for v, each in zip(dense, spectra, strict=True):
        excess = each.excess @ np.abs(each.vectors.conj().T @ basis) ** 2
        if np.abs(each.times(rotated) - basis @ (excess * state)).max() > _EIGENVALUE_ROUNDING:
            return None
        values = 1 + excess
        values = np.where(abs(abs(values) - 1) < _EIGENVALUE_ROUNDING, np.sign(values), values)
        diagonals.append(MatrixInvolution(v.wires, None, values, None))
    return basis, diagonals


def commuting_sets(dense: Sequence[Involution]) -> list[list[int]]:
    """The places of observables on the same wires, in sets that have a :func:`shared_basis`."""
    state = _generic_state(dense[0])
    sets: list[list[int]] = []
    recent: list[tuple[list[int], _Complex]] = []
    for place, (v, weight) in enumerate(zip(dense, _generic(len(dense)), strict=True)):
        own = _Spectrum(*v.spectrum())
        image = own.times(state)
        for places, combined in recent:
            commutator = own.times(combined @ state) - combined @ image
            if np.abs(commutator).max() < _EIGENVALUE_ROUNDING / 10:
                places.append(place)
                combined += weight * own.matrix()
                break
        else:
            sets.append([place])
            recent = [*recent[-_MOST_OPEN:], (sets[-1], weight * own.matrix())]
    found = []
    for places in sets:
        is_shared = len(places) == 1 or shared_basis([dense[place] for place in places])
        found += [places] if is_shared else [[place] for place in places]
    return found


def letters(word: Spelling) -> dict[Wire, str]:
    """The word as a dict from each wire to its letter."""
    return dict(zip(*word, strict=True))


@dataclass(frozen=True, eq=False)
class Basis:
    """Probes on positions that one measurement reads: dense ones in their own basis, and the rest
    after a Clifford circuit.

    If ``alone``, there is one probe, and it is read from the wire of its involution.
    """

    probes: Sequence[Involution]
    alone: bool

    @cached_property
    def _diagonalised(self) -> tuple[dict[tuple[Wire, ...], NDArray[Any]], list[Involution]]:
        """The eigenvectors on each set of wires, and the probes in that basis."""
        blocks: dict[tuple[Wire, ...], list[int]] = {}
        for place, probe in enumerate(self.probes):
            if probe.is_dense:
                blocks.setdefault(probe.wires, []).append(place)
        bases, probes = {}, list(self.probes)
        if blocks:
            others = {wire for probe in probes if not probe.is_dense for wire in probe.wires}
            used = [*others, *(wire for wires in blocks for wire in wires)]
            if len(set(used)) < len(used):
                raise other_observables()
        for wires, places in blocks.items():
            if (found := shared_basis([probes[place] for place in places])) is None:
                raise other_observables()
            bases[wires] = found[0]
            for place, diagonal in zip(places, found[1], strict=True):
                probes[place] = diagonal
        return bases, probes

    def classes(self, tolerances: Iterable[float]) -> OutcomeClasses:
        """Sort the means into classes of equal tolerance and outcomes, the tightest first."""
        if self.alone:
            return tuple(OutcomeClass(t, True, 1) for t in tolerances if t < UNASKED)
        probes, homes = self._diagonalised[1], list(range(len(self.probes)))
        for places, _ in find_families(probes):
            for place in places:
                homes[place] = places[0]
        widths = Counter(zip(tolerances, (v.is_binary for v in probes), homes, strict=True))
        kinds = Counter((t, binary, n) for (t, binary, _), n in widths.items() if t < UNASKED)
        return tuple(OutcomeClass(t, b, size, n) for (t, b, n), size in sorted(kinds.items()))

    @cached_property
    def _clifford(self) -> tuple[Diagonaliser, list[int], tuple[OutcomeDecoder, ...]]:
        probes = self._diagonalised[1]
        by_key = {key: v.stabilisers() for key, v in {v.basis_key: v for v in probes}.items()}
        words = list(dict.fromkeys(word for own in by_key.values() for word in own))
        width = 1 + max(wire for probe in probes for wire in probe.wires)
        circuit = Diagonaliser(list(map(letters, words)), width)
        if not circuit.succeeded or not all(by_key.values()):
            raise other_observables()
        supports = circuit.supports
        measured = np.flatnonzero(supports.any(axis=0))
        bits = (tuple(row.nonzero()[0].tolist()) for row in supports[:, measured])
        images = dict(zip(words, zip(bits, circuit.signs, strict=True), strict=True))
        parities = {
            key: tuple(zip(*map(images.__getitem__, own), strict=True))
            for key, own in by_key.items()
        }
        decoders = tuple(probe.decoder(*parities[probe.basis_key]) for probe in probes)
        return circuit, measured.tolist(), decoders

    @property
    def decoders(self) -> tuple[OutcomeDecoder, ...]:
        """How each probe's outcome follows from the measured bits."""
        return ALONE if self.alone else self._clifford[2]

    def rotation(self, wires: Sequence[Wire]) -> tuple[list[Operator], list[Wire]]:
        """Return the basis change on these labels and the wires to measure, unless ``alone``."""
        circuit, measured, _ = self._clifford
        dense = [
            qml.QubitUnitary(basis.conj().T, [wires[position] for position in positions])
            for positions, basis in self._diagonalised[0].items()
        ]
        return [*lower(dense), *circuit.gates(wires)], [wires[position] for position in measured]


ALONE = (OutcomeDecoder((0,)),)
"""The decoders of a probe that is read from the wire of its involution."""
