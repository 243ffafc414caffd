"""The outcome distributions of a circuit's registers. ``docs/emulator.md`` has the method."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pl_gradest.emulator.axes import Axes, phase_factors
from pl_gradest.emulator.unitaries import States
from pl_gradest.emulator.workers import Crew, Part, Workers
from pl_gradest.planning.rounds import Register
from pl_gradest.planning.schedules.gradient import CircuitLayout
from pl_gradest.planning.windows import Floats, amplitudes

# Fixed, so that results do not depend on who does the work.
_NUMBERS_AT_ONCE = 1 << 21
_POINTS_AT_ONCE = 1 << 10
_OUTCOMES_IN_A_PIECE = 1 << 18
_MOST_TABULATION_WORK = 1 << 26
# The time of one outcome's probability, in amplitudes turned. It only weighs the progress bar.
_WORK_PER_OUTCOME = 20


class _Kind(NamedTuple):
    """What registers share if they are to be transformed together."""

    register: Register
    gain: float
    offset: float
    has_halves: bool

    @property
    def window(self) -> States:
        """With the offset, and the phases that make an FFT read outcomes on the symmetric grid."""
        register, size = self.register, 1 << self.register.bits
        ramp = np.pi * (size - 1) / size * np.arange(size) + self.offset * register.points
        return np.asarray(amplitudes(register.bits, register.taps) * phase_factors(ramp))


class _Reading(NamedTuple):
    """Registers of one kind. In each draw, the phase is Re(waves @ exp(i frequencies y))."""

    kind: _Kind
    frequencies: Floats
    waves: States
    uniforms: Floats


def _phases(frequencies: Floats, waves: States, points: Floats) -> Floats:
    """Re(waves @ exp(i frequencies points)), on a grid that is symmetric about zero."""
    phases, middle = np.empty((len(waves), len(points))), len(points) // 2
    upper, lower = phases[:, middle:], phases[:, middle - 1 :: -1]
    real, imaginary, step = waves.real.copy(), waves.imag.copy(), _POINTS_AT_ONCE
    for some in (slice(start, start + step) for start in range(0, middle, step)):
        table = phase_factors(np.outer(frequencies, points[middle:][some]))
        even, odd = real @ table.real.copy(), imaginary @ table.imag.copy()
        upper[:, some], lower[:, some] = even - odd, even + odd
    return phases


def _probabilities(reading: _Reading) -> Floats:
    kind, frequencies, waves, _ = reading
    flat = waves.reshape(-1, len(frequencies))
    states = phase_factors(_phases(frequencies, flat, kind.register.points))
    states *= kind.window
    states = fft.fft(states, norm="ortho", overwrite_x=True)
    return (states.real**2 + states.imag**2).reshape(*waves.shape[:-1], -1)


def _outcomes(reading: _Reading, crew: Crew) -> NDArray[np.int64]:
    """One outcome for each register and draw."""
    below = np.cumsum(_probabilities(reading)[..., :-1], axis=-1) <= reading.uniforms[..., None]
    crew.report(1.0)
    return np.asarray(below.sum(axis=-1))


def _totals(reading: _Reading, crew: Crew) -> Floats:
    """Each register's probabilities, summed over the draws."""
    return np.asarray(_probabilities(reading).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Registers:
    """The registers of a circuit, whose phase ``axes`` gives."""

    circuit: CircuitLayout
    axes: Axes
    workers: Workers

    @cached_property
    def _kinds(self) -> list[_Kind]:
        axes = self.axes
        rows = zip(self.circuit.registers, axes.gains.tolist(), axes.offsets.tolist(), strict=True)
        return [_Kind(*row, axes.steady.get(place, False)) for place, row in enumerate(rows)]

    @cached_property
    def _places(self) -> dict[_Kind, list[int]]:
        places: dict[_Kind, list[int]] = {}
        for place, kind in enumerate(self._kinds):
            places.setdefault(kind, []).append(place)
        return places

    def pieces(self, draws: int) -> int:
        """Into how many independent pieces the sweeps for this many values of y are cut."""
        return len(self.axes.sweep.cut(draws * len(self.axes.scales)))

    def _swept(self, work: Callable[[Floats, Crew], Part], y: Floats, share: float) -> list[Part]:
        """A method of the axes, in parts, at every harmonic of every column of y."""
        angles, sweep = self.axes.angles(y), self.axes.sweep
        pieces = [angles[:, piece] for piece in sweep.cut(angles.shape[1])]
        return self.workers.run(work, pieces, share, sweep.piece_bytes)

    def _readings(
        self, y: Floats, uniforms: Floats, share: float
    ) -> Iterator[tuple[list[int], _Reading]]:
        """Each register's state, given the values y of the others, a few registers at a time."""
        axes, draws = self.axes, y.shape[1]
        whole, half = (
            np.hstack(parts).reshape(-1, draws, len(axes.scales)) * axes.coefficients
            for parts in zip(*self._swept(axes.waves, y, share), strict=True)
        )
        rows = {place: row for row, place in enumerate(axes.steady)}
        for kind, places in self._places.items():
            frequencies, waves = kind.gain * axes.scales, whole[places]
            if kind.has_halves:
                frequencies = np.concatenate([frequencies, frequencies / 2])
                waves = np.concatenate([waves, half[[rows[place] for place in places]]], axis=-1)
            waves *= phase_factors(-y[places, :, None] * frequencies)
            step = -(-max(_OUTCOMES_IN_A_PIECE >> kind.register.bits, 1) // draws)
            for first in range(0, len(places), step):
                some = places[first : first + step]
                yield some, _Reading(kind, frequencies, waves[first : first + step], uniforms[some])

    def _read(
        self, work: Callable[[_Reading, Crew], Part], draws: int, rng: np.random.Generator
    ) -> Iterator[tuple[list[int], slice, Part]]:
        """Registers, draws of the others' y, and what ``work`` makes of each such state."""
        sizes, harmonics = [1 << r.bits for r in self.circuit.registers], len(self.axes.scales)
        at_once = max(1, _NUMBERS_AT_ONCE // max(len(sizes) * harmonics, *sizes))
        sweeping = 1 / (1 + _WORK_PER_OUTCOME * sum(sizes) / (harmonics * self.axes.sweep.work))
        for start in range(0, draws, at_once):
            batch = min(at_once, draws - start)
            y = np.empty((len(sizes), batch))
            for (register, *_), places in self._places.items():
                chances = amplitudes(register.bits, register.taps) ** 2
                y[places] = rng.choice(register.points, (len(places), batch), p=chances)
            share, size = batch / draws, 64 * max(batch * max(sizes), _OUTCOMES_IN_A_PIECE)
            jobs = list(self._readings(y, rng.random(y.shape), share * sweeping))
            parts = self.workers.run(work, [job for _, job in jobs], share * (1 - sweeping), size)
            for (places, _), part in zip(jobs, parts, strict=True):
                yield places, slice(start, start + batch), part

    def sample(self, shots: int, rng: np.random.Generator) -> NDArray[np.int64]:
        """An outcome for each shot and register."""
        outcomes = np.empty((len(self.circuit.registers), shots), dtype=np.int64)
        for places, draws, part in self._read(_outcomes, shots, rng):
            outcomes[places, draws] = part
        return outcomes.T

    @property
    def is_small(self) -> bool:
        """Whether :meth:`joint` is quick."""
        bits, harmonics = self.circuit.round.register_wires, len(self.axes.scales)
        amplitudes = 2 * harmonics * len(self.axes.sweep.ket)
        return bits <= 20 and amplitudes << bits <= _MOST_TABULATION_WORK

    def joint(self) -> Floats:
        """The exact distribution of all registers together, with an axis for each."""
        grids = np.meshgrid(*(r.points for r in self.circuit.registers), indexing="ij")
        parts = self._swept(self.axes.values, np.reshape(grids, (len(grids), -1)), 1.0)
        phases = np.concatenate(parts).reshape(*grids[0].shape, -1) @ self.axes.coefficients
        window = reduce(np.multiply.outer, (kind.window for kind in self._kinds))
        return np.abs(fft.fftn(window * np.exp(1j * phases), norm="ortho")) ** 2

    def marginals(self, draws: int | None, rng: np.random.Generator) -> list[Floats]:
        """Each register's distribution: exact, or averaged over draws of the other registers."""
        registers = self.circuit.registers
        if draws is None:
            joint, axes = self.joint(), range(len(registers))
            return [joint.sum(axis=tuple(a for a in axes if a != axis)) for axis in axes]
        sums = [np.zeros(1 << register.bits) for register in registers]
        for places, _, totals in self._read(_totals, draws, rng):
            for place, total in zip(places, totals, strict=True):
                sums[place] += total
        return [total / draws for total in sums]
