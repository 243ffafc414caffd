"""Pauli words in bulk: the words of a matrix, and groups of words that commute."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache
from itertools import chain, count
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.pauli import PauliSentence, PauliWord
from scipy import sparse

from pl_gradest import limits
from pl_gradest.gates import Wire, walsh_transform

# Parts this small beside the largest are rounding left by whatever built the operator.
NEGLIGIBLE = 1e-14

# PennyLane colours a graph with an edge for each pair of words that anticommute.
_MOST_COLOURED = 1500

Letters = Mapping[Wire, str]
"""A Pauli word: X, Y or Z for each of its wires."""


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


def bit_columns(words: Sequence[Letters]) -> tuple[dict[Wire, int], dict[Wire, int]]:
    """For each wire, a bit for each word that has X or Y there; and for each with Z or Y."""
    pairs: dict[tuple[Wire, str], int] = defaultdict(count().__next__)  # numbered as they appear
    letters = chain.from_iterable(word.items() for word in words)
    numbers = np.fromiter(map(pairs.__getitem__, letters), np.intp)
    rows, size = np.repeat(np.arange(len(words)), list(map(len, words))), len(words) // 8 + 1
    table = np.zeros(len(pairs) * size, np.uint8)
    np.add.at(table, numbers * size + rows // 8, (1 << rows % 8).astype(np.uint8))
    flips, signs = ({wire: 0 for wire, _ in pairs} for _ in range(2))
    for (wire, letter), packed in zip(pairs, table.reshape(-1, size), strict=True):
        column = int.from_bytes(packed.tobytes(), "little")
        flips[wire] |= column * (letter != "Z")
        signs[wire] |= column * (letter != "X")
    return flips, signs


def _as_integer(bits: NDArray[np.bool_]) -> int:
    return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")


def first_fit_sets(sets: Sequence[Sequence[Letters]]) -> list[list[int]]:
    """Put each set of words in turn into the first group with whose words all its own commute.

    The groups are filled one after another. Every word is a bit of one long integer, the first
    the highest, so that a few operations strike out all that a new member rules out.
    """
    words = [word for each in reversed(sets) for word in each]
    owners = np.repeat(np.arange(len(sets)), [len(each) for each in sets])[::-1]
    tops = _as_integer(np.diff(owners, append=-1) != 0)
    bottoms = _as_integer(np.diff(owners, prepend=-1) != 0)
    flips, signs = bit_columns(words)
    clashing = {"X": signs, "Z": flips, "Y": {wire: flips[wire] ^ signs[wire] for wire in flips}}
    left, groups = (1 << len(words)) - 1, []
    lower = left ^ tops
    while free := left:
        group = []
        # A carry reaches the top bit of a set only if all the bits below it are free.
        while top := (((free & lower) + bottoms) & free & tops if lower else free).bit_length():
            group.append(int(owners[top - 1]))
            own = sets[group[-1]]
            taken = ((1 << len(own)) - 1) << (top - len(own))
            left, free = left ^ taken, free ^ taken
            for word in own:
                clashes = 0
                for wire, letter in word.items():
                    clashes ^= clashing[letter][wire]
                free ^= free & clashes
        groups.append(group)
    return groups


def first_fit_groups(words: Sequence[Letters]) -> list[list[int]]:
    """Put each word in turn into the first group that it commutes with."""
    return first_fit_sets([[word] for word in words])


def colourings(words: Sequence[Letters]) -> list[list[list[int]]]:
    """PennyLane's ways to split the words into commuting groups, if there are few enough."""
    if len(words) > _MOST_COLOURED:
        return []
    with qml.QueuingManager.stop_recording():
        operators = [PauliWord(word).operation() for word in words]
        return [
            list(map(list, qml.pauli.compute_partition_indices(operators, "commuting", method)))
            for method in ("lf", "dsatur")
        ]


@cache
def unbiased_bases(num_wires: int) -> NDArray[np.intp]:
    """Of 2^n + 1 commuting groups that hold every word once, the one for each ``[flips, signs]``.

    Group a holds the words with ``signs = S_a flips``, where S_a is the Hankel matrix of a shift
    register that starts at a. It is symmetric, so they commute. The S_a are closed under
    addition, so the groups are disjoint once feedback is found that makes each invertible.
    """
    size = 1 << num_wires
    for feedback in range(1, size, 2):
        row, signs = np.arange(size), np.zeros((size, 1), dtype=np.intp)
        for _ in range(num_wires):
            signs = np.hstack([signs, signs ^ row[:, None]])
            parity = np.bitwise_count(row & feedback).astype(np.intp) % 2
            row = row >> 1 | parity << (num_wires - 1)
        if signs[1:, 1:].all():
            break
    groups = np.full((size, size), size)
    groups[np.arange(1, size), signs[:, 1:]] = np.arange(size)[:, None]
    return groups
