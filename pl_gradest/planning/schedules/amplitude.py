"""The schedule of amplitude estimation: one phase estimation for each mean."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from scipy import special

from pl_gradest.planning.outcomes import bit_rows, to_integers
from pl_gradest.planning.schedules.base import Schedule, counted, members_in_order
from pl_gradest.planning.windows import Floats

_TAPS = 32
ROUNDING = 1e-14
_NODES, _WEIGHTS = special.roots_legendre(64)
# Those nodes integrate this many lobes of a window's spectrum.
_MOST_LOBES = 16
_CHANCES = 48
_STRIPS = 48


def _cosine_norms(levels: int) -> Floats:
    return np.sqrt(np.where(np.arange(min(levels // 2, _TAPS)) == 0, 1, 2) / levels)


def _spectra(levels: int, errors: Floats) -> Floats:
    """The amplitude of each phase error, with a last axis for the taps."""
    norms = _cosine_norms(levels)
    shifts = 2 * np.pi * np.arange(len(norms)) / levels
    return np.asarray(
        sum(
            np.sinc(levels * x / (2 * np.pi)) / np.sinc(x / (2 * np.pi))
            for x in (errors[..., None] + shifts, errors[..., None] - shifts)
        )
        * (norms * levels / 2)
    )


def _hits(levels: int, reach: float) -> Floats:
    """The quadratic form in the taps that is the chance of a phase error within ``reach``."""
    spectra = _spectra(levels, reach * _NODES)
    return np.asarray(spectra.T * (_WEIGHTS * reach / (2 * np.pi)) @ spectra)


def _for_exclusive_events(
    levels: int, tolerance: float, width: int, least: float
) -> tuple[float, Floats]:
    """A rare event's phase may err further, and at most 1 / p events have probability p.

    Any line ``a + b p`` above the chance of a miss bounds the sum by ``width a + b``.
    """
    chances = np.geomspace(0.25 / width, 0.5, _CHANCES)
    means = np.maximum(1 - 2 * chances, tolerance / 2)
    reaches = (np.arccos(means - tolerance) - np.arccos(means)) * (1 - 1e-4)
    reaches = np.maximum(np.minimum(reaches, np.pi * min(1, _MOST_LOBES / levels)), least)
    reaches[-1] = least
    hits = np.array([_hits(levels, reach) for reach in reaches])
    crowds = np.minimum(1 / chances, width)
    taps = np.linalg.eigh(np.tensordot(crowds, hits, 1))[1][:, -1]
    # Each chance of a miss holds from the probability before its own.
    misses, starts = np.maximum(1 - hits @ taps @ taps, 0) + ROUNDING, np.append(0, chances[:-1])
    slopes = misses[-1] * np.geomspace(0.1, 100, 512)
    heights = (misses - slopes[:, None] * starts).max(axis=1)
    return float((width * heights + slopes).min()), taps


@lru_cache(maxsize=4096)
def slepian(levels: int, tolerance: float, width: int = 1) -> tuple[float, Floats]:
    """The cosine sum whose phase estimate misses least: that chance, and its taps.

    For ``width`` events that exclude one another, it is a bound on the sum of their chances.
    """
    reach = 2 * math.asin(tolerance / 2) * (1 - 1e-10)
    if width > 1:
        return _for_exclusive_events(levels, tolerance, width, reach)
    hits, vectors = np.linalg.eigh(_hits(levels, reach))
    return max(1 - float(hits[-1]), 0.0) + ROUNDING, vectors[:, -1]


@lru_cache(maxsize=4096)
def _strips(levels: int, tolerance: float, radius: float) -> Floats:
    """The chance of an error in each strip, from ``sqrt(radius**2 - tolerance**2)`` outwards."""
    angles = np.linspace(math.acos(tolerance / radius), math.asin(tolerance / radius), _STRIPS + 1)
    edges = 2 * np.arcsin(radius * np.sin(angles) / 2) * (1 - 1e-10)
    nodes, weights = special.roots_legendre(6)
    halves = np.diff(edges)[:, None] / 2
    spectra = _spectra(levels, edges[:-1, None] + halves * (1 + nodes))
    return np.asarray((spectra @ slepian(levels, tolerance)[1]) ** 2 * halves @ weights / np.pi)


@dataclass(frozen=True)
class Walk:
    """``copies`` phase estimations, each over an even number of ``levels`` of the walk."""

    levels: int
    tolerance: float
    copies: int
    width: int = 1
    """So many in a row are of events that exclude one another."""
    radius: float | None = None
    """For one side of some pairs, their semi-axis. The other side is the next such walk."""

    @property
    def failure_bound(self) -> float:
        """A bound on the chance that any of them misses."""
        return self.copies // self.width * slepian(self.levels, self.tolerance, self.width)[0]

    @property
    def bits(self) -> int:
        """The wires of the phase register."""
        return (self.levels - 1).bit_length()

    @property
    def window(self) -> Floats:
        """The register's state."""
        taps = slepian(self.levels, self.tolerance, self.width)[1] * _cosine_norms(self.levels)
        points = (np.arange(self.levels) + 0.5) / self.levels - 0.5
        window = np.cos(2 * np.pi * np.outer(points, np.arange(len(taps)))) @ taps
        return np.pad(window * np.sign(window.sum()), (0, (1 << self.bits) - self.levels))


