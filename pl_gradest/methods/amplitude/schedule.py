"""Amplitude estimation: one phase estimation for each mean, in about 1 / tolerance queries.

The state lies in a plane where the involution V and the reflection about the state generate a
rotation by theta = arccos <V>, called the *walk*. The circuit alternates the two reflections, and
the value in a phase register picks one V to leave out, which reverses the walk. So N - 1 queries,
none of them controlled, give N *levels* of the phase exp(i n theta).

``windows`` bounds the error of one shot, ``walks`` chooses the levels and the shots for each mean,
and ``circuit`` builds and counts the gates.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, ClassVar

import numpy as np
import pennylane as qml
from pennylane.tape import QuantumScript

from pl_gradest.algorithm.circuit.registers import linear_phase
from pl_gradest.algorithm.search.arrangements import Arrangement
from pl_gradest.aliases import Turning
from pl_gradest.arrays import Floats
from pl_gradest.checks import TooFewWiresError, other_observables
from pl_gradest.gates import Gates, Wire, invert, lower
from pl_gradest.gates.counting import Circuits, count
from pl_gradest.methods.amplitude.circuit import walk_counts, walk_gates
from pl_gradest.methods.amplitude.walks import (
    Walk,
    median_walk,
    paired_walks,
    single_walk,
    total_failure,
)
from pl_gradest.observables.families import Family, find_families
from pl_gradest.plans.json_forms import FLOAT, INDICES, INT, Form, json_object, many, optional
from pl_gradest.plans.machine import IDEAL, SAVED_MACHINE, Machine, MachineLimitError
from pl_gradest.plans.options import Options, spare_wires
from pl_gradest.plans.outcomes import bit_rows, to_integers
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program, count_gates
from pl_gradest.plans.schedule import CircuitSize, Schedule, counted, counts_tape, members_in_order
from pl_gradest.plans.tally import Tally
from pl_gradest.plans.tolerances import Classes, ToleranceClass
from pl_gradest.plans.ways import ONE_BY_ONE, Way


def _counted_classes(classes: Classes, tally: Tally) -> Classes:
    """Take each counted mean alone, or with its partner as a class of width 2."""
    kinds = (
        ToleranceClass(radius, kind.means // 2, 2)
        if is_paired and tally.joint
        else ToleranceClass(kind.tolerance, kind.means)
        for kind, radius, is_paired in zip(classes, tally.radii(classes), tally.paired, strict=True)
    )
    return Arrangement.of((kind, None) for kind in kinds).classes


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


@dataclass(frozen=True)
class AmplitudeSchedule(Schedule):
    """One phase estimation for each mean. The walks take the means in ``order``."""

    method: ClassVar[str] = "amplitude"
    prices_counts: ClassVar[bool] = True
    rdm_ways: ClassVar[tuple[Way, ...]] = (ONE_BY_ONE,)

    walks: tuple[Walk, ...]
    order: tuple[int, ...] | None
    seed: int
    machine: Machine = IDEAL

    @classmethod
    def plan(cls, problem: Problem, options: Options) -> "AmplitudeSchedule":
        """Take one shot for each mean, or on a machine perhaps a median of shallower ones."""
        if problem.tally is not None:
            problem = replace(problem, classes=_counted_classes(problem.classes, problem.tally))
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
                    median_walk(k, share / k.tolerance * (1 - 1e-9), machine, bits) for k in classes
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
        walks = tuple(single_walk(kind, options.delta / kind.tolerance / total) for kind in classes)
        for radii, copies in pairs:
            walks += (*paired_walks(radii, copies, sum(options.delta / r / total for r in radii)),)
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
    def depths(self) -> tuple[int, ...]:
        return tuple(w.levels - 1 for w, _, shift in self.copies() for _ in self._runs(w, shift))

    @property
    def extra_wires(self) -> int:
        return max((walk.bits for walk in self.walks), default=0)

    @property
    def num_circuits(self) -> int:
        return sum(walk.copies * len(self._runs(walk, 0.0)) for walk in self.walks)

    @property
    def failure_bound(self) -> float:
        return total_failure(self.walks, self.machine)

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
                readings = to_integers(rows, np.array([walk.bits]))[:, 0] + shift
                outcomes += sorted(readings.tolist())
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
            gates, register = walk_gates(walk, state_prep, part, used), used[part.num_wires :]
            transform = invert(lower([qml.QFT(register)]))
            for shift, shots in self._runs(walk, own_shift):
                phase = linear_phase(-2 * math.pi * shift / 2**walk.bits, register)
                yield counts_tape([*gates, *phase, *transform], register, shots)

    def sizes(self, state_prep_gates: int, program: Program) -> Iterator[CircuitSize]:
        for walk, member, _ in self.copies():
            part, queries = program.select([member]), walk.levels - 1
            gates, time = part.query_size(state_prep_gates)
            gates += count_gates(part.body) // 2 + 8
            runs, wires = len(self._runs(walk, 0.0)), part.num_wires + walk.bits
            yield CircuitSize(wires, queries * gates, walk.shots / runs, queries * time, runs)

    def gate_counts(
        self, program: Program | None, system: int, turning: Turning
    ) -> Iterator[Circuits]:
        if program is None:
            for walk in self.walks:
                counts, shots = walk_counts(walk, system), walk.copies * walk.shots
                yield Circuits(counts, system + walk.bits, shots, walk.levels - 1)
            return
        for walk, member, _ in self.copies():
            probe = program.probes[member]
            rotation, _ = probe.rotation(range(program.num_system, program.num_wires))
            wires = system + probe.num_ancillas
            query = program.select([member]).lead_counts + count(rotation)
            counts = walk_counts(walk, wires) + (walk.levels - 1) * query
            yield Circuits(counts, wires + walk.bits, walk.shots, walk.levels - 1)
