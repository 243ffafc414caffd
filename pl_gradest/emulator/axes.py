"""The phase along each register's own axis, as waves. ``docs/emulator.md`` has the method."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pl_gradest.circuits.program import Program, Step, Unitary
from pl_gradest.emulator.rotations import Rotation
from pl_gradest.emulator.sweep import Sweep, registers_of
from pl_gradest.emulator.unitaries import States
from pl_gradest.emulator.workers import Crew
from pl_gradest.observables.families import Family
from pl_gradest.planning.law import law_of
from pl_gradest.planning.schedules.gradient import CircuitLayout
from pl_gradest.planning.windows import Floats

QUICK_WORK = 1 << 22
"""If all cross terms together update no more amplitudes than this in a shot, all are computed."""
HEAVY_LOAD = 0.12
"""From this load on, a probe's cross terms are always computed. It admits eight equal probes.

``benchmarks/cross_terms.py`` measures what is lost on either side of it.
"""
_NEGLIGIBLE_RADIANS = 0.1

# The further turns that tell a steady part: for an involution, and for a member of a family.
_SHIFTS = {False: (1j,), True: (1j, -1j, -1)}


def phase_factors(angles: Floats) -> States:
    """exp(i angles), from one tangent: NumPy vectorises that, but not a sine or a cosine."""
    tangents, factors = np.tan(angles / 2), np.empty(angles.shape, dtype=complex)
    scale = 2 / (1 + tangents * tangents)
    np.subtract(scale, 1, out=factors.real)
    np.multiply(scale, tangents, out=factors.imag)
    return factors


class Waves(NamedTuple):
    """For each register and point: a further angle t adds Re(whole exp(it) + half exp(it/2))."""

    whole: States
    half: States
    """Only for the registers whose steady part is computed."""


@dataclass(frozen=True, eq=False)
class Axes:
    """The phase is the sum of ``coefficients`` times the sweep's F, at ``scales`` times y."""

    sweep: Sweep
    scales: Floats
    coefficients: Floats
    gains: Floats
    """For each register, the size of its generator."""
    offsets: Floats
    """For each register, the slope of a linear phase that no oracle applies."""
    steady: Mapping[int, bool]
    """The registers whose steady part is computed, and whether each belongs to a family."""

    @classmethod
    def of(cls, program: Program, state: States, circuit: CircuitLayout) -> Self:
        """The phase of a circuit, from the state that U prepares."""
        round_ = circuit.round
        sweep, stencil = Sweep.of(program, state, round_.oracle == "symmetric"), round_.stencil
        members = [
            (abs(member.slope), member.offset) if member else (1, 0)
            for step in program.body
            if not isinstance(step, Unitary)
            for member in (step.members if isinstance(step, Family) else [None])
        ]
        gains, offsets = np.array(members, dtype=float).T
        steady = _choose_steady(program, circuit, sweep) if sweep.is_symmetric else {}
        return cls(sweep, stencil.scales, np.array(stencil.coefficients), gains, offsets, steady)

    def angles(self, y: Floats) -> Floats:
        """For each register, its angle at every harmonic of every column of y."""
        share = 0.5 if self.sweep.is_symmetric else 1.0
        return (y[:, :, None] * np.outer(share * self.gains, self.scales)[:, None]).reshape(
            len(y), -1
        )

    def values(self, angles: Floats, crew: Crew) -> Floats:
        """F at each point."""
        return self.sweep.values(phase_factors(angles), crew)

    @cached_property
    def _shifts(self) -> list[tuple[int, complex]]:
        return [(place, turn) for place, kind in self.steady.items() for turn in _SHIFTS[kind]]

    def _shifted_values(self, turns: States, crew: Crew) -> Iterator[Floats]:
        shifts, count = self._shifts, turns.shape[1]
        at_once = max(1, self.sweep.points_at_once // count)
        for start in range(0, len(shifts), at_once):
            some = shifts[start : start + at_once]
            shifted = np.repeat(turns[:, None], len(some), axis=1)
            for place, (register, turn) in enumerate(some):
                shifted[register, place] *= turn
            flat = shifted.reshape(len(turns), -1)
            values = self.sweep.values(flat, crew.scaled(len(some)))
            yield from values.reshape(len(some), count)

    def waves(self, angles: Floats, crew: Crew) -> Waves:
        """The waves of F at each point. In the symmetric oracle, each branch takes half of t."""
        turns, passes = phase_factors(angles), 3 + len(self._shifts)
        values, whole = self.sweep.waves(turns, crew.scaled(3 / passes))
        half = np.zeros((len(self.steady), len(values)), dtype=complex)
        shifted = self._shifted_values(turns, crew.scaled(1 / passes))
        for place, (register, in_family) in enumerate(self.steady.items()):
            # With u = cos(t/2) - 1 and v = sin(t/2), the sweep leaves out a u^2 + b uv + c v^2.
            at_quarter = values - 2 * whole[register].real
            ahead = next(shifted) - at_quarter
            behind = next(shifted) - at_quarter if in_family else ahead
            a = (next(shifted) - values) / 4 if in_family else 0.0
            b, c = (behind - ahead) / 2, (behind + ahead) / 2 - a
            whole[register] += (a - c - 1j * b) / 2
            half[place] = 1j * b - 2 * a
        return Waves(whole, half)


def _is_diagonal(step: Step) -> bool:
    if not isinstance(step, Rotation):
        return False
    word = step.word if isinstance(step, Family) else step
    return word is None or set(word.letters) <= set("IZ")


def _deviations(circuit: CircuitLayout) -> Floats:
    """For each probe, the standard deviation of its y, times its gain."""
    each = {block: law_of((block._replace(size=1),)).deviation for block in circuit.round.blocks}
    return np.array([each[block] for block in circuit.probes])


def least_weight(circuit: CircuitLayout) -> float:
    """A member of a heavy family has its cross term computed from this chance of selection on.

    The term adds a phase of about that chance times the stencil's range, pi / (2 frequency).
    """
    return _NEGLIGIBLE_RADIANS * 2 * circuit.round.stencil.frequency / math.pi


def probes_with_cross_terms(program: Program, circuit: CircuitLayout, work: int) -> list[int]:
    """The probes whose cross terms are computed: all that have any if that is quick, or the heavy.

    A probe's load is its share in the variance of the sum of all y. Without its cross term, its y
    counts up to three times in that sum, which takes a heavy probe out of the stencil's range.
    ``work`` is the number of amplitudes that one forward sweep updates, for all harmonics.
    """
    steps = list(program.body)
    if program.closing is None:
        # A probe has no cross term if it commutes with all that follows it.
        while len(steps) > 1 and _is_diagonal(steps[-1]) and _is_diagonal(steps[-2]):
            steps.pop()
        steps = [] if program.commutes else steps[:-1]
    probes = [step for step in steps if not isinstance(step, Unitary)]
    if work * sum(map(extra_sweeps, probes)) <= QUICK_WORK:
        return list(range(len(probes)))
    variances = _deviations(circuit) ** 2
    return np.flatnonzero(variances[: len(probes)] >= HEAVY_LOAD * variances.sum()).tolist()


def extra_sweeps(probe: Step) -> int:
    """The forward sweeps that give all cross terms of a probe."""
    return registers_of(probe) * len(_SHIFTS[isinstance(probe, Family)])


def _choose_steady(program: Program, circuit: CircuitLayout, sweep: Sweep) -> dict[int, bool]:
    """The registers whose cross terms are computed, and whether each belongs to a family."""
    probes = [step for step in program.body if not isinstance(step, Unitary)]
    widths, scales = list(map(registers_of, probes)), circuit.round.stencil.scales
    firsts, work = np.cumsum([0, *widths]).tolist(), len(scales) * (sweep.work + sum(widths))
    chosen = probes_with_cross_terms(program, circuit, work)
    terms = {
        register: isinstance(probes[n], Family)
        for n in chosen
        for register in range(firsts[n], firsts[n + 1])
    }
    if not any(terms.values()) or work * sum(extra_sweeps(probes[n]) for n in chosen) <= QUICK_WORK:
        return terms
    # Earlier probes change what the state selects, so it is looked at with typical angles.
    angles = np.outer(np.repeat(_deviations(circuit), widths), [0, *scales[:3] / 2])
    weights = sweep.weights(phase_factors(angles)).max(axis=1)
    return {n: kind for n, kind in terms.items() if weights[n] >= least_weight(circuit) or not kind}
