"""Compute a circuit's phase along each register's own axis, with the other registers held fixed.

The phase is the sum over harmonics k of c_k F(s_k y), with the stencil's coefficients c and scales
s, and the signal F of ``sweep.py``. Along one axis, F is a constant plus one or two sinusoids.

In the symmetric oracle a change E of one probe acts on both sides of the later steps B, as E B E.
A sweep gives (E^2 B + B E^2) / 2 for all registers at once. The difference is the register's cross
term, which takes further sweeps. ``docs/theory/emulator.md`` says what is lost without it.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from pl_gradest.algorithm.certificate.rounds import CircuitLayout
from pl_gradest.algorithm.search.fits import density_of
from pl_gradest.arrays import Floats
from pl_gradest.emulator.compiled.passes import CompiledProbe
from pl_gradest.emulator.kernels import States
from pl_gradest.emulator.network import Network
from pl_gradest.emulator.sweep import Sweep, num_registers
from pl_gradest.emulator.workers import Task
from pl_gradest.observables.families import Family
from pl_gradest.plans.program import Program, Step, Unitary

QUICK_WORK = 1 << 22
"""If all cross terms together update no more amplitudes than this in a shot, all are computed."""
HEAVY_LOAD = 0.12
"""From this load on, a probe's cross terms are always computed. It admits eight equal probes.

