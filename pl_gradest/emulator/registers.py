"""Sample each register's outcome from its own distribution.

Measuring the other registers before their Fourier transforms does not change register j's
distribution. So their values are drawn from their windows, which leaves j in the pure state
w(y) exp(i phase(y)), where w is its window and ``axes.py`` gives the phase. The outcome is drawn
from the squared Fourier transform of that state.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from pl_gradest.algorithm.certificate.rounds import CircuitLayout, Register
from pl_gradest.algorithm.certificate.windows import amplitudes, cosine_basis, quadrature
from pl_gradest.arrays import Floats
from pl_gradest.emulator.axes import Axes, phase_factors
from pl_gradest.emulator.kernels import States
from pl_gradest.emulator.workers import Part, Task, Workers

_POINTS_AT_ONCE = 1 << 10
_NEAR = np.arange(-8, 9)
# Within these, a Gauss rule gives the probabilities near the peak to rounding.
_MOST_RADIANS_ACROSS = 16
# A smoothed stencil has twice the harmonics, and those that it adds are faint.
_MOST_RADIANS_IF_SMOOTHED = 32
_MOST_RADIANS_OFF_A_LINE = 0.5
_FEWEST_BITS_TO_GAIN = 8


class RegisterKind(NamedTuple):
    """What registers share if they are to be transformed together."""

    register: Register
    gain: float
    offset: float
    has_halves: bool
    is_smoothed: bool = False


class ConditionalStates(NamedTuple):
    """The states of some registers of one kind, for several draws of the other registers.

    Each has the phase Re(sinusoids @ exp(i frequencies y)). ``sinusoids`` has the shape (registers,
    draws, frequencies), and ``uniforms`` (registers, draws) holds the numbers that pick outcomes.
    """

    kind: RegisterKind
    frequencies: Floats
    sinusoids: States
    uniforms: Floats


@lru_cache(maxsize=2)
def window(kind: RegisterKind) -> States:
    """The window, times the offset's phase and one that centres the FFT's outcomes on zero."""
    register, size = kind.register, 1 << kind.register.bits
    ramp = np.pi * (size - 1) / size * np.arange(size) + kind.offset * register.points
    return np.asarray(amplitudes(register.bits, register.taps) * phase_factors(ramp))


def _phases(frequencies: Floats, sinusoids: States, points: Floats) -> Floats:
    """Re(sinusoids @ exp(i frequencies points)), for points that are symmetric about zero."""
    phases, middle = np.empty((len(sinusoids), len(points))), len(points) // 2
    upper, lower = phases[:, middle:], phases[:, middle - 1 :: -1]
    real, imaginary, step = sinusoids.real.copy(), sinusoids.imag.copy(), _POINTS_AT_ONCE
    for some in (slice(start, start + step) for start in range(0, middle, step)):
        table = phase_factors(np.outer(frequencies, points[middle:][some]))
        even, odd = real @ table.real.copy(), imaginary @ table.imag.copy()
        upper[:, some], lower[:, some] = even - odd, even + odd
    return phases


def probabilities(kind: RegisterKind, frequencies: Floats, sinusoids: States) -> Floats:
    """The probability of every outcome, for each row of ``sinusoids``."""
    states = phase_factors(_phases(frequencies, sinusoids, kind.register.points))
    states *= window(kind)
    states = fft.fft(states, norm="ortho", overwrite_x=True)
    return np.asarray(states.real**2 + states.imag**2)


def near_the_peak(
    kind: RegisterKind, frequencies: Floats, sinusoids: States
) -> tuple[NDArray[np.int64], Floats]:
    """For each row, a few outcomes with their probabilities; or with zeros, if that is not quick.

    Where the phase is smooth and close to a line, a few nodes stand for the whole grid.
    """
    register, size, shape = kind.register, 1 << kind.register.bits, (len(sinusoids), len(_NEAR))
    across = np.abs(frequencies).max() * register.span
    most = _MOST_RADIANS_IF_SMOOTHED if kind.is_smoothed else _MOST_RADIANS_ACROSS
    if register.bits < _FEWEST_BITS_TO_GAIN or across > most:
        return np.zeros(shape, dtype=np.int64), np.zeros(shape)
    nodes, weights = quadrature(register.bits)
    y = register.span * nodes
    phases = (sinusoids @ phase_factors(np.outer(frequencies, y))).real + kind.offset * y
    slopes = phases @ (weights * nodes) / (weights @ nodes**2)
    is_straight = np.ptp(phases - np.outer(slopes, nodes), axis=1) <= 2 * _MOST_RADIANS_OFF_A_LINE
    peaks = np.round(slopes / (2 * np.pi) + (size - 1) / 2)
    states = phase_factors(phases - 2 * np.pi * np.outer(peaks - (size - 1) / 2, nodes))
    states *= weights * (cosine_basis(nodes, len(register.taps)) @ register.taps)
    chances = np.abs(states @ phase_factors(-2 * np.pi * np.outer(nodes, _NEAR))) ** 2
    return (peaks.astype(np.int64)[:, None] + _NEAR) % size, chances * is_straight[:, None]


def _inverted(chances: Floats, uniforms: Floats) -> NDArray[np.int64]:
    """Invert each row's cumulative distribution at its uniform number; the length if past it."""
    return np.asarray((np.cumsum(chances, axis=1) <= uniforms[:, None]).sum(axis=1))


