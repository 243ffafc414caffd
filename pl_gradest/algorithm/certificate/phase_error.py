"""Bound how far a stencil's phase is from linear, for the worst state, in closed form.

Let a be the sum of one y for each probe, drawn from the squared windows, and let

    E(a) = sum_l c_l sin(w_l a) - a

be the stencil's error. The registers' state then lies within a distance Delta of the ideal one:

- Delta^2 <= mean E(a)^2, for the paper's oracle, and for probes that commute;
- Delta^2 <= 1.45 T for the symmetric oracle, where T is the trace norm of the kernel
  E((a + a') / 2) on the distribution of a.

Both follow from Gram matrices of sines and cosines of a, and so from its characteristic function.
``docs/theory/certificate.md`` derives them.
"""

import math
from functools import cache, lru_cache
from typing import Any

import mpmath
import numpy as np
from numpy.typing import NDArray

from pl_gradest.algorithm.certificate.rounds import Block, Stencil

# The norms are differences of terms up to 1e40 times larger than themselves, and the linear term
# is taken as a harmonic of tiny frequency.
_PRECISE = mpmath.MPContext()
_PRECISE.dps = 120
_NUDGE = _PRECISE.mpf(2) ** -80
# Matrices hold whole multiples of 2^-_POINT, which multiply far quicker than mpmath's numbers.
_POINT = 224
# So do the sums over a window's poles, where a squared sine may be as small as 2^-250.
_POLE_POINT = 700
# Added to a Gram matrix's diagonal, this outweighs rounding, and can only raise a trace norm.
_RIDGE = 1 << (_POINT - 140)

PHASE_TO_DISTANCE = 1.45
"""|exp(ix) - 1|^2 is at most this times |x|."""


def _fixed(number: Any, point: int) -> int:
    """Convert to a fixed-point integer with ``point`` binary places."""
    return int(_PRECISE.ldexp(number, point))


@lru_cache(maxsize=256)
def _spectrum(bits: int, taps: tuple[float, ...]) -> list[tuple[int, int]]:
    """Weight and pole of each pair of Dirichlet kernels in the squared window's transform."""
    mp = _PRECISE
    side = [mp.mpf(tap) / mp.sqrt(2) for tap in taps[1:]]
    series = [*side[::-1], mp.mpf(taps[0]), *side]
    overlaps = [mp.fdot(series[lag:], series) for lag in range(len(series))]
    phases = [mp.cos_sin(mp.pi * lag / (1 << bits)) for lag in range(len(series))]
    return [
        (
            _fixed(
                (-1) ** lag * (2 if lag else 1) * overlap / overlaps[0] * cosine, 2 * _POLE_POINT
            ),
            _fixed(sine**2, _POLE_POINT),
        )
        for lag, (overlap, (cosine, sine)) in enumerate(zip(overlaps, phases, strict=True))
    ]


@lru_cache(maxsize=16384)
def _characteristic(blocks: tuple[Block, ...], frequency: float, multiple: Any) -> Any:
    """Evaluate the characteristic function of a: the mean of cos(multiple * frequency * a / 2)."""
    mp = _PRECISE
    product, rate = mp.one, mp.mpf(frequency) * multiple / 4
    for register, size, _, _, gain, _ in blocks if multiple else ():
        angle = rate * (register.step * gain)
        sine = mp.sin(angle)
        square = _fixed(sine * sine, _POLE_POINT)
        kernels = sum(w // (square - pole) for w, pole in _spectrum(register.bits, register.taps))
        waves = sine * mp.sin(mp.ldexp(angle, register.bits))
        product *= mp.ldexp(kernels * waves, -_POLE_POINT - register.bits) ** size
    return product


def _gram(blocks: tuple[Block, ...], stencil: Stencil, speed: int, odd: bool) -> NDArray[Any]:
    """The mean products of the sines, or cosines, of each harmonic at ``speed * a / 2``.

    The last harmonic has no frequency: it stands for ``frequency * speed * a / 2``, or for 1.
    """

    def cosine(multiple: Any) -> Any:
        return _characteristic(blocks, stencil.frequency, speed * abs(multiple))

    @cache
    def fixed(multiple: int) -> int:
        return _fixed(cosine(multiple), _POINT - 1)

    multiples, sign = [*stencil.multiples, 0], -1 if odd else 1
    gram = np.array(
        [[fixed(m - n) + sign * fixed(m + n) for n in multiples] for m in multiples], object
    )
    if odd:
        row = [(cosine(m - _NUDGE) - cosine(m + _NUDGE)) / _NUDGE for m in stencil.multiples]
        row.append((1 - cosine(2 * _NUDGE)) / _NUDGE**2)
        gram[-1] = gram[:, -1] = [_fixed(value, _POINT - 1) for value in row]
    return gram


def _weights(stencil: Stencil) -> NDArray[Any]:
    """List the stencil's coefficients in fixed point, followed by that of the linear term."""
    numbers = [*map(_PRECISE.mpf, stencil.coefficients), -1 / _PRECISE.mpf(stencil.frequency)]
    return np.array([_fixed(number, _POINT) for number in numbers], object)


def _cholesky(gram: NDArray[Any]) -> NDArray[Any]:
    """Factorise a Gram matrix in fixed point."""
    factor = np.zeros_like(gram)
    for n in range(len(gram)):
        column = (gram[n:, n] << _POINT) - factor[n:, :n] @ factor[n, :n]
        column[0] += _RIDGE << _POINT
        factor[n:, n] = column // math.isqrt(column[0])
    return factor


@lru_cache(maxsize=1024)
def root_mean_square(blocks: tuple[Block, ...], stencil: Stencil) -> float:
    """The bound on the phase error for the paper's oracle, and for probes that commute."""
    weights = _weights(stencil)
    square = weights @ _gram(blocks, stencil, 2, odd=True) @ weights
    return math.sqrt(max(square / (1 << 3 * _POINT), 0.0))


@lru_cache(maxsize=1024)
def trace_norm(blocks: tuple[Block, ...], stencil: Stencil) -> float:
    """The bound on the mean absolute phase error for the symmetric oracle."""
    odd, even = (_cholesky(_gram(blocks, stencil, 1, odd)) for odd in (True, False))
    kernel = (odd.T * _weights(stencil) >> _POINT) @ even / (1 << 2 * _POINT)
    return 2 * float(np.linalg.norm(kernel.astype(float), "nuc")) * (1 + 1e-9)


def by_trace_norm(blocks: tuple[Block, ...], stencil: Stencil) -> float:
    """The root mean square of ``exp(i error) - 1`` that the trace norm allows."""
    return math.sqrt(PHASE_TO_DISTANCE * trace_norm(blocks, stencil))


def slope_error(blocks: tuple[Block, ...], stencil: Stencil) -> float:
    """The bound on the root mean square phase error for a linear function."""
    slope = _PRECISE.fdot(stencil.coefficients, stencil.multiples) * stencil.frequency
    variance = _gram(blocks, stencil, 2, odd=True)[-1, -1] / (1 << _POINT) / stencil.frequency**2
    return float(abs(slope - 1)) * math.sqrt(variance)
