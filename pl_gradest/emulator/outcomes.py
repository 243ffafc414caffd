"""From the phase along a register's axis to its outcome, through the Fourier transform."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pl_gradest.emulator.axes import phase_factors
from pl_gradest.emulator.unitaries import States
from pl_gradest.emulator.workers import Crew
from pl_gradest.planning.rounds import Register
from pl_gradest.planning.windows import Floats, amplitudes, quadrature

_POINTS_AT_ONCE = 1 << 10
_NEAR = np.arange(-8, 9)
# Within these, a Gauss rule gives the probabilities near the peak to rounding.
_MOST_RADIANS_ACROSS = 16
_MOST_RADIANS_OFF_A_LINE = 0.5
_FEWEST_BITS_TO_GAIN = 8


class Kind(NamedTuple):
    """What registers share if they are to be transformed together."""

    register: Register
    gain: float
    offset: float
    has_halves: bool


class Reading(NamedTuple):
    """Registers of one kind. In each draw, the phase is Re(waves @ exp(i frequencies y))."""

    kind: Kind
    frequencies: Floats
    waves: States
    uniforms: Floats


@lru_cache(maxsize=2)
def window(kind: Kind) -> States:
    """With the offset, and the phases that make an FFT read outcomes on the symmetric grid."""
    register, size = kind.register, 1 << kind.register.bits
    ramp = np.pi * (size - 1) / size * np.arange(size) + kind.offset * register.points
    return np.asarray(amplitudes(register.bits, register.taps) * phase_factors(ramp))


def _phases(frequencies: Floats, waves: States, points: Floats) -> Floats:
    """Re(waves @ exp(i frequencies points)), for points that are symmetric about zero."""
    phases, middle = np.empty((len(waves), len(points))), len(points) // 2
    upper, lower = phases[:, middle:], phases[:, middle - 1 :: -1]
    real, imaginary, step = waves.real.copy(), waves.imag.copy(), _POINTS_AT_ONCE
    for some in (slice(start, start + step) for start in range(0, middle, step)):
        table = phase_factors(np.outer(frequencies, points[middle:][some]))
        even, odd = real @ table.real.copy(), imaginary @ table.imag.copy()
        upper[:, some], lower[:, some] = even - odd, even + odd
    return phases


def probabilities(kind: Kind, frequencies: Floats, waves: States) -> Floats:
    """Those of all outcomes, for each row of waves."""
    states = phase_factors(_phases(frequencies, waves, kind.register.points))
    states *= window(kind)
    states = fft.fft(states, norm="ortho", overwrite_x=True)
    return np.asarray(states.real**2 + states.imag**2)


def near_the_peak(
    kind: Kind, frequencies: Floats, waves: States
) -> tuple[NDArray[np.int64], Floats]:
    """For each row, a few outcomes with their probabilities; or with zeros, if that is not quick.

    Where the phase is smooth and close to a line, a few nodes stand for the whole grid.
    """
    register, size, shape = kind.register, 1 << kind.register.bits, (len(waves), len(_NEAR))
    across = np.abs(frequencies).max() * register.span
    if register.bits < _FEWEST_BITS_TO_GAIN or across > _MOST_RADIANS_ACROSS:
        return np.zeros(shape, dtype=np.int64), np.zeros(shape)
    nodes, weights = quadrature(register.bits)
    y = register.span * nodes
    phases = (waves @ phase_factors(np.outer(frequencies, y))).real + kind.offset * y
    slopes = phases @ (weights * nodes) / (weights @ nodes**2)
    is_straight = np.ptp(phases - np.outer(slopes, nodes), axis=1) <= 2 * _MOST_RADIANS_OFF_A_LINE
    peaks = np.round(slopes / (2 * np.pi) + (size - 1) / 2)
    states = phase_factors(phases - 2 * np.pi * np.outer(peaks - (size - 1) / 2, nodes))
    cosines = np.cos(2 * np.pi * np.outer(nodes, np.arange(1, len(register.taps))))
    states *= weights * (register.taps[0] + np.sqrt(2) * cosines @ register.taps[1:])
    chances = np.abs(states @ phase_factors(-2 * np.pi * np.outer(nodes, _NEAR))) ** 2
    return (peaks.astype(np.int64)[:, None] + _NEAR) % size, chances * is_straight[:, None]


def _inverted(chances: Floats, uniforms: Floats) -> NDArray[np.int64]:
    """Where each row's running sum passes its uniform number; or the row's length."""
    return np.asarray((np.cumsum(chances, axis=1) <= uniforms[:, None]).sum(axis=1))


def draw(reading: Reading, crew: Crew) -> NDArray[np.int64]:
    """One outcome for each register and draw. All are worked out only if the near ones miss."""
    kind, frequencies, waves, uniforms = reading
    waves, uniforms = waves.reshape(-1, len(frequencies)), uniforms.ravel()
    near, chances = near_the_peak(kind, frequencies, waves)
    places = _inverted(chances, uniforms)
    outcomes = near[np.arange(len(near)), places % len(_NEAR)]
    if (far := places == len(_NEAR)).any():
        others = probabilities(kind, frequencies, waves[far])
        others[np.arange(len(others))[:, None], near[far]] -= chances[far]
        outcomes[far] = _inverted(others[:, :-1], uniforms[far] - chances[far].sum(axis=1))
    crew.report(1.0)
    return outcomes.reshape(reading.uniforms.shape)


def totals(reading: Reading, crew: Crew) -> Floats:
    """Each register's probabilities, summed over the draws."""
    kind, frequencies, waves, uniforms = reading
    chances = probabilities(kind, frequencies, waves.reshape(-1, len(frequencies)))
    crew.report(1.0)
    return np.asarray(chances.reshape(*uniforms.shape, -1).sum(axis=1))
