"""Amplitude estimation: one phase estimation for each mean, in about 1 / tolerance queries.

The state lies in a plane where the involution V and the reflection about the state generate a
rotation by theta = arccos <V>, called the *walk*. The circuit alternates the two reflections, and
the value in a phase register picks one V to leave out, which reverses the walk. So N - 1 queries,
none of them controlled, give N *levels* of the phase exp(i n theta).

The register starts in a Slepian window, which maximises the chance that the phase is read to within
2 arcsin(tolerance / 2). Since the cosine's slope is at most 1, the mean is then within tolerance.

On a machine with noise or a limit on depth, the estimate is the median of many shallow shots. Only
each side's tail must then stay under 1/2, so the window may be far wider than the tolerance.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import islice
from typing import Any, ClassVar

import numpy as np
import pennylane as qml
from numpy.polynomial import Chebyshev
from pennylane.operation import Operator
from pennylane.tape import QuantumScript
from scipy import special

from pl_gradest import limits
from pl_gradest.algorithm.circuit.registers import linear_phase
from pl_gradest.aliases import Turning
from pl_gradest.arrays import Floats
from pl_gradest.checks import TooFewWiresError, UnsuitableMethodError
from pl_gradest.gates import Gates, Wire, invert, lower
from pl_gradest.gates.counting import Circuits, Counts, count
from pl_gradest.methods.tails import least_enough
from pl_gradest.observables.families import Family, find_families
from pl_gradest.plans.json_forms import FLOAT, INDICES, INT, Form, json_object, many, optional
from pl_gradest.plans.machine import IDEAL, SAVED_MACHINE, Machine, MachineLimitError, least_odd
from pl_gradest.plans.options import Options, spare_wires
from pl_gradest.plans.outcomes import bit_rows, to_integers
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program, count_gates
from pl_gradest.plans.schedule import (
    CircuitSize,
    Schedule,
    counted,
    counts_tape,
    members_in_order,
    other_observables,
    query_size,
)
from pl_gradest.plans.tolerances import Classes, ToleranceClass

_TAPS = 32
ROUNDING = 1e-14
_NODES, _WEIGHTS = special.roots_legendre(64)
# Those nodes integrate this many lobes of a window's spectrum.
_MOST_LOBES = 16
_CHANCES = 48
_STRIPS = 48
# Outcomes on a grid of N points change the chance of an arc by at most this times (levels / N)^2.
_GRID_ERROR = 1.72


def _cosine_norms(levels: int) -> Floats:
    """List the factor that normalises each cosine of a window on so many levels."""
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


@lru_cache(maxsize=4096)
def one_sided_miss(levels: int, tolerance: float) -> float:
    """Bound the chance that one shot reads a mean too low; the same holds for too high.

    For a mean cos(a) and cos(b) = cos(a) - tolerance, it is T(b - a) + T(b + a), where T is the
    tail of the phase error. On a grid of (b + a) / 2, each term is taken at its worse end.
    """
    taps, end = slepian(levels, tolerance)[1], np.pi * min(1, 2 * _MOST_LOBES / levels)
    density = Chebyshev.interpolate(lambda e: (_spectra(levels, e) @ taps) ** 2, 96, [0, end])
    mass = density.integ(lbnd=0) / (2 * np.pi)
    variation = np.abs(taps * _cosine_norms(levels)) @ (2 + 4 * np.arange(len(taps)))

    def tail(z: Floats) -> Floats:
        return np.minimum(0.5 - mass(np.minimum(z, end)), variation**2 / 4 / np.pi / np.tan(z / 2))

    ends = math.asin(math.sqrt(tolerance / 2)), np.pi / 2
    middles = np.union1d(np.geomspace(*ends, 128), np.linspace(*ends, 128))
    gaps = 2 * np.arcsin(tolerance / 2 / np.sin(middles)) * (1 - 1e-10)
    return float((tail(gaps[1:]) + tail(2 * middles[:-1])).max()) + 10 * ROUNDING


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
    shots: int = 1
    shifts: int = 0
    """For a median: how many evenly spaced shifts of the outcomes each shot draws one from."""

    def failure_bound(self, machine: Machine) -> float:
        """Bound the chance that any of them misses."""
        spoiled = machine.spoiled(self.levels - 1, self.bits)
        if not self.shifts:
            miss = slepian(self.levels, self.tolerance, self.width)[0]
            return self.copies // self.width * miss + self.copies * spoiled
        grid_error = _GRID_ERROR * (self.levels / (self.shifts << self.bits)) ** 2
        miss = min(one_sided_miss(self.levels, self.tolerance) + grid_error, 1.0)
        fatal = (self.shots + 1) // 2
        return (
            2 * self.copies * float(special.betainc(fatal, fatal, spoiled + (1 - spoiled) * miss))
        )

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


# The tolerance of a pair's windows, over the semi-axes of its ellipse. About here the corners of
# the rectangle that stick out of the ellipse are as likely as the windows' side lobes.
_PAIR_WINDOW = 0.87


def _least_levels(tolerance: float, miss: float, width: int = 1) -> int:
    if miss < 10 * ROUNDING * width:
        raise UnsuitableMethodError(
            f"method='amplitude' is certified down to a failure probability of "
            f"{10 * ROUNDING:g} for each observable. Raise delta."
        )
    guess = math.log(1 / miss) / (2 * tolerance)
    return 2 * least_enough(lambda half: slepian(2 * half, tolerance, width)[0] <= miss, guess)


def _paired_walks(radii: tuple[float, ...], copies: int, share: float) -> list[Walk]:
    """The walks of both sides of some pairs, each of which may miss with probability ``share``."""

    def walks(half: int) -> list[Walk]:
        return [
            Walk(2 * math.ceil(half * (min(radii) / r)), _PAIR_WINDOW * r, copies, radius=r)
            for r in radii
        ]

    def is_enough(half: int) -> bool:
        return AmplitudeSchedule(tuple(walks(half)), None, 0).failure_bound <= copies * share

    return walks(least_enough(is_enough, _least_levels(_PAIR_WINDOW * min(radii), share / 2) / 2))


def _walk(kind: ToleranceClass, share: float) -> Walk:
    """Plan a class of means, each of which may miss with probability ``share``."""
    walks = (
        Walk(_least_levels(kind.tolerance, share * width, width), kind.tolerance, kind.means, width)
        for width in sorted({1, kind.width})
    )
    return min(walks, key=lambda walk: walk.levels)


def _median_walk(kind: ToleranceClass, share: float, machine: Machine, most_bits: int) -> Walk:
    """Plan a class of means as medians, each of which may miss with probability ``share``."""

    def with_shots(levels: int) -> Iterator[Walk]:
        walk = Walk(levels, kind.tolerance, kind.means)
        bad = one_sided_miss(levels, kind.tolerance) + machine.spoiled(levels - 1, walk.bits)
        # Each shift is a circuit. There are enough to keep their grid's error small beside this.
        margin = min(max(bad, 1e-4), max(abs(0.5 - bad), 1e-5))
        shifts = math.ceil(levels / 2**walk.bits * math.sqrt(_GRID_ERROR / 0.02 / margin))
        walk = replace(walk, shifts=max(shifts, 4))
        if shots := least_odd(
            lambda n: replace(walk, shots=n).failure_bound(machine) <= share * kind.means,
            limits.MAX_SHOTS,
        ):
            yield replace(walk, shots=shots)

    most = min(16 / kind.tolerance, (machine.max_depth or math.inf) + 1, 2**most_bits) // 2
    low, high, found = 1.0, most, list[Walk]()
    for _ in range(2):  # a coarse ladder of levels, and then a fine one around its best rung
        halves = np.unique(np.geomspace(low, high, 40 + int(4 * math.log(high / low))).round())
        found += [walk for half in halves.tolist() for walk in with_shots(2 * int(half))]
        if not found:
            raise MachineLimitError
        best = min(found, key=lambda walk: (walk.levels - 1) * walk.shots)
        low, high = max(best.levels / 2.6, 1), min(best.levels / 1.5, most)
    return best


def _with_events(problem: Problem) -> tuple[Classes, tuple[int, ...] | None]:
    """The classes and their order, without the pairs, and with exclusive events side by side."""
    program = problem.program
    kinds: dict[tuple[float, int], list[int]] = defaultdict(list)
    paired = {member for pair in problem.pairs for member in pair.members}
    if program is not None and len(program.members_by_frame) == 1:
        for places, gain in find_families(program.probes):
            places = [place for place in places if place not in paired]
            own = problem.tolerances[places]
            for tolerance in np.unique(own).tolist() if gain == 2 else ():
                if len(members := np.array(places)[own == tolerance].tolist()) > 2:
                    kinds[tolerance, len(members)] += members
    if not kinds and not paired:
        return problem.classes, problem.order
    taken = paired | {member for members in kinds.values() for member in members}
    for member, tolerance in enumerate(problem.tolerances.tolist()):
        if member not in taken:
            kinds[tolerance, 1].append(member)
    classes = tuple(ToleranceClass(t, len(own) // n, n) for (t, n), own in kinds.items())
    return classes, tuple(member for members in kinds.values() for member in members)


def _sign_flip(controls: Sequence[Wire], values: Sequence[int], wire: Wire) -> list[Operator]:
    if not controls:
        return [qml.Z(wire)]
    flip = qml.MultiControlledX([*controls, wire], control_values=list(values))
    return [qml.H(wire), flip, qml.H(wire)]


def _walk_gates(
    walk: Walk, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> list[Operator]:
    system, register = wires[: program.num_wires], wires[program.num_wires :]
    *turn, parity = register
    ((rotation, wire),) = program.links(wires)
    enter = (*program.preparation(state_prep, wires), *rotation)
    about_zero = _sign_flip(system[1:], [0] * (len(system) - 1), system[0])
    reflection = [*invert(enter), qml.X(system[0]), *about_zero, qml.X(system[0]), *enter]
    gates = [*lower([qml.StatePrep(walk.window, register, normalize=True)]), *enter]
    gates += _sign_flip([parity], [0], wire)
    # Leaving out one reflection turns the walk around, so the register picks where it ends.
    for step in range(walk.levels // 2):
        values = [step >> bit & 1 for bit in reversed(range(len(turn)))]
        gates += [*(reflection if step else ()), qml.Z(wire), *_sign_flip(turn, values, wire)]
    return gates


# A wider window is not built. It counts as any real state does, which is the most it can take.
_BUILT_BITS = 12


def _sign_flips(flips: int, controls: int, zeros: int) -> Counts:
    """``flips`` Z gates under ``controls`` wires each, of which ``zeros`` in all are zeros."""
    if not controls:
        return Counts.of(Z=flips)
    flip = count([qml.H(0), qml.MultiControlledX(range(controls + 1)), qml.H(0)])
    return flips * flip + Counts.of(X=2 * zeros)


def _ones_below(stop: int) -> int:
    """Count the ones in the binary digits of all numbers below ``stop``."""
    values = (1 << bit for bit in range(stop.bit_length()))
    return sum(stop // (2 * v) * v + max(stop % (2 * v) - v, 0) for v in values)


def _window_counts(walk: Walk) -> Counts:
    if walk.bits > _BUILT_BITS:
        return Counts.of(rotation=(1 << walk.bits) - 1, CNOT=(1 << walk.bits) - 2)
    return count(lower([qml.StatePrep(walk.window, range(walk.bits), normalize=True)]))


@lru_cache(maxsize=256)
@qml.QueuingManager.stop_recording()
def _walk_counts(walk: Walk, system: int) -> Counts:
    """One circuit, without the gates that turn its observable into Z."""
    steps, turn = walk.levels // 2, walk.bits - 1
    return (
        _window_counts(walk)
        + _sign_flips(1, 1, 1)
        + (steps - 1) * (_sign_flips(1, system - 1, system - 1) + Counts.of(X=2))
        + _sign_flips(steps, turn, steps * turn - _ones_below(steps))
        + Counts.of(Z=steps, rotation=walk.bits)
        + count(lower([qml.QFT(range(walk.bits))]))
    )


@dataclass(frozen=True)
class AmplitudeSchedule(Schedule):
    """Walks, which take the means in ``order``."""

    method: ClassVar[str] = "amplitude"

    walks: tuple[Walk, ...]
    order: tuple[int, ...] | None
    seed: int
    machine: Machine = IDEAL

    @classmethod
    def plan(cls, problem: Problem, options: Options) -> "AmplitudeSchedule":
        """Take one shot for each mean, or on a machine perhaps a median of shallower ones."""
        if not (machine := options.machine):
            return cls._single_shots(problem, options)
        found, delta, seed = list[AmplitudeSchedule](), options.delta, options.planning_seed()
        with suppress(TooFewWiresError):
            while delta > options.delta / 20 and not found:
                ideal = cls._single_shots(problem, replace(options, delta=delta))
                planned = replace(ideal, machine=machine)
                if not machine.allows(planned.depth):
                    break
                found += [planned] if planned.failure_bound <= options.delta else []
                faults = planned.failure_bound - ideal.failure_bound
                delta = min(options.delta - faults, delta) * 0.98
        classes, bits = problem.classes, spare_wires(options, problem.system_wires, 1) or 64
        if not problem.pairs and all(kind.width == 1 for kind in classes):
            share = options.delta / sum(k.means / k.tolerance for k in classes) if classes else 0
            with suppress(MachineLimitError):
                walks = (
                    _median_walk(k, share / k.tolerance * (1 - 1e-9), machine, bits)
                    for k in classes
                )
                found.append(cls(tuple(walks), problem.order, seed, machine))
        if not found:
            raise MachineLimitError
        return min(found, key=lambda planned: planned.queries)

    @classmethod
    def _single_shots(cls, problem: Problem, options: Options) -> "AmplitudeSchedule":
        """Give each mean a share of delta in proportion to 1 / tolerance, which costs least."""
        classes, order = _with_events(problem)
        sides: dict[tuple[float, ...], list[tuple[int, ...]]] = defaultdict(list)
        for members, radii in problem.pairs:
            sides[radii].append(members)
        for own in sides.values():
            order = (*(order or ()), *np.ravel(own, "F").tolist())
        # In a problem that is only counted, the pairs are the classes of width 2.
        pairs = [(radii, len(own)) for radii, own in sides.items()]
        pairs += [((kind.tolerance,) * 2, kind.size) for kind in classes if kind.width == 2]
        classes = tuple(kind for kind in classes if kind.width != 2)
        total = sum(kind.means / kind.tolerance for kind in classes)
        total = (total + sum(copies / r for radii, copies in pairs for r in radii)) * (1 + 1e-9)
        walks = tuple(_walk(kind, options.delta / kind.tolerance / total) for kind in classes)
        for radii, copies in pairs:
            walks += (*_paired_walks(radii, copies, sum(options.delta / r / total for r in radii)),)
        planned = cls(walks, order, options.planning_seed())
        spare_wires(options, problem.system_wires, planned.extra_wires)
        return planned

    @classmethod
    def saved_form(cls) -> Form:
        walk = json_object(
            Walk,
            levels=INT,
            tolerance=FLOAT,
            copies=INT,
            width=INT.added(1),
            radius=optional(FLOAT).added(None),
            shots=INT.added(1),
            shifts=INT.added(0),
        )
        return json_object(cls, walks=many(walk), order=INDICES, seed=INT, machine=SAVED_MACHINE)

    @property
    def size(self) -> int:
        return sum(walk.copies for walk in self.walks)

    @property
    def queries(self) -> int:
        return sum((walk.levels - 1) * walk.copies * walk.shots for walk in self.walks)

    @property
    def depth(self) -> int:
        return max((walk.levels - 1 for walk in self.walks), default=0)

    @property
    def extra_wires(self) -> int:
        return max((walk.bits for walk in self.walks), default=0)

    @property
    def num_circuits(self) -> int:
        return sum(walk.copies * len(self._runs(walk, 0.0)) for walk in self.walks)

    @property
    def failure_bound(self) -> float:
        return sum(w.failure_bound(self.machine) for w in self.walks) + corner_bound(self.walks)

    def copies(self) -> Iterator[tuple[Walk, int, float]]:
        """Each mean's walk, the mean, and the random shift of its outcomes.

        The shift makes the estimate continuous, so that rounding to an outcome costs nothing.
        """
        members = members_in_order(self.order, self.size)
        # Only RandomState promises the same numbers in every NumPy, which a saved plan needs.
        random = np.random.RandomState(self.seed)
        for walk in self.walks:
            for _ in range(walk.copies):
                yield walk, next(members), random.random_sample()

    def _runs(self, walk: Walk, shift: float) -> list[tuple[float, int]]:
        """The shift and the shots of each circuit for one mean. A median draws its own shifts."""
        if not walk.shifts:
            return [(shift, 1)]
        chances = np.full(walk.shifts, 1 / walk.shifts)
        drawn = np.random.RandomState(self.seed).multinomial(walk.shots, chances).tolist()
        return [(place / walk.shifts, shots) for place, shots in enumerate(drawn) if shots]

    def describe(self) -> list[str]:
        return [
            f"{counted(walk.copies, 'median' if walk.shifts else 'circuit')} of "
            + (f"{counted(walk.shots, 'shot')} of " if walk.shifts else "")
            + f"{walk.levels - 1:,} queries, {counted(walk.bits, 'phase qubit')}"
            for walk in self.walks
        ]

    def member_groups(self) -> list[list[int]]:
        return [[member] for _, member, _ in self.copies()]

    def decode(self, results: Sequence[Any]) -> Floats:
        means, remaining = np.zeros(self.size), iter(results)
        random = np.random.RandomState([self.seed, 1])
        for walk, member, own_shift in self.copies():
            outcomes = []
            for shift, shots in self._runs(walk, own_shift):
                rows = bit_rows(next(remaining), walk.bits, shots)
                outcomes += sorted(
                    (to_integers(rows, np.array([walk.bits]))[:, 0] + shift).tolist()
                )
            # Moving each outcome to a random place in its cell of the grid makes it continuous.
            moves = random.uniform(-0.5, 0.5, walk.shots) / walk.shifts if walk.shifts else 0.0
            phases = 2 * math.pi * np.add(outcomes, moves) / 2**walk.bits
            means[member] = np.median(list(map(math.cos, phases)))
        return means

    def tapes(
        self, state_prep: Gates, program: Program, wires: Sequence[Wire]
    ) -> Iterator[QuantumScript]:
        members = (member for _, member, _ in self.copies())
        for walk in self.walks:
            for _ in range(walk.copies // walk.width):
                events = [program.probes[member] for member in islice(members, walk.width)]
                if walk.width > 1 and getattr(Family.of(events), "gain", None) != 2:
                    raise other_observables()
        state_prep = lower(state_prep)  # a state vector cannot stay whole, as it is inverted too
        for walk, member, own_shift in self.copies():
            part = program.select([member])
            used = wires[: part.num_wires + walk.bits]
            gates, register = _walk_gates(walk, state_prep, part, used), used[part.num_wires :]
            transform = invert(lower([qml.QFT(register)]))
            for shift, shots in self._runs(walk, own_shift):
                phase = linear_phase(-2 * math.pi * shift / 2**walk.bits, register)
                yield counts_tape([*gates, *phase, *transform], register, shots)

    def sizes(self, state_prep_gates: int, program: Program) -> Iterator[CircuitSize]:
        for walk, member, _ in self.copies():
            part, queries = program.select([member]), walk.levels - 1
            gates, time = query_size(part, state_prep_gates)
            gates += count_gates(part.body) // 2 + 8
            runs, wires = len(self._runs(walk, 0.0)), part.num_wires + walk.bits
            yield CircuitSize(wires, queries * gates, walk.shots / runs, queries * time, runs)

    def gate_counts(
        self, program: Program | None, system: int, turning: Turning
    ) -> Iterator[Circuits]:
        if program is None:
            for walk in self.walks:
                yield Circuits(
                    walk.copies * walk.shots * _walk_counts(walk, system), system + walk.bits
                )
            return
        for walk, member, _ in self.copies():
            probe = program.probes[member]
            rotation, _ = probe.rotation(range(program.num_system, program.num_wires))
            wires = system + probe.num_ancillas
            query = program.select([member]).lead_counts + count(rotation)
            counts = _walk_counts(walk, wires) + (walk.levels - 1) * query
            yield Circuits(walk.shots * counts, wires + walk.bits)
