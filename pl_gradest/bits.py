"""Pauli words and vectors over GF(2), held as the bits of integers."""

from collections.abc import Iterable, Sequence


def pauli_masks(letters: Iterable[tuple[int, str]]) -> tuple[int, int]:
    """Turn pairs of a bit's place and a Pauli letter into masks of the X or Y, and the Z or Y."""
    flips = signs = 0
    for place, letter in letters:
        flips |= (letter in "XY") << place
        signs |= (letter in "ZY") << place
    return flips, signs


def eliminate(basis: Sequence[int], vector: int) -> tuple[int, int]:
    """Reduce a vector by Gaussian elimination, against the remainders of earlier calls.

    Returns the remainder, which is zero if the vector lies in their span, and a mask whose bit n
    says whether ``basis[n]`` was subtracted.
    """
    used = 0
    for place, other in enumerate(basis):
        if vector ^ other < vector:
            vector, used = vector ^ other, used | 1 << place
    return vector, used
