"""The means of involutions on positions, as weighted sums of the means of shared Pauli words."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pennylane.pauli import PauliWord
from scipy import sparse

from pl_gradest import limits
from pl_gradest.observables.events import is_basis_projector
from pl_gradest.observables.involutions import (
    Involution,
    PauliInvolution,
    SumInvolution,
)
from pl_gradest.observables.sectors import SectorInvolution, parity_words
from pl_gradest.planning.options import UnsuitableMethodError
from pl_gradest.planning.windows import Floats

_Word = tuple[tuple[int, ...], str]
_IDENTITY: _Word = ((), "")


class Expansion(NamedTuple):
    """``means = offsets + weights @ (the means of the words)``."""

    wires: list[int]
    words: tuple[str, ...]
    """Each has a letter for every one of ``wires``: I, X, Y, Z, or a projector's 0 or 1."""
    weights: sparse.csr_array
    offsets: Floats


def _spelled(word: PauliWord) -> _Word:
    wires = tuple(sorted(word))
    return wires, "".join(word[wire] for wire in wires)


@lru_cache(maxsize=512)
def _sector_words(
    word: PauliWord, parities: tuple[tuple[int, ...], ...]
) -> tuple[list[_Word], Floats]:
    """V times each product of the parities, with its sign. All sectors of a family share these."""
    products = [(word, 1.0)]
    for parity in reversed(parity_words(parities)):
        products += [
            (product, sign * complex(phase).real)
            for factor, sign in products
            for product, phase in (factor @ parity).items()
        ]
    return [_spelled(each) for each, _ in products], np.array([sign for _, sign in products])


def _terms(v: Involution, whole_projectors: bool) -> tuple[Sequence[_Word], Iterable[float]]:
    """As ``v.terms()``, but quick where there are many of a kind."""
    if isinstance(v, PauliInvolution):
        return [(v.wires, v.letters)], [1.0]
    if isinstance(v, SumInvolution):
        return [(part.wires, part.letters) for part, _ in v.parts()], v.weights
    if isinstance(v, SectorInvolution):
        words, signs = _sector_words(v.word, v.parity_wires)
        odd = np.bitwise_count(np.arange(len(words)) & v.value) % 2
        return words, (np.where(odd, -signs, signs) / len(words)).tolist()
    if whole_projectors and is_basis_projector(v):
        return [_IDENTITY, (v.wires, "".join(map(str, v.bits)))], [1.0, -2.0]
    terms = v.terms()
    return list(map(_spelled, terms)), [float(value.real) for value in terms.values()]


def _check_count(terms: int) -> None:
    if terms > limits.MAX_EXPANDED_TERMS:
        raise UnsuitableMethodError(
            f"The observables have more than {limits.MAX_EXPANDED_TERMS:,} Pauli terms in all, "
            "which is the limit. Choose another method, or pass fewer observables."
        )


def expand(involutions: Sequence[Involution], whole_projectors: bool = False) -> Expansion:
    """The words in order of appearance. A basis projector may stay whole, as one word of bits."""
    _check_count(sum(1 << len(v.parities) for v in involutions if isinstance(v, SectorInvolution)))
    numbers = {_IDENTITY: 0}
    columns: list[int] = []
    entries: list[float] = []
    ends = [0]
    for involution in involutions:
        words, weights = _terms(involution, whole_projectors)
        columns += [numbers.setdefault(word, len(numbers)) for word in words]
        entries += weights
        ends.append(len(columns))
        _check_count(len(columns) - len(ends))
    matrix = sparse.csr_array((entries, columns, ends), (len(involutions), len(numbers)))
    wires = sorted({wire for own, _ in numbers for wire in own})
    blank = dict.fromkeys(wires, "I")
    spelled = ["".join((blank | dict(zip(*word, strict=True))).values()) for word in numbers]
    return Expansion(wires, tuple(spelled[1:]), matrix[:, 1:], matrix[:, [0]].toarray()[:, 0])


def word_involutions(wires: Sequence[int], words: Iterable[str]) -> list[PauliInvolution]:
    """The involution of each word, which has a letter for every wire."""
    return [
        PauliInvolution(
            tuple(wire for wire, letter in zip(wires, word, strict=True) if letter != "I"),
            word.replace("I", ""),
        )
        for word in words
    ]
