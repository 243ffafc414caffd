r"""Generalised quantum signal processing (GQSP) for :math:`e^{i\tau\cos 2\theta}`.

The polynomial is the Jacobi-Anger series :math:`\sum_k i^k J_k(\tau) e^{2ik\theta}`, cut at
:math:`|k| \le d` and scaled to just under modulus 1. Planning needs only its degree and error;
the rotations are found when a circuit is built.

Reference: Motlagh and Wiebe, arXiv:2308.01501.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

MAX_DEGREE = 200_000
MIN_ERROR = 1e-11

# The polynomial stays this fraction of its tail below modulus 1, so log(1 - |P|^2) is smooth.
_MARGIN = 0.25
# Rounding in the rotations must stay well below the tail that the bound assumes.
_MIN_TAIL = 4e-12
# For a tiny tau the bound is met exactly, so the check must allow for its own rounding.
_ROUNDING = 1e-14
# Above this, Watson's bound is within a few per cent of the Bessel function and far cheaper.
_WATSON_FROM = 3_000.0


def _bessel_bounds(orders: NDArray[np.float64], tau: float) -> NDArray[np.float64]:
    """Upper bounds on |J_k(tau)| for orders above tau (Watson, Bessel Functions, 8.5 (9))."""
    if tau < _WATSON_FROM:
        return np.abs(special.jv(orders, tau))
    root = np.sqrt((orders - tau) * (orders + tau)) / orders
    return np.exp(orders * (root - np.arctanh(root))) / np.sqrt(2 * np.pi * orders * root)


def _tails(tau: float) -> tuple[int, NDArray[np.float64]]:
    """Return the least useful degree, and a bound on the tail cut off at each degree from there.

    Even orders make the tail's real part and odd orders its imaginary part.
    """
    tau = abs(tau)
    first = max(1, int(tau))
    orders = first + 1 + np.arange(int(14 * tau ** (1 / 3)) + 30, dtype=float)
    sums = _bessel_bounds(orders, tau)[::-1]
    sums[::2], sums[1::2] = np.cumsum(sums[::2]), np.cumsum(sums[1::2])
    return first, np.maximum(2 * np.hypot(sums[1:], sums[:-1])[::-1], _MIN_TAIL)


def error_table(tau: float) -> tuple[int, NDArray[np.float64]]:
    """Return the least useful degree, and the error bound eta at each degree from there."""
    first, tails = _tails(tau)
    return first, (2 + _MARGIN) * tails


def polynomial_error(tau: float, degree: int) -> float:
    """Return eta, a bound on |P(theta) - exp(i tau cos 2 theta)| for P of this degree."""
    first, errors = error_table(tau)
    return 2.0 if degree < first else float(errors[min(degree - first, len(errors) - 1)])


def least_degree(tau: float, eta: float) -> int:
    """Return the least degree whose error is at most ``eta``."""
    if not MIN_ERROR <= eta < 1:
        raise ValueError(f"eta must be at least {MIN_ERROR:g} and below 1, got {eta!r}.")
    first, errors = error_table(tau)
    return first + int(np.argmax(errors <= eta))


def check_degree(degree: float) -> None:
    """Refuse a sequence whose rotations would take too long to find."""
    if degree > MAX_DEGREE:
        raise ValueError(
            f"A phase oracle of degree {degree:,.0f} is past the limit of {MAX_DEGREE:,}. "
            "Use a smaller tau, which a larger epsilon gives."
        )


def _polynomial(tau: float, degree: int) -> NDArray[np.complex128]:
    first, tails = _tails(tau)
    tail = tails[min(degree - first, len(tails) - 1)]
    size = fft.next_fast_len(2 * max(degree, first + len(tails)) + 1)
    series = fft.fft(np.exp(1j * tau * np.cos(2 * np.pi * np.arange(size) / size))) / size
    return series[np.arange(-degree, degree + 1)] / (1 + (1 + _MARGIN) * tail)


def _complement(poly: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Find the outer polynomial Q with |P|^2 + |Q|^2 = 1 on the unit circle."""
    size = fft.next_fast_len(max(48 * len(poly), 2048))
    cepstrum = fft.fft(np.log(1 - np.abs(fft.ifft(poly, size, norm="forward")) ** 2)) / size
    cepstrum[0] /= 2
    cepstrum[size // 2 :] = 0
    return (fft.fft(np.exp(fft.ifft(cepstrum, norm="forward"))) / size)[: len(poly)]


def _strip_layers(p: NDArray[np.complex128], q: NDArray[np.complex128]) -> NDArray[np.complex128]:
    matrices = np.empty((len(p), 2, 2), dtype=complex)
    for layer in range(len(p) - 1, 0, -1):
        # The outer polynomial's constant term is its best-conditioned coefficient.
        norm = np.hypot(abs(p[0]), abs(q[0]))
        a, b = p[0] / norm, q[0] / norm
        matrices[layer] = [[b.conjugate(), a], [-a.conjugate(), b]]
        p, q = b * p[1:] - a * q[1:], a.conjugate() * p[:-1] + b.conjugate() * q[:-1]
    a, b = np.array([p[0], q[0]]) / np.hypot(abs(p[0]), abs(q[0]))
    matrices[0] = [[a, -b.conjugate()], [b, a.conjugate()]]
    return matrices


def _realised_polynomial(matrices: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Multiply the sequence out, pairwise by FFT, and return its top-left entry."""
    count = 1 << (len(matrices) - 1).bit_length()
    factors = np.zeros((count, 2, 2, 2), dtype=complex)
    factors[:, 0] = np.eye(2)
    factors[0, 0] = matrices[0]
    factors[1 : len(matrices)] = 0
    factors[1 : len(matrices), 1, :, 0] = matrices[1:, :, 0]
    factors[1 : len(matrices), 0, :, 1] = matrices[1:, :, 1]
    while len(factors) > 1:
        spectra = fft.fft(factors, 2 * factors.shape[1] - 1, axis=1)
        factors = fft.ifft(spectra[1::2] @ spectra[::2], axis=1)
    return factors[0, : len(matrices), 0, 0]


@lru_cache(maxsize=512)  # enough for all rounds of a group, whose copies then share them
def rotations(tau: float, degree: int) -> NDArray[np.complex128]:
    r"""Return the SU(2) rotations, first applied first, in shape ``(2 * degree + 1, 2, 2)``.

    With :math:`\mathrm{diag}(e^{i\theta}, e^{-i\theta})` between neighbours, the top-left entry
    of the product is within :func:`polynomial_error` of :math:`e^{i\tau\cos 2\theta}`. That is
    checked here, on a grid of 16 points for each coefficient.
    """
    check_degree(degree)
    poly = _polynomial(tau, degree)
    matrices = _strip_layers(poly, _complement(poly))

    size = fft.next_fast_len(16 * len(poly))
    series = np.roll(np.pad(_realised_polynomial(matrices), (0, size - len(poly))), -degree)
    target = np.exp(1j * tau * np.cos(2 * np.pi * np.arange(size) / size))
    error = np.abs(fft.ifft(series, norm="forward") - target).max()
    eta = polynomial_error(tau, degree)
    if not error <= eta + _ROUNDING:
        raise ArithmeticError(
            f"The rotations for tau={tau:g} at degree {degree} have error {error:.2g}, "
            f"above their bound of {eta:.2g}. Use a larger eta."
        )
    matrices.flags.writeable = False
    return matrices