def draw(states: ConditionalStates, task: Task) -> NDArray[np.int64]:
    """One outcome for each register and draw. All are worked out only if the near ones miss."""
    kind, frequencies, sinusoids, uniforms = states
    sinusoids, uniforms = sinusoids.reshape(-1, len(frequencies)), uniforms.ravel()
    near, chances = near_the_peak(kind, frequencies, sinusoids)
    places = _inverted(chances, uniforms)
    outcomes = near[np.arange(len(near)), places % len(_NEAR)]
    if (far := places == len(_NEAR)).any():
        others = probabilities(kind, frequencies, sinusoids[far])
        others[np.arange(len(others))[:, None], near[far]] -= chances[far]
        outcomes[far] = _inverted(others[:, :-1], uniforms[far] - chances[far].sum(axis=1))
    task.report(1.0)
    return outcomes.reshape(states.uniforms.shape)


def totals(states: ConditionalStates, task: Task) -> Floats:
    """Each register's probabilities, summed over the draws."""
    kind, frequencies, sinusoids, uniforms = states
    chances = probabilities(kind, frequencies, sinusoids.reshape(-1, len(frequencies)))
    task.report(1.0)
    return np.asarray(chances.reshape(*uniforms.shape, -1).sum(axis=1))


# Fixed, so that results do not depend on who does the work.
_NUMBERS_AT_ONCE = 1 << 21
_OUTCOMES_IN_A_PIECE = 1 << 18
_MOST_TABULATION_WORK = 1 << 26
# The time of drawing one outcome, in amplitude updates. It only weighs the progress bar.
_WORK_PER_OUTCOME = 10_000


@dataclass(frozen=True, eq=False)
class Registers:
    """The registers of a circuit, whose phase ``axes`` gives."""

    circuit: CircuitLayout
    axes: Axes
    workers: Workers

    @cached_property
    def _kinds(self) -> list[RegisterKind]:
        axes, is_smoothed = self.axes, self.circuit.round.stencil.smoothing > 0
        rows = zip(self.circuit.registers, axes.gains.tolist(), axes.offsets.tolist(), strict=True)
        return [
            RegisterKind(*row, axes.cross_terms.get(place, False), is_smoothed)
            for place, row in enumerate(rows)
        ]

    @cached_property
    def _places(self) -> dict[RegisterKind, list[int]]:
        places: dict[RegisterKind, list[int]] = {}
        for place, kind in enumerate(self._kinds):
            places.setdefault(kind, []).append(place)
        return places

    def pieces(self, draws: int) -> int:
        """Into how many independent pieces the sweeps for this many values of y are cut."""
        return len(self.axes.sweep.cut(draws * len(self.axes.scales)))

    def _swept(self, work: Callable[[Floats, Task], Part], y: Floats, share: float) -> list[Part]:
        """Run a method of the axes at every harmonic of every column of y, piece by piece."""
        angles, sweep = self.axes.angles(y), self.axes.sweep
        pieces = [angles[:, piece] for piece in sweep.cut(angles.shape[1])]
        return self.workers.run(work, pieces, share, sweep.piece_bytes)

    def _conditional_states(
        self, y: Floats, uniforms: Floats, share: float
    ) -> Iterator[tuple[list[int], ConditionalStates]]:
        """Each register's state, given the values y of the others, a few registers at a time."""
        axes, draws = self.axes, y.shape[1]
        whole, half = (
            np.hstack(parts).reshape(-1, draws, len(axes.scales)) * axes.coefficients
            for parts in zip(*self._swept(axes.sinusoids, y, share), strict=True)
        )
        rows = {place: row for row, place in enumerate(axes.cross_terms)}
        for kind, places in self._places.items():
            frequencies, sinusoids = kind.gain * axes.scales, whole[places]
            if kind.has_halves:
                frequencies = np.concatenate([frequencies, frequencies / 2])
                sinusoids = np.dstack([sinusoids, half[[rows[place] for place in places]]])
            sinusoids *= phase_factors(-y[places, :, None] * frequencies)
            step = -(-max(_OUTCOMES_IN_A_PIECE >> kind.register.bits, 1) // draws)
            for first in range(0, len(places), step):
                some, own = places[first : first + step], sinusoids[first : first + step]
                yield some, ConditionalStates(kind, frequencies, own, uniforms[some])

    def _read(
        self, work: Callable[[ConditionalStates, Task], Part], draws: int, rng: np.random.Generator
    ) -> Iterator[tuple[list[int], slice, Part]]:
        """Draw y, and yield some registers, some draws, and ``work``'s result on their states."""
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
            jobs = list(self._conditional_states(y, rng.random(y.shape), share * sweeping))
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
        amplitudes = harmonics * self.axes.sweep.work // self.axes.sweep.steps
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
