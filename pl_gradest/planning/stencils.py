"""The cheapest stencil and polynomial degrees for given registers.

The search works on a saddle-point approximation to the distribution of a = sum(y). That only
steers it: what it returns has passed the exact certificate.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import linalg, special

from pl_gradest import qsp
from pl_gradest.planning import windows
from pl_gradest.planning.certificate import stencil_error
from pl_gradest.planning.rounds import Block, Stencil
from pl_gradest.planning.windows import Floats

_MAX_HARMONICS = 24
# Emulation time grows with the number of harmonics, so each must save this share of the queries.
_HARMONIC_PRICE = 0.002
_TILTS = np.sinh(np.linspace(0.0, 5.0, 48))


def _saddle_points(blocks: tuple[Block, ...]) -> tuple[Floats, Floats, Floats]:
    """Values of a, the Chernoff exponent at each, and the tilted variance there."""
    laws = []
    for register, count, *_ in blocks:
        nodes, weights = windows.distribution(register.bits, register.taps)
        laws.append((nodes * register.span, weights, count))
    variance = sum(count * (weights @ y**2) for y, weights, count in laws)
    tilts = _TILTS / math.sqrt(variance)
    cumulant, mean, spread = np.zeros((3, len(tilts)))
    for y, weights, count in laws:
        # expm1 keeps the digits that a count of 1e12 would otherwise lose.
        excess = weights * np.expm1(np.minimum(np.outer(tilts, y), 600.0))
        total = 1 + excess.sum(axis=1)
        centre = excess @ y / total
        cumulant += count * np.log1p(excess.sum(axis=1))
        mean += count * centre
        spread += count * ((weights + excess) @ y**2 / total - centre**2)
    exponent = np.maximum.accumulate(tilts * mean - cumulant)
    return np.maximum.accumulate(mean), exponent, np.maximum(spread, 1e-4 * variance)


def _reach(points: Floats, exponents: Floats, variance: float, error: float) -> float:
    """How far a stencil must stay linear for its error beyond to be about ``error``."""
    exponent = max(math.log(variance / error**2), 4.0)
    return float(np.interp(exponent - 1.5 * math.log(exponent), exponents, points))


@lru_cache(maxsize=16384)
def rough_queries(blocks: tuple[Block, ...], budget: float, paired: bool) -> float:
    """About what :func:`cheapest` would cost, at a hundredth of its time."""
    points, exponents, variances = _saddle_points(blocks)
    reach = _reach(points, exponents, variances[0], 0.1 * math.sqrt(budget))
    overhead = (7 - 1.5 * math.log(budget)) * reach**0.42
    return 1.98 * reach + overhead * (1.05 if paired else 0.62)


def _rough_degrees(taus: Floats, eta: Floats) -> Floats:
    """Degrees from Kapteyn's bound on the Bessel functions, by Newton's method."""
    exponent = np.maximum(-np.log(eta) - 0.4, 0.5)
    order = taus + (1.06 * exponent) ** (2 / 3) * np.cbrt(taus) + 1
    for _ in range(3):
        root = np.sqrt(1 - (taus / order) ** 2)
        slope = np.arccosh(order / taus)
        order = order - (order * (slope - root) - exponent) / slope
    return np.maximum(order - 0.5, 1.0)


def _leak_allowance(budget: float, window_miss: float, error: Floats) -> Floats:
    """The largest leak amplitude at which the certificate still meets ``budget``."""
    amplitude = math.sqrt(window_miss) + error
    room, slope = np.maximum(budget - amplitude**2, 0.0), 1 + amplitude
    return np.sqrt(2 * room / (slope + np.sqrt(slope**2 + room))) * (1 - 1e-9)


def least_degrees(stencil: Stencil, leak_amplitude: float, paired: bool) -> tuple[int, ...] | None:
    """The degrees of least sum whose phase oracles leak at most ``leak_amplitude`` together."""
    copies = 2 if paired else 1
    firsts, errors = zip(*(qsp.error_table(c / copies) for c in stencil.coefficients), strict=True)
    leaks = [copies * np.sqrt(2 * eta) for eta in errors]
    room = leak_amplitude - sum(leak[-1] for leak in leaks)
    if room < 0:
        return None
    # Start from the highest degrees, and take the steps down that leak least.
    steps = np.concatenate([np.maximum.accumulate(np.diff(leak[::-1])) for leak in leaks])
    owners = np.repeat(np.arange(len(leaks)), [len(leak) - 1 for leak in leaks])
    order = np.argsort(steps, kind="stable")
    taken = np.bincount(owners[order][np.cumsum(steps[order]) <= room], minlength=len(leaks))
    return tuple(
        int(first + len(leak) - 1 - down)
        for first, leak, down in zip(firsts, leaks, taken, strict=True)
    )


class _Fits:
    """Least-squares stencils of odd harmonics, for a range of turning points and lengths."""

    def __init__(self, blocks: tuple[Block, ...], budget: float) -> None:
        points, exponents, variances = _saddle_points(blocks)
        self.reach = _reach(points, exponents, variances[0], 0.1 * math.sqrt(budget))
        end = _reach(points, exponents, variances[0], 1e-4 * math.sqrt(budget))
        self.a = (np.arange(160) + 0.5) / 160 * end
        log_density = -exponents - np.log(2 * np.pi * variances) / 2
        weights = special.softmax(np.interp(self.a**2, points**2, log_density))
        self.roots = np.sqrt(weights)

    def at(self, turn: float) -> Iterator[tuple[Stencil, float]]:
        """Stencils that turn back at ``a = turn``, each with its approximate error."""
        frequency, multiples = math.pi / (2 * turn), np.arange(1, 2 * _MAX_HARMONICS, 2)
        columns = np.column_stack([np.sin(np.outer(self.a, frequency * multiples)), self.a])
        triangle = np.asarray(np.linalg.qr(self.roots[:, None] * columns, mode="r"))
        errors = np.sqrt(np.cumsum(triangle[::-1, -1] ** 2))[::-1]
        # Column k of the running sum solves the problem cut to its first k + 1 harmonics.
        inverse = linalg.solve_triangular(triangle[:-1, :-1], np.diag(triangle[:-1, -1]))
        solutions = np.cumsum(inverse, axis=1)
        for count in range(1, _MAX_HARMONICS + 1):
            coefficients = tuple(solutions[:count, count - 1].tolist())
            yield Stencil(frequency, tuple(multiples[:count].tolist()), coefficients), errors[count]


def cheapest(
    blocks: tuple[Block, ...], window_miss: float, budget: float, paired: bool
) -> tuple[Stencil, tuple[int, ...]] | None:
    """A stencil and degrees that keep the disturbed ``window_miss`` within ``budget``."""
    fits = _Fits(blocks, budget)
    turns = fits.reach * np.concatenate([np.geomspace(0.85, 1.3, 44), np.geomspace(1.33, 4, 20)])
    found = [fit for turn in turns for fit in fits.at(turn) if fit[1] < 3 * math.sqrt(budget)]
    if not found:
        return None
    copies = 2 if paired else 1
    errors = np.array([error for _, error in found])
    counts = np.array([len(stencil.multiples) for stencil, _ in found])
    owners = np.repeat(np.arange(len(found)), counts)
    taus = np.abs(np.concatenate([stencil.coefficients for stencil, _ in found])) / copies + 1e-9
    taus = np.minimum(taus, 100 * fits.reach)

    best: tuple[float, Stencil, tuple[int, ...]] | None = None
    tried: set[int] = set()
    for _ in range(12):
        leaks = _leak_allowance(budget, window_miss, errors)
        etas = np.maximum((leaks / (copies * counts)) ** 2 / 2, 1e-30)
        costs = np.bincount(owners, _rough_degrees(taus, etas[owners]) - 1)
        costs = np.where(etas > qsp.MIN_ERROR, costs * (1 + _HARMONIC_PRICE * counts), np.inf)
        pick = int(np.argmin(costs))
        if pick in tried or np.isinf(costs[pick]):
            break
        tried.add(pick)
        stencil = found[pick][0]
        exact = stencil_error(blocks, stencil)
        allowance = float(_leak_allowance(budget, window_miss, np.array(exact)))
        degrees = least_degrees(stencil, allowance, paired)
        if degrees is not None:
            cost = (sum(degrees) - len(degrees)) * (1 + _HARMONIC_PRICE * len(degrees))
            if best is None or cost < best[0]:
                best = cost, stencil, degrees
            if 0.7 < exact / errors[pick] < 1.15 or len(tried) >= 3:
                break
        # Correct the approximation by what the certificate found, and choose again.
        errors = errors * (exact / errors[pick])
    return None if best is None else best[1:]