def corner_bound(walks: Sequence[Walk]) -> float:
    """A bound on the chance that a pair leaves its ellipse, though neither of its walks misses.

    Both errors then lie in a corner of the tolerances' rectangle, and they are independent. Beside
    the outer edge of one error's strip k, the ellipse leaves out the other's last k + 1 strips.
    """
    sides = [(w.copies, _strips(w.levels, w.tolerance, w.radius)) for w in walks if w.radius]
    pairs = zip(sides[::2], sides[1::2], strict=True)
    return float(sum(n * first @ np.cumsum(second[::-1]) for (n, first), (_, second) in pairs))


@dataclass(frozen=True)
class AmplitudeSchedule(Schedule):
    """Walks, which take the means in ``order``."""

    method: ClassVar[str] = "amplitude"

    walks: tuple[Walk, ...]
    order: tuple[int, ...] | None
    seed: int

    @property
    def size(self) -> int:
        return sum(walk.copies for walk in self.walks)

    @property
    def queries(self) -> int:
        return sum((walk.levels - 1) * walk.copies for walk in self.walks)

    @property
    def depth(self) -> int:
        return max((walk.levels - 1 for walk in self.walks), default=0)

    @property
    def extra_wires(self) -> int:
        return max((walk.bits for walk in self.walks), default=0)

    @property
    def num_circuits(self) -> int:
        return self.size

    @property
    def failure_bound(self) -> float:
        return float(sum(walk.failure_bound for walk in self.walks)) + corner_bound(self.walks)

    def copies(self) -> Iterator[tuple[Walk, int, float]]:
        """Each circuit's walk, its mean, and the random shift of its outcomes.

        The shift makes the estimate continuous, so that rounding to an outcome costs nothing.
        """
        members = members_in_order(self.order, self.size)
        # Only RandomState promises the same numbers in every NumPy, which a saved plan needs.
        random = np.random.RandomState(self.seed)
        for walk in self.walks:
            for _ in range(walk.copies):
                yield walk, next(members), random.random_sample()

    def describe(self) -> list[str]:
        return [
            f"{counted(walk.copies, 'circuit')} of {walk.levels - 1:,} queries, "
            f"{counted(walk.bits, 'phase qubit')}"
            for walk in self.walks
        ]

    def member_groups(self) -> list[list[int]]:
        return [[member] for _, member, _ in self.copies()]

    def decode(self, results: Sequence[Any]) -> Floats:
        means = np.zeros(self.size)
        for (walk, member, shift), result in zip(self.copies(), results, strict=True):
            outcome = to_integers(bit_rows(result, walk.bits, 1), np.array([walk.bits])).item()
            means[member] = math.cos(2 * math.pi * (outcome + shift) / 2**walk.bits)
        return means
