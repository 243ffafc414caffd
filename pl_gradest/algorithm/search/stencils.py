"""Find the cheapest stencil, and the degrees of its phase oracles, for given registers.

The stencil sum_l c_l sin(w_l a) must be close to a up to the *reach*: the size that a, the sum of
one y for each probe, rarely exceeds. Odd harmonics build a triangle wave that is linear that far,
with sum_l |c_l| close to the reach. Harmonic l takes a phase oracle of degree a little over |c_l|,
at two queries a degree. A better fit leaves more of the failure budget to the oracles' leakage, and
so lowers their degrees. The search balances the two.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import optimize

from pl_gradest.algorithm import qsp
from pl_gradest.algorithm.certificate.forms import SYMMETRIC, OracleForm
from pl_gradest.algorithm.certificate.rounds import Block, Stencil
from pl_gradest.algorithm.search.fits import Density, Norm, density_of
from pl_gradest.arrays import Floats


def rough_degrees(taus: Floats, eta: float) -> Floats:
    """Estimate each tau's degree at the error eta, from Kapteyn's bound on Bessel functions.

    That is J_n(tau) <= exp(-n (arccosh(n / tau) - sqrt(1 - tau^2 / n^2))). Newton's method solves
    it for the order n, from the solution for large tau.
    """
    exponent = max(-math.log(eta) - 0.4, 0.5)
    order = taus + (1.06 * exponent) ** (2 / 3) * np.cbrt(taus) + 1
    for _ in range(3):
        root = np.sqrt(1 - (taus / order) ** 2)
        slope = np.arccosh(order / taus)
        order = order - (order * (slope - root) - exponent) / slope
    return np.maximum(order - 0.5, 1.0)


def leak_allowance(budget: float, window_miss: float, error: float) -> float:
    """The largest leak amplitude at which the certificate still meets ``budget``."""
    amplitude = math.sqrt(window_miss) + error
    room, slope = max(budget - amplitude**2, 0.0), 1 + amplitude
    return math.sqrt(2 * room / (slope + math.sqrt(slope**2 + room))) * (1 - 1e-9)


def least_degrees(
    stencil: Stencil, leak_amplitude: float, form: OracleForm
) -> tuple[int, ...] | None:
    """The degrees of least sum whose phase oracles leak at most ``leak_amplitude`` together."""
    copies = len(form.signs)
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


_HARMONICS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 21, 24, 28, 32, 37, 42, 48)
# Emulation time grows with the number of harmonics, so each must save this share of the queries.
_HARMONIC_PRICE = 0.0007
_NODES = 192
# How often the search may be corrected by the exact certificate.
_CHECKS = 8
# The cost, in units of the reach, from which a stencil counts as one that cannot be certified.
_HOPELESS = 1e3
# Below this sum of degrees, the runner-up may win by how its degrees round.
_ROUNDING_MATTERS = 3_000


def allowed_error(miss: float, budget: float) -> float:
    """Solve (sqrt(miss) + error)^2 = budget, the certificate without leakage, for the error."""
    return math.sqrt(budget) - math.sqrt(miss)


def rough_queries(density: Density, miss: float, budget: float, norm: Norm) -> float:
    """Estimate the queries that :func:`cheapest` would need, in a thousandth of its time.

    The first term is two queries for each unit of the reach. The second is what the degrees add: in
    theory about tau^(1/3) log^(2/3)(1/eta) for each harmonic, at a leakage eta. The four constants
    are an empirical fit to the results of :func:`cheapest`. They only rank candidates, and a test
    holds them to within 10% of the finished cost.
    """
    if (allowed := allowed_error(miss, budget)) <= 0:
        return math.inf
    reach = density.reach(norm.log_odds(density.deviation, allowed))
    return 1.98 * reach + (4.3 - 0.9 * math.log(allowed * math.sqrt(budget))) * reach**0.42


class _Trial(NamedTuple):
    """The best peak for so many harmonics, with its estimated cost."""

    cost: float
    harmonics: int
    log_peak: float


class _StencilSearch:
    """Stencils of odd harmonics, by their number and by where their triangle wave peaks."""

    def __init__(
        self, blocks: tuple[Block, ...], miss: float, budget: float, norm: Norm, copies: int
    ) -> None:
        self._norm, self._miss, self._budget, self._copies = norm, miss, budget, copies
        density, self._allowed = density_of(blocks), allowed_error(miss, budget)
        odds = norm.log_odds(density.deviation, self._allowed)
        self._reach = density.reach(odds)
        self._nodes = density.nodes(density.reach(2 * odds + 10), _NODES)
        # The error falls by a factor of e for each such step outwards.
        self._price = 1.0 / max(density.reach(odds + 1) - self._reach, self._reach / 60)
        self._fits: dict[tuple[int, float], tuple[Stencil, float]] = {}
        self.bias = 1.0
        """The exact error over the approximate one."""
        self.start = int(np.searchsorted(_HARMONICS[:-1], 1.1 * odds - 1))
        """The place in ``_HARMONICS`` of the best count so far. It starts as an empirical guess."""

    def fit(self, count: int, log_peak: float) -> tuple[Stencil, float]:
        """A stencil that peaks at ``exp(log_peak)`` times the reach, and its approximate error."""
        if (count, log_peak) not in self._fits:
            frequency = math.pi / (2 * self._reach * math.exp(log_peak))
            multiples = np.arange(1, 2 * count, 2)
            scales: Floats = frequency * multiples.astype(float)
            coefficients, error = np.ones(count), math.inf
            with suppress(np.linalg.LinAlgError):
                coefficients, error = self._norm.fit(*self._nodes, scales, self._price)
            stencil = Stencil(frequency, tuple(multiples.tolist()), tuple(coefficients.tolist()))
            self._fits[count, log_peak] = stencil, error
        return self._fits[count, log_peak]

    def cost(self, count: int, log_peak: float) -> float:
        """Estimate the degrees over the reach. Stencils that cannot certify rank by error."""
        stencil, error = self.fit(count, log_peak)
        leak = leak_allowance(self._budget, self._miss, self.bias * error)
        eta = (leak / (self._copies * count)) ** 2 / 2
        if not eta > qsp.MIN_ERROR:
            return _HOPELESS * (1 + math.log1p(min(self.bias * error / self._allowed, 1e300)))
        taus = np.minimum(np.abs(stencil.coefficients), 100 * self._reach) / self._copies + 1e-9
        degrees = float(np.sum(rough_degrees(taus, eta) - 1)) + 1
        return min(degrees * (1 + _HARMONIC_PRICE * count) / (self._reach + 10), _HOPELESS)

    def _best_peak(self, count: int) -> _Trial:
        # With few harmonics the wave's corner is round, so it must lie farther beyond the reach.
        farthest = 0.35 + 1.2 / count + 4 / count**2
        found = optimize.minimize_scalar(
            lambda log_peak: self.cost(count, log_peak),
            bounds=(-0.25, farthest),
            method="bounded",
            options={"xatol": 0.004},
        )
        return _Trial(found.fun, count, found.x)

    def best(self, thorough: bool) -> list[_Trial]:
        """The best stencils, cheapest first: walk from ``start`` each way until the cost rises."""
        tried = {self.start: self._best_peak(_HARMONICS[self.start])}
        if thorough or tried[self.start].cost >= _HOPELESS:
            for step in (-1, 1):
                place = self.start + step
                while 0 <= place < len(_HARMONICS):
                    tried[place] = self._best_peak(_HARMONICS[place])
                    if min(tried.values()).cost < min(tried[place].cost, _HOPELESS):
                        break
                    place += step
        self.start = min(tried, key=tried.__getitem__)
        return sorted(tried.values())

    def agrees_with(self, bias: float) -> bool:
        """Whether the bias that the certificate found is about the one that was assumed."""
        return 0.93 < bias / self.bias < 1.01

    def correct(self, bias: float, margin: float) -> None:
        """Assume this bias from now on, with a margin. One check lowers it at most threefold."""
        self.bias = max(bias, self.bias / 3) * margin


class Fitted(NamedTuple):
    """A stencil, with the degree of each harmonic's phase oracle."""

    stencil: Stencil
    degrees: tuple[int, ...]

    @property
    def cost(self) -> float:
        """About half the queries of a shot, with a small surcharge for each harmonic."""
        return (sum(self.degrees) - len(self.degrees)) * (1 + _HARMONIC_PRICE * len(self.degrees))


