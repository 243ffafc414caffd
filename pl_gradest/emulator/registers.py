"""The outcome distributions of a circuit's registers. ``docs/emulator.md`` has the method."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pl_gradest.emulator.axes import Axes, phase_factors
from pl_gradest.emulator.outcomes import Kind, Reading, draw, totals, window
from pl_gradest.emulator.workers import Crew, Part, Workers
from pl_gradest.planning.schedules.gradient import CircuitLayout
from pl_gradest.planning.windows import Floats, amplitudes

# Fixed, so that results do not depend on who does the work.
_NUMBERS_AT_ONCE = 1 << 21
_OUTCOMES_IN_A_PIECE = 1 << 18
_MOST_TABULATION_WORK = 1 << 26
# The time of drawing one outcome, in amplitudes turned. It only weighs the progress bar.
_WORK_PER_OUTCOME = 10_000


@dataclass(frozen=True, eq=False)
class Registers:
    """The registers of a circuit, whose phase ``axes`` gives."""

    circuit: CircuitLayout
    axes: Axes
    workers: Workers

    @cached_property
    def _kinds(self) -> list[Kind]:
        axes = self.axes
        rows = zip(self.circuit.registers, axes.gains.tolist(), axes.offsets.tolist(), strict=True)
        return [Kind(*row, axes.steady.get(place, False)) for place, row in enumerate(rows)]

    @cached_property
    def _places(self) -> dict[Kind, list[int]]:
        places: dict[Kind, list[int]] = {}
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
    ) -> Iterator[tuple[list[int], Reading]]:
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
                yield some, Reading(kind, frequencies, waves[first : first + step], uniforms[some])

    def _read(
        self, work: Callable[[Reading, Crew], Part], draws: int, rng: np.random.Generator
    ) -> Iterator[tuple[list[int], slice, Part]]:
        """Registers, draws of the others' y, and what ``work`` makes of each such state."""
        sizes, harmonics = [1 << r.bits for r in self.circuit.registers], len(self.axes.scales)
        at_once = max(1, _NUMBERS_AT_ONCE // max(len(sizes) * harmonics, *sizes))
        sweeping = 1 / (1 + _WORK_PER_OUTCOME * len(sizes) / (harmonics * self.axes.sweep.work))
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
        for places, draws, part in self._read(draw, shots, rng):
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
        windows = reduce(np.multiply.outer, map(window, self._kinds))
        return np.abs(fft.fftn(windows * np.exp(1j * phases), norm="ortho")) ** 2

    def marginals(self, draws: int | None, rng: np.random.Generator) -> list[Floats]:
        """Each register's distribution: exact, or averaged over draws of the other registers."""
        registers = self.circuit.registers
        if draws is None:
            joint, axes = self.joint(), range(len(registers))
            return [joint.sum(axis=tuple(a for a in axes if a != axis)) for axis in axes]
        sums = [np.zeros(1 << register.bits) for register in registers]
        for places, _, part in self._read(totals, draws, rng):
            for place, total in zip(places, part, strict=True):
                sums[place] += total
        return [total / draws for total in sums]
