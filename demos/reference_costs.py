"""The computed cost of shadow tomography, which the package does not run whole.

The tails are Gaussian, which no certificate backs, and which flatters the method a little.
"""

import math

from scipy.special import ndtri


def _shots(tolerance: float, count: int, delta: float) -> float:
    """For ``count`` means of outcomes +1 and -1 to be within ``tolerance``."""
    return (ndtri(delta / count / 2) / tolerance) ** 2


def bell_shots(count: int, epsilon: float, delta: float = 0.05) -> int:
    """Two-copy Bell measurements, for the magnitudes in shadow tomography (arXiv:2101.02464).

    They put each squared mean within epsilon^2 / 3, with half of delta. A mean is then either
    small enough to report as zero, or above epsilon / sqrt(3) and in need of a sign.
    """
    return math.ceil(_shots(epsilon**2 / 3, count, delta / 2))


def sign_copies(count: int, epsilon: float, delta: float = 0.05) -> int:
    """Copies, held in memory together, for the signs: a coherent majority vote for each word.

    A vote errs with probability exp(-copies epsilon^2 / 6), and measuring one after another costs
    at most four times the sum of those.
    """
    return math.ceil(6 * math.log(8 * count / delta) / epsilon**2)


def shadow_tomography(count: int, epsilon: float, delta: float = 0.05) -> int:
    """Queries of both stages."""
    return 2 * bell_shots(count, epsilon, delta) + sign_copies(count, epsilon, delta)


def majorana_words(modes: int, k: int) -> int:
    """The words of a k-RDM."""
    return sum(math.comb(2 * modes, 2 * order) for order in range(1, k + 1))


def word_tolerance(epsilon: float) -> float:
    """What nearly every word needs for the RDM's elements to be within epsilon."""
    return math.sqrt(2) * epsilon
