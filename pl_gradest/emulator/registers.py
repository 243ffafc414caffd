"""The outcome distributions of a circuit's registers. ``docs/emulator.md`` has the method."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pl_gradest import progress
from pl_gradest.emulator.sweep import Sweep
from pl_gradest.planning.rounds import Register
from pl_gradest.planning.schedules.gradient import CircuitLayout
from pl_gradest.planning.windows import Floats, amplitudes

Mapper = Callable[..., Iterable[Any]]

# Fixed, so that results do not depend on who does the work. The first fits a core's cache.
_AMPLITUDES_AT_ONCE = 1 << 15
_NUMBERS_AT_ONCE = 1 << 21
_MOST_TABULATION_WORK = 1 << 26


def _before_transform(register: Register) -> NDArray[np.complex128]:
    """The window, with the phases that make an FFT read outcomes on the symmetric grid."""
    size = 1 << register.bits
    ramp = np.exp(1j * np.pi * (size - 1) / size * np.arange(size))
    return amplitudes(register.bits, register.taps) * ramp


def _draw(probabilities: Floats, uniforms: Floats) -> NDArray[np.int64]:
    """One outcome from each distribution along the last axis."""
    below = np.cumsum(probabilities[..., :-1], axis=-1) <= uniforms[..., None]
    return np.asarray(below.sum(axis=-1))


@dataclass(frozen=True, eq=False)
class Registers:
    """The registers of a circuit whose Hadamard test is ``sweep``."""

    circuit: CircuitLayout
    sweep: Sweep
    mapper: Mapper

    @cached_property
    def _harmonics(self) -> tuple[Floats, Floats]:
        """Scales and weights such that the phase is the sum of ``weight * Re g(scale * y)``."""
        stencil = self.circuit.round.stencil
        halves = np.array(stencil.coefficients) / 2
        return np.concatenate([stencil.scales, -stencil.scales]), np.concatenate([-halves, halves])

    @cached_property
    def _kinds(self) -> dict[Register, list[int]]:
        places: dict[Register, list[int]] = {}
        for place, register in enumerate(self.circuit.registers):
            places.setdefault(register, []).append(place)
        return places

    def pieces(self, points: int) -> int:
        """Into how many independent pieces the work for this many values of y is cut."""
        return -(
            -points * len(self._harmonics[0]) // max(1, _AMPLITUDES_AT_ONCE // self.sweep.size)
        )

    def _evaluate(self, method: Callable[..., Any], y: Floats, share: float) -> list[Any]:
        """A method of the sweep, in parts, at every harmonic of every column of y."""
        angles = (y[:, :, None] * self._harmonics[0]).reshape(len(y), -1)
        chunks = np.array_split(angles, self.pieces(y.shape[1]), axis=1)
        parts = []
        for part in self.mapper(method, [self.sweep] * len(chunks), chunks):
            parts.append(part)
            progress.advance(share / len(chunks))
        return parts

    def _conditionals(
        self, draws: int, rng: np.random.Generator
    ) -> Iterator[tuple[list[int], slice, Floats]]:
        """Registers, draws, and the distribution of each such register given the others' y."""
        scales, weights = self._harmonics
        count, largest = len(self.circuit.registers), max(1 << r.bits for r in self._kinds)
        at_once = max(1, _NUMBERS_AT_ONCE // max(count * len(scales), largest))
        for start in range(0, draws, at_once):
            batch = min(at_once, draws - start)
            y = np.empty((count, batch))
            for register, places in self._kinds.items():
                chances = amplitudes(register.bits, register.taps) ** 2
                y[places] = rng.choice(register.points, (len(places), batch), p=chances)
            parts = self._evaluate(Sweep.overlaps_and_slopes, y, batch / draws)
            overlaps, slopes = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
            # Along register j, the phase is the real part of the sum of waves * exp(i scale y_j).
            waves = overlaps.reshape(batch, -1) - 1j * slopes.reshape(count, batch, -1)
            waves *= weights * np.exp(-1j * y[:, :, None] * scales)
            for register, places in self._kinds.items():
                window, points = _before_transform(register), register.points
                step = max(1, _NUMBERS_AT_ONCE // (batch << register.bits))
                for first in range(0, len(places), step):
                    some = places[first : first + step]
                    phases = _wave_sums(waves[some], scales, points)
                    states = fft.fft(window * np.exp(1j * phases), norm="ortho")
                    yield some, slice(start, start + batch), np.abs(states) ** 2

    def sample(self, shots: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """An outcome for each shot and register."""
        outcomes = np.empty((len(self.circuit.registers), shots), dtype=np.int64)
        for places, draws, probabilities in self._conditionals(shots, rng):
            outcomes[places, draws] = _draw(probabilities, rng.random(probabilities.shape[:-1]))
        return outcomes.T

    @property
    def is_small(self) -> bool:
        """Whether :meth:`joint` is quick."""
        bits = self.circuit.round.register_wires
        return bits <= 20 and self.sweep.size * len(self._harmonics[0]) << bits <= (
            _MOST_TABULATION_WORK
        )

    def joint(self) -> Floats:
        """The exact distribution of all registers together, with an axis for each."""
        registers = self.circuit.registers
        grids = np.meshgrid(*(register.points for register in registers), indexing="ij")
        parts = self._evaluate(Sweep.overlaps, np.reshape(grids, (len(grids), -1)), 1.0)
        phases = np.concatenate(parts).reshape(*grids[0].shape, -1) @ self._harmonics[1]
        window = reduce(np.multiply.outer, map(_before_transform, registers))
        return np.abs(fft.fftn(window * np.exp(1j * phases), norm="ortho")) ** 2

    def marginals(self, draws: int | None, rng: np.random.Generator) -> list[Floats]:
        """Each register's distribution: exact, or averaged over draws of the other registers."""
        registers = self.circuit.registers
        if draws is None:
            joint, axes = self.joint(), range(len(registers))
            return [joint.sum(axis=tuple(a for a in axes if a != axis)) for axis in axes]
        sums = [np.zeros(1 << register.bits) for register in registers]
        for places, _, probabilities in self._conditionals(draws, rng):
            for place, total in zip(places, probabilities.sum(axis=1), strict=True):
                sums[place] += total
        return [total / draws for total in sums]


def _wave_sums(waves: NDArray[np.complex128], scales: Floats, points: Floats) -> Floats:
    """The real part of ``waves @ exp(i scales points)``, a few points at a time."""
    pieces = np.array_split(points, -(-len(points) * len(scales) // _NUMBERS_AT_ONCE))
    flat = waves.reshape(-1, len(scales))
    sums = [(flat @ np.exp(1j * np.outer(scales, piece))).real for piece in pieces]
    return np.concatenate(sums, axis=1).reshape(*waves.shape[:-1], -1)
