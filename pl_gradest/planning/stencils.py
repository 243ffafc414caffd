"""The cheapest stencil and polynomial degrees for given registers."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import optimize

from pl_gradest import qsp
from pl_gradest.planning.degrees import leak_allowance, least_degrees, rough_degrees
from pl_gradest.planning.law import law_of
from pl_gradest.planning.norms import Norm
from pl_gradest.planning.rounds import Block, Stencil
from pl_gradest.planning.windows import Floats

_HARMONICS = (1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 18, 21, 24, 28, 32, 37, 42, 48)
# Emulation time grows with the number of harmonics, so each must save this share of the queries.
_HARMONIC_PRICE = 0.0007
_NODES = 192
_CHECKS = 8
_HOPELESS = 1e3
_ROUNDING_MATTERS = 3_000


def _allowed_error(miss: float, budget: float) -> float:
    return math.sqrt(budget) - math.sqrt(miss)


def rough_queries(blocks: tuple[Block, ...], miss: float, budget: float, norm: Norm) -> float:
    """About what :func:`cheapest` would cost, at a thousandth of its time."""
    law, allowed = law_of(blocks), _allowed_error(miss, budget)
    if allowed <= 0:
        return math.inf
    reach = law.reach(norm.log_odds(law.deviation, allowed))
    return 1.98 * reach + (4.3 - 0.9 * math.log(allowed * math.sqrt(budget))) * reach**0.42


class _Search:
    """Stencils of odd harmonics, by where they turn back and how many harmonics they have."""

    def __init__(
        self, blocks: tuple[Block, ...], miss: float, budget: float, norm: Norm, copies: int
    ) -> None:
        self._norm, self._miss, self._budget, self._copies = norm, miss, budget, copies
        law, self._allowed = law_of(blocks), _allowed_error(miss, budget)
        odds = norm.log_odds(law.deviation, self._allowed)
        self._reach = law.reach(odds)
        self._nodes = law.nodes(law.reach(2 * odds + 10), _NODES)
        # The error falls by a factor of e for each such step outwards.
        self._price = 1.0 / max(law.reach(odds + 1) - self._reach, self._reach / 60)
        self._fits: dict[tuple[int, float], tuple[Stencil, float]] = {}
        self.bias = 1.0
        """The exact error over the approximate one."""
        self.start = int(np.searchsorted(_HARMONICS[:-1], 1.1 * odds - 1))

    def fit(self, count: int, turn: float) -> tuple[Stencil, float]:
        """A stencil that turns back at ``exp(turn)`` times the reach, and its approximate error."""
        if (count, turn) not in self._fits:
            frequency = math.pi / (2 * self._reach * math.exp(turn))
            multiples = np.arange(1, 2 * count, 2)
            scales: Floats = frequency * multiples.astype(float)
            coefficients, error = np.ones(count), math.inf
            with suppress(np.linalg.LinAlgError):
                coefficients, error = self._norm.fit(*self._nodes, scales, self._price)
            stencil = Stencil(frequency, tuple(multiples.tolist()), tuple(coefficients.tolist()))
            self._fits[count, turn] = stencil, error
        return self._fits[count, turn]

    def cost(self, count: int, turn: float) -> float:
        """About the queries, over the reach. Hopeless stencils rank by their error."""
        stencil, error = self.fit(count, turn)
        leak = leak_allowance(self._budget, self._miss, self.bias * error)
        eta = (leak / (self._copies * count)) ** 2 / 2
        if not eta > qsp.MIN_ERROR:
            return _HOPELESS * (1 + math.log1p(min(self.bias * error / self._allowed, 1e300)))
        taus = np.minimum(np.abs(stencil.coefficients), 100 * self._reach) / self._copies + 1e-9
        degrees = float(np.sum(rough_degrees(taus, eta) - 1)) + 1
        return min(degrees * (1 + _HARMONIC_PRICE * count) / (self._reach + 10), _HOPELESS)

    def _best_turn(self, count: int) -> tuple[float, int, float]:
        found = optimize.minimize_scalar(
            lambda turn: self.cost(count, turn),
            bounds=(-0.25, 0.35 + 1.2 / count + 4 / count**2),
            method="bounded",
            options={"xatol": 0.004},
        )
        return found.fun, count, found.x

    def best(self, thorough: bool) -> list[tuple[float, int, float]]:
        """The cost, count and turn of the best stencils, from counts near the best one."""
        tried = {self.start: self._best_turn(_HARMONICS[self.start])}
        for step in (-1, 1) if thorough or tried[self.start][0] >= _HOPELESS else ():
            place = self.start + step
            while 0 <= place < len(_HARMONICS):
                tried[place] = self._best_turn(_HARMONICS[place])
                least = min(tried.values())[0]
                if least < min(tried[place][0], _HOPELESS):
                    break
                place += step
        self.start = min(tried, key=tried.__getitem__)
        return sorted(tried.values())


class Fitted(NamedTuple):
    """A stencil, with the degree of each harmonic's phase oracle."""

    stencil: Stencil
    degrees: tuple[int, ...]

    @property
    def cost(self) -> float:
        """What the search makes least."""
        return (sum(self.degrees) - len(self.degrees)) * (1 + _HARMONIC_PRICE * len(self.degrees))


def cheapest(
    blocks: tuple[Block, ...],
    miss: float,
    budget: float,
    norm: Norm,
    paired: bool = False,
    thorough: bool = True,
) -> Fitted | None:
    """A stencil and degrees that keep the disturbed chance ``miss`` within ``budget``.

    Unless ``thorough``, the number of harmonics is guessed.
    """
    if _allowed_error(miss, budget) <= 0:
        return None
    search = _Search(blocks, miss, budget, norm, 2 if paired else 1)
    found: list[Fitted] = []
    for check in range(_CHECKS):
        biases: list[float] = []
        for cost, count, turn in search.best(thorough)[:2]:
            # The runner-up can only win by how its degrees round.
            if cost >= _HOPELESS or (biases and found and found[-1].cost > _ROUNDING_MATTERS):
                break
            stencil, rough = search.fit(count, turn)
            exact = norm.exact(blocks, stencil)
            biases.append(max(exact, 1e-300) / rough)
            degrees = least_degrees(stencil, leak_allowance(budget, miss, exact), paired)
            found += [] if degrees is None else [Fitted(stencil, degrees)]
        if not biases or (
            found and (check >= 2 * thorough or 0.93 < biases[0] / search.bias < 1.01)
        ):
            break
        # Correct the approximation by what the certificate found, and choose again.
        search.bias = max(biases[0], search.bias / 3) * (1 if found else 1.02 + 0.1 * check)
    return min(found, key=lambda fitted: fitted.cost, default=None)
