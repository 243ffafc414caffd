"""Pauli words in bulk: the words of a matrix, and groups of words that commute."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.pauli import PauliSentence, PauliWord
from scipy import sparse

from pl_gradest import limits
from pl_gradest.gates import Wire, positions_of, walsh_transform

# Parts this small beside the largest are rounding left by whatever built the operator.
NEGLIGIBLE = 1e-14

# PennyLane colours a graph with an edge for each pair of words that anticommute.
_MOST_COLOURED = 1500


def _word(flips: int, signs: int, wires: Sequence[Wire]) -> PauliWord:
    letters = ("IXZY"[(flips >> bit & 1) + 2 * (signs >> bit & 1)] for bit in range(len(wires)))
    return PauliWord(dict(zip(reversed(wires), letters, strict=True)))


def matrix_terms(matrix: Any, wires: Sequence[Wire], name: str) -> PauliSentence:
    """Pauli terms of a dense or sparse matrix.

    ``qml.pauli_decompose`` visits all 4^n words. This takes one transform for each pattern of
    bit flips that occurs.
    """
    entries = sparse.coo_array(matrix)
    size = entries.shape[0]
    by_flips = sparse.csr_array(
        (entries.data, (entries.row ^ entries.col, entries.col)), (size,) * 2
    )
    floor = NEGLIGIBLE * np.abs(by_flips.data).max(initial=0.0)
    terms = PauliSentence({})
    for flips in np.flatnonzero(np.diff(by_flips.indptr)).tolist():
        coefficients = walsh_transform(by_flips[[flips]].toarray()[0])
        present = np.flatnonzero(np.abs(coefficients) > floor).tolist()
        if len(terms) + len(present) > limits.MAX_PAULI_TERMS:
            raise ValueError(
                f"{name} has more than {limits.MAX_PAULI_TERMS:,} Pauli words, which is the "
                "limit. Split it into smaller observables."
            )
        for signs in present:
            phase = (-1j) ** ((flips & signs).bit_count() % 4)
            terms[_word(flips, signs, wires)] = complex(phase * coefficients[signs])
    return terms


def symplectic(words: Sequence[PauliWord], wires: Sequence[Wire]) -> NDArray[np.bool_]:
    """Two arrays with a row for each word: the wires where it has X or Y, and Z or Y."""
    columns = positions_of(wires)
    bits = np.zeros((2, len(words), len(wires)), dtype=bool)
    for row, word in enumerate(words):
        for wire, letter in word.items():
            bits[:, row, columns[wire]] = letter != "Z", letter != "X"
    return bits


def first_fit_groups(words: Sequence[PauliWord]) -> list[list[int]]:
    """Put each word in turn into the first group that it commutes with."""
    wires = list({wire: None for word in words for wire in word})
    flips, signs = np.packbits(symplectic(words, wires), axis=2).swapaxes(1, 2)
    colours = np.zeros(len(words), dtype=np.intp)
    groups: list[list[int]] = []
    for row in range(len(words)):
        overlap = flips[:, :row] & signs[:, row, None] ^ signs[:, :row] & flips[:, row, None]
        clashes = np.bitwise_count(np.bitwise_xor.reduce(overlap, axis=0)) % 2 == 1
        colours[row] = np.argmin(np.bincount(colours[:row][clashes], minlength=len(groups) + 1))
        if colours[row] == len(groups):
            groups.append([])
        groups[colours[row]].append(row)
    return groups


def commuting_partitions(words: Sequence[PauliWord]) -> list[list[list[int]]]:
    """Ways to split the words into commuting groups: first fit, and PennyLane's colourings."""
    partitions = [first_fit_groups(words)]
    if len(partitions[0]) > 1 and len(words) <= _MOST_COLOURED:
        with qml.QueuingManager.stop_recording():
            operators = [word.operation() for word in words]
            for method in ("lf", "dsatur"):
                groups = qml.pauli.compute_partition_indices(operators, "commuting", method)
                partitions.append([sorted(group) for group in groups])
    return partitions