``benchmarks/cross_terms.py`` measures what is lost on either side of it.
"""
_NEGLIGIBLE_RADIANS = 0.1

# exp(i shift) for the shifts of an angle that give its cross term: alone, and in a family.
_SHIFTS = {False: (1j,), True: (1j, -1j, -1)}


def phase_factors(angles: Floats) -> States:
    """exp(i angles), from one tangent: NumPy vectorises that, but not a sine or a cosine."""
    tangents, factors = np.tan(angles / 2), np.empty(angles.shape, dtype=complex)
    scale = 2 / (1 + tangents * tangents)
    np.subtract(scale, 1, out=factors.real)
    np.multiply(scale, tangents, out=factors.imag)
    return factors


class Sinusoids(NamedTuple):
    """A further angle t changes F by Re(whole (exp(it) - 1) + half (exp(it/2) - 1))."""

    whole: States
    """The coefficient of exp(it) - 1, in shape (registers, points)."""
    half: States
    """Of shape (registers in ``Axes.cross_terms``, points). It is zero outside families."""


@dataclass(frozen=True, eq=False)
class Axes:
    """The phase is the sum of ``coefficients`` times the sweep's F, at ``scales`` times y."""

    program: Program
    sweep: Sweep | Network
    scales: Floats
    coefficients: Floats
    gains: Floats
    """For each register, the size of its generator."""
    offsets: Floats
    """For each register, the slope of a linear phase that no oracle applies."""
    cross_terms: Mapping[int, bool]
    """The registers whose cross term is computed, and whether each belongs to a family."""

    @classmethod
    def of(cls, program: Program, sweep: Sweep | Network, circuit: CircuitLayout) -> Self:
        """The phase of a circuit, from the sweep of its program."""
        scales, coefficients = circuit.round.stencil.scales, circuit.round.stencil.coefficients
        members = [
            (abs(member.slope), member.offset) if member else (1, 0)
            for step in program.probe_steps
            for member in (step.members if isinstance(step, Family) else [None])
        ]
        gains, offsets = np.array(members, dtype=float).T
        cross_terms = _choose_cross_terms(program, circuit, sweep) if sweep.is_symmetric else {}
        return cls(program, sweep, scales, np.array(coefficients), gains, offsets, cross_terms)

    def angles(self, y: Floats) -> Floats:
        """From y of shape (registers, draws), the angles (registers, draws * harmonics)."""
        share = 0.5 if self.sweep.is_symmetric else 1.0
        rates = np.outer(share * self.gains, self.scales)
        return (y[:, :, None] * rates[:, None]).reshape(len(y), -1)

    def values(self, angles: Floats, task: Task) -> Floats:
        """F at each point."""
        return self.sweep.values(phase_factors(angles), task)

    @cached_property
    def _shifts(self) -> list[tuple[int, complex]]:
        return [(n, factor) for n, kind in self.cross_terms.items() for factor in _SHIFTS[kind]]

    def _shifted_values(self, factors: States, task: Task) -> Iterator[Floats]:
        shifts, count = self._shifts, factors.shape[1]
        at_once = max(1, self.sweep.points_at_once // count)
        for start in range(0, len(shifts), at_once):
            some = shifts[start : start + at_once]
            shifted = np.repeat(factors[:, None], len(some), axis=1)
            for place, (register, factor) in enumerate(some):
                shifted[register, place] *= factor
            flat = shifted.reshape(len(factors), -1)
            values = self.sweep.values(flat, task.scaled(len(some)))
            yield from values.reshape(len(some), count)

    def sinusoids(self, angles: Floats, task: Task) -> Sinusoids:
        """F along each axis, through each point. A symmetric oracle's branches each take t/2."""
        factors, passes = phase_factors(angles), 3 + len(self._shifts)
        values, whole = self.sweep.sinusoids(factors, task.scaled(3 / passes))
        half = np.zeros((len(self.cross_terms), len(values)), dtype=complex)
        shifted = self._shifted_values(factors, task.scaled(1 / passes))
        for place, (register, in_family) in enumerate(self.cross_terms.items()):
            # With u = cos(t/2) - 1 and v = sin(t/2), the sweep leaves out a u^2 + b uv + c v^2.
            predicted = values - 2 * whole[register].real
            ahead = next(shifted) - predicted
            behind = next(shifted) - predicted if in_family else ahead
            a = (next(shifted) - values) / 4 if in_family else 0.0
            b, c = (behind - ahead) / 2, (behind + ahead) / 2 - a
            whole[register] += (a - c - 1j * b) / 2
            half[place] = 1j * b - 2 * a
        return Sinusoids(whole, half)


def _is_diagonal(step: Step) -> bool:
    if not isinstance(step, CompiledProbe):
        return False
    word = step.word if isinstance(step, Family) else step
    return word is None or set(word.letters) <= set("IZ")


def _deviations(circuit: CircuitLayout) -> Floats:
    """For each probe, the standard deviation of its y, times its gain."""
    each = {b: density_of((b._replace(size=1),)).deviation for b in circuit.round.blocks}
    return np.array([each[block] for block in circuit.probes])


def least_weight(circuit: CircuitLayout) -> float:
    """A member of a heavy family has its cross term computed from this chance of selection on.

    The term adds a phase of about that chance times the stencil's range, pi / (2 frequency).
    """
    return _NEGLIGIBLE_RADIANS * 2 * circuit.round.stencil.frequency / math.pi


def probes_with_cross_terms(program: Program, circuit: CircuitLayout, work: int) -> list[int]:
    """The probes whose cross terms are computed: all that have any if that is quick, or the heavy.

    A probe's load is its mean share in the variance of the sum of y over the probes that act.
    Without its cross term, its y counts up to three times in that sum, which takes a heavy probe
    out of the stencil's range.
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
    variances = _deviations(circuit) ** 2 * [block.pool.share for block in circuit.probes]
    return np.flatnonzero(variances[: len(probes)] >= HEAVY_LOAD * variances.sum()).tolist()


def extra_sweeps(probe: Step) -> int:
    """The forward sweeps that give all cross terms of a probe."""
    return num_registers(probe) * len(_SHIFTS[isinstance(probe, Family)])


def _choose_cross_terms(
    program: Program, circuit: CircuitLayout, sweep: Sweep | Network
) -> dict[int, bool]:
    """The registers whose cross terms are computed, and whether each belongs to a family."""
    probes, scales = program.probe_steps, circuit.round.stencil.scales
    widths = list(map(num_registers, probes))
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
