"""The phase along each register's own axis, as waves. ``docs/emulator.md`` has the method."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pl_gradest.circuits.program import Program, Unitary
from pl_gradest.emulator.sweep import Sweep, registers_of
from pl_gradest.emulator.unitaries import States
from pl_gradest.emulator.workers import Crew
from pl_gradest.observables.families import Family
from pl_gradest.planning.rounds import Round
from pl_gradest.planning.windows import Floats

QUICK_WORK = 1 << 22
"""The amplitudes that may be turned in one shot, to find the steady parts of all registers."""
FEW_PROBES = 8
"""Up to this many probes, steady parts matter enough to find this many at any cost."""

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
    def of(cls, program: Program, state: States, round_: Round) -> Self:
        """The phase of a round, from the state that U prepares."""
        sweep, stencil = Sweep.of(program, state, round_.oracle == "symmetric"), round_.stencil
        members = [
            (abs(member.slope), member.offset) if member else (1, 0)
            for step in program.body
            if not isinstance(step, Unitary)
            for member in (step.members if isinstance(step, Family) else [None])
        ]
        gains, offsets = np.array(members, dtype=float).T
        steady = (
            _choose_steady(program, sweep, len(stencil.multiples)) if sweep.is_symmetric else {}
        )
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


def steady_parts(program: Program, work: int) -> tuple[list[bool], int]:
    """For each register that has a steady part, whether it is in a family; and how many to compute.

    ``work`` is the number of amplitudes that all harmonics turn on their way forward.
    """
    probes = [step for step in program.body if not isinstance(step, Unitary)]
    # Nothing stands between the two branches of the last probe, unless C does.
    earlier = [] if program.commutes else probes[: len(probes) - (program.closing is None)]
    in_family = [isinstance(step, Family) for step in earlier for _ in range(registers_of(step))]
    if work * sum(len(_SHIFTS[kind]) for kind in in_family) <= QUICK_WORK:
        return in_family, len(in_family)
    return in_family, min(len(in_family), FEW_PROBES) if len(probes) <= FEW_PROBES else 0


def _choose_steady(program: Program, sweep: Sweep, harmonics: int) -> dict[int, bool]:
    """If not all steady parts are computed, those of the registers that are selected most."""
    registers = len(program.probes)
    in_family, count = steady_parts(program, harmonics * (sweep.work + registers))
    places = np.arange(len(in_family))
    if 0 < count < len(places):
        places = np.argsort(-sweep.weights(registers)[places].round(9), kind="stable")
    return {place: in_family[place] for place in places[:count].tolist()}
