"""The baseline: a sweep over Pauli words in NumPy, a few columns at a time to fit the cache."""

from collections.abc import Sequence

import numpy as np

_AMPLITUDES_AT_ONCE = 1 << 15


def _applied(states: np.ndarray, basis: np.ndarray, flips: int, signs: int) -> np.ndarray:
    sources, phase = basis ^ flips, 1j ** ((flips & signs).bit_count() % 4)
    result = states.take(sources, axis=-1, mode="clip")
    result *= np.array([phase, -phase]).take(np.bitwise_count(sources & signs) & 1)
    return result


def _rotate(states: np.ndarray, applied: np.ndarray, angles: np.ndarray) -> None:
    states *= np.cos(angles)[:, None] + 0j
    applied *= -1j * np.sin(angles)[:, None]
    states += applied


def _slopes(state: np.ndarray, words: Sequence[tuple[int, int]], angles: np.ndarray) -> np.ndarray:
    basis, kets = np.arange(len(state)), np.tile(state, (angles.shape[1], 1))
    bras, slopes = 1j * kets, np.empty(angles.shape)
    for word, row in zip(words, angles, strict=True):
        _rotate(kets, _applied(kets, basis, *word), row)
    for place in reversed(range(len(words))):
        applied = _applied(kets, basis, *words[place])
        slopes[place] = np.vecdot(bras, applied).imag
        _rotate(kets, applied, -angles[place])
        _rotate(bras, _applied(bras, basis, *words[place]), -angles[place])
    return slopes


def slopes(state: np.ndarray, words: Sequence[tuple[int, int]], angles: np.ndarray) -> np.ndarray:
    """The derivatives of Im <state| product of exp(-i angle word) |state>, for each column."""
    pieces = min(-(-angles.shape[1] * len(state) // _AMPLITUDES_AT_ONCE), angles.shape[1])
    return np.hstack([_slopes(state, words, part) for part in np.array_split(angles, pieces, 1)])
