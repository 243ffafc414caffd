"""The moment generating function of a register's error under a perfect phase."""

from functools import lru_cache

import numpy as np

from pl_gradest.planning import windows
from pl_gradest.planning.windows import Floats, Taps

_TILTS = np.append(0.0, np.geomspace(1e-4, 200.0, 240))
_OFFSETS = 33


@lru_cache(maxsize=1024)
def _table(bits: int, taps: Taps, bins: float) -> Floats:
    worst = np.zeros(len(_TILTS))
    for low, high, accepted in windows.pieces(bins):
        errors = accepted - np.linspace(low, high, _OFFSETS)[:, None]
        chances = windows.outcome_chances(bits, taps, errors)
        for sign in (1, -1):
            growth = np.expm1(sign * _TILTS[:, None, None] * errors / (bins / 2))
            excess = np.sum(chances * growth, axis=2)
            # Between samples, a smooth curve rises by an eighth of its second difference.
            bend = np.abs(np.diff(excess, 2, axis=1)).max(axis=1)
            worst = np.maximum(worst, excess.max(axis=1) + bend / 4)
    return np.log1p(worst)


def log_moment(bits: int, taps: Taps, bins: float, tilts: Floats) -> Floats:
    """A bound on log E[exp(tilt * e); |e| < 1] at any true value, where ``bins`` span e = ±1.

    The function is convex, so the chords of a table lie above it. Its slope is below 1.
    """
    sizes = np.abs(tilts)
    beyond = np.maximum(sizes - _TILTS[-1], 0)
    return np.interp(sizes, _TILTS, _table(bits, taps, bins)) + beyond
