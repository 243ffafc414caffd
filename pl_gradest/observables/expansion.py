"""The means of involutions on positions, as weighted sums of the means of shared Pauli words."""

from collections.abc import Sequence
from typing import NamedTuple

from scipy import sparse

from pl_gradest import limits
from pl_gradest.arrays import Floats
from pl_gradest.checks import UnsuitableMethodError
from pl_gradest.observables.kinds.involution import Involution, Spelling
from pl_gradest.observables.kinds.sector import SectorInvolution

_IDENTITY: Spelling = ((), "")


class Expansion(NamedTuple):
    """``means = offsets + weights @ (the means of the words)``."""

    wires: list[int]
    words: tuple[str, ...]
    """Each has a letter for every one of ``wires``: I, X, Y, Z, or a projector's 0 or 1."""
    weights: sparse.csr_array
    offsets: Floats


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
        words, weights = involution.spelled_terms(whole_projectors)
        columns += [numbers.setdefault(word, len(numbers)) for word in words]
        entries += weights
        ends.append(len(columns))
        _check_count(len(columns) - len(ends))
    matrix = sparse.csr_array((entries, columns, ends), (len(involutions), len(numbers)))
    wires = sorted({wire for own, _ in numbers for wire in own})
    blank = dict.fromkeys(wires, "I")
    spelled = ["".join((blank | dict(zip(*word, strict=True))).values()) for word in numbers]
    return Expansion(wires, tuple(spelled[1:]), matrix[:, 1:], matrix[:, [0]].toarray()[:, 0])