def cheapest(
    blocks: tuple[Block, ...],
    miss: float,
    budget: float,
    norm: Norm,
    form: OracleForm = SYMMETRIC,
    thorough: bool = True,
) -> Fitted | None:
    """A stencil and degrees that keep the disturbed chance ``miss`` within ``budget``.

    Unless ``thorough``, the number of harmonics is guessed.
    """
    if allowed_error(miss, budget) <= 0:
        return None
    search = _StencilSearch(blocks, miss, budget, norm, copies=len(form.signs))
    found: list[Fitted] = []

    def certify(trial: _Trial) -> float:
        """Keep the stencil if some degrees meet the budget, and return its bias."""
        stencil, rough_error = search.fit(trial.harmonics, trial.log_peak)
        error = norm.exact(blocks, stencil)
        degrees = least_degrees(stencil, leak_allowance(budget, miss, error), form)
        if degrees is not None:
            found.append(Fitted(stencil, degrees))
        return max(error, 1e-300) / rough_error

    refinements = 2 if thorough else 0
    for check in range(_CHECKS):
        trials = [trial for trial in search.best(thorough) if trial.cost < _HOPELESS]
        if not trials:
            break
        bias = certify(trials[0])
        if len(trials) > 1 and (not found or found[-1].cost <= _ROUNDING_MATTERS):
            certify(trials[1])
        if found and (check >= refinements or search.agrees_with(bias)):
            break
        # Until some stencil passes, aim ever farther below the error that is allowed.
        search.correct(bias, margin=1 if found else 1.02 + 0.1 * check)
    return min(found, key=lambda fitted: fitted.cost, default=None)
