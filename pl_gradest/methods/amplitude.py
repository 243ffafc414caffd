"""Amplitude estimation, one observable at a time. ``docs/methods.md`` describes the circuit."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pl_gradest.circuits.program import Program, count_gates
from pl_gradest.circuits.registers import linear_phase
from pl_gradest.gates import Gates, Wire, invert, lower
from pl_gradest.methods import base
from pl_gradest.observables.families import Family, find_families
from pl_gradest.planning.matching import other_observables
from pl_gradest.planning.options import Options, UnsuitableMethodError, spare_wires
from pl_gradest.planning.schedules.amplitude import ROUNDING, AmplitudeSchedule, Walk, slepian
from pl_gradest.planning.tails import least_enough
from pl_gradest.planning.tolerances import Classes, ToleranceClass
from pl_gradest.problem import Problem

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
    """Each mean may miss with probability ``share``."""
    walks = (
        Walk(_least_levels(kind.tolerance, share * width, width), kind.tolerance, kind.means, width)
        for width in sorted({1, kind.width})
    )
    return min(walks, key=lambda walk: walk.levels)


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


def schedule(problem: Problem, options: Options) -> AmplitudeSchedule:
    """Queries go as log(1 / share) / tolerance, so each mean's share of delta goes as the last."""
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
    planned = AmplitudeSchedule(walks, order, options.planning_seed())
    spare_wires(options, problem.system_wires, planned.extra_wires)
    return planned


def _sign_flip(controls: Sequence[Wire], values: Sequence[int], wire: Wire) -> list[Operator]:
    if not controls:
        return [qml.Z(wire)]
    flip = qml.MultiControlledX([*controls, wire], control_values=list(values))
    return [qml.H(wire), flip, qml.H(wire)]


def _walk_gates(
    walk: Walk, shift: float, state_prep: Gates, program: Program, wires: Sequence[Wire]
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
    gates += linear_phase(-2 * math.pi * shift / 2**walk.bits, register)
    return [*gates, *invert(lower([qml.QFT(register)]))]


def _tapes(
    schedule: AmplitudeSchedule, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> Iterator[QuantumScript]:
    members = (member for _, member, _ in schedule.copies())
    for walk in schedule.walks:
        for _ in range(walk.copies // walk.width):
            events = [program.probes[member] for member in islice(members, walk.width)]
            if walk.width > 1 and getattr(Family.of(events), "gain", None) != 2:
                raise other_observables()
    state_prep = lower(state_prep)  # it also runs backwards, so a state vector cannot stay whole
    for walk, member, shift in schedule.copies():
        part = program.select([member])
        used = wires[: part.num_wires + walk.bits]
        gates = _walk_gates(walk, shift, state_prep, part, used)
        yield base.counts_tape(gates, used[part.num_wires :], 1)


def _sizes(
    schedule: AmplitudeSchedule, state_prep_gates: int, program: Program
) -> Iterator[base.CircuitSize]:
    for walk, member, _ in schedule.copies():
        part, queries = program.select([member]), walk.levels - 1
        gates, time = base.query_size(part, state_prep_gates)
        gates += count_gates(part.body) // 2 + 8
        yield base.CircuitSize(part.num_wires + walk.bits, queries * gates, 1, queries * time)


METHOD = base.Method("amplitude", schedule, _tapes, _sizes)
