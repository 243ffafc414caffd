"""Plain sampling: prepare the state, measure a commuting group, and repeat."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from pennylane.tape import QuantumScript
from scipy import special

from pl_gradest.circuits.program import Program, count_gates
from pl_gradest.gates import Gates, Wire
from pl_gradest.methods import base
from pl_gradest.methods.commuting import partitions
from pl_gradest.observables.clifford import Diagonaliser
from pl_gradest.observables.involutions import Involution, PauliInvolution
from pl_gradest.planning import tails
from pl_gradest.planning.matching import other_observables
from pl_gradest.planning.options import Options, spare_wires
from pl_gradest.planning.schedules.sampling import (
    OutcomeClass,
    OutcomeClasses,
    Reader,
    SamplingSchedule,
    Setting,
    failure_bound,
)
from pl_gradest.problem import Problem


def rough_shots(classes: OutcomeClasses, delta: float) -> float:
    """The shots for one group, from the Gaussian tail."""
    size = sum(kind.size for kind in classes)
    return float(special.ndtri(delta / size / 2) / classes[0].tolerance) ** 2


@lru_cache(maxsize=4096)
def _least_shots(classes: OutcomeClasses, delta: float) -> int:
    return tails.least_enough(
        lambda n: failure_bound(classes, n) <= delta, rough_shots(classes, delta)
    )


def _is_binary(probe: Involution) -> bool:
    table = probe.diagonal()
    return table is None or bool((np.abs(np.abs(table) - 1) < 1e-13).all())


def outcome_classes(problem: Problem, members: Sequence[int]) -> OutcomeClasses:
    """What the means of one group need, the tightest first."""
    assert problem.program is not None
    # A mean alone is read from one wire, whatever its spectrum.
    kinds = Counter(
        (float(problem.tolerances[m]), len(members) == 1 or _is_binary(problem.program.probes[m]))
        for m in members
    )
    return tuple(OutcomeClass(*kind, size) for kind, size in sorted(kinds.items()))


def _budgets(classes: Sequence[OutcomeClasses], copies: Sequence[int], delta: float) -> list[float]:
    """Shots go as log(1 / budget) / tolerance^2, so a group's best share goes as the latter."""
    weights = np.array([group[0].tolerance ** -2 for group in classes])
    return (delta * (1 - 1e-9) * weights / (weights @ np.array(copies, float))).tolist()


def best_partition(problem: Problem, delta: float) -> list[list[int]]:
    """The commuting groups that take the fewest shots."""

    def cost(groups: list[list[int]]) -> float:
        classes = [outcome_classes(problem, members) for members in groups]
        return sum(map(rough_shots, classes, _budgets(classes, [1] * len(classes), delta)))

    return min(partitions(problem), key=cost)


def _basis(program: Program) -> tuple[Diagonaliser, list[int], tuple[Reader, ...]]:
    """For a group of several: the basis change, the wires to measure, and how to read them."""
    words = [probe.word for probe in program.probes if isinstance(probe, PauliInvolution)]
    diagonaliser = Diagonaliser(words, program.num_system)
    parities = zip(diagonaliser.supports, diagonaliser.signs, strict=True)
    readers = []
    for probe in program.probes:
        if (table := probe.diagonal()) is None:
            support, sign = next(parities)
            readers.append(Reader(tuple(np.flatnonzero(support).tolist()), sign))
        else:
            readers.append(Reader(probe.wires, 1, tuple(table.tolist())))
    measured = sorted({wire for reader in readers for wire in reader.bits})
    placed = (r._replace(bits=tuple(map(measured.index, r.bits))) for r in readers)
    return diagonaliser, measured, tuple(placed)


_ALONE = (Reader((0,)),)


def _settings(
    readers: Sequence[tuple[Reader, ...]],
    classes: Sequence[OutcomeClasses],
    copies: Sequence[int],
    delta: float,
) -> tuple[Setting, ...]:
    """Settings with enough shots to share ``delta`` between them."""
    shots = map(_least_shots, classes, _budgets(classes, copies, delta))
    return tuple(map(Setting, readers, classes, shots, copies))


def schedule_groups(problem: Problem, groups: list[list[int]], delta: float) -> SamplingSchedule:
    """The schedule that reads all of the problem's means in these groups."""
    assert problem.program is not None
    readers = [_ALONE if len(g) == 1 else _basis(problem.program.select(g))[2] for g in groups]
    classes = [outcome_classes(problem, members) for members in groups]
    settings = _settings(readers, classes, [1] * len(groups), delta)
    return SamplingSchedule(settings, tuple(member for members in groups for member in members))


def schedule(problem: Problem, options: Options) -> SamplingSchedule:
    """The schedule with the cheapest grouping."""
    if not problem.classes:
        return SamplingSchedule((), None)
    spare_wires(options, problem.system_wires, 0)
    if problem.program is not None:
        return schedule_groups(problem, best_partition(problem, options.delta), options.delta)
    classes = [(OutcomeClass(kind.tolerance, True, 1),) for kind in problem.classes]
    copies = [kind.size for kind in problem.classes]
    settings = _settings([_ALONE] * len(classes), classes, copies, options.delta)
    return SamplingSchedule(settings, problem.order)


def _tapes(
    schedule: SamplingSchedule, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> Iterator[QuantumScript]:
    for setting, members in schedule.copies():
        part = program.select(members)
        if len(members) == 1:
            ((rotation, wire),) = part.links(wires)
            gates, measured = list(rotation), [wire]
        else:
            diagonaliser, positions, readers = _basis(part)
            if readers != setting.readers:
                raise other_observables()
            gates, measured = diagonaliser.gates(wires), [wires[p] for p in positions]
        gates = [*part.preparation(state_prep, wires), *gates]
        yield base.counts_tape(gates, measured, setting.shots)


def _sizes(
    schedule: SamplingSchedule, state_prep_gates: int, program: Program
) -> Iterator[base.CircuitSize]:
    for setting, members in schedule.copies():
        part = program.select(members)
        gates, time = base.query_size(part, state_prep_gates)
        alone = len(members) == 1
        gates += count_gates(part.body) // 2 if alone else math.comb(part.num_system + 2, 2)
        yield base.CircuitSize(
            part.num_wires if alone else part.num_system, gates, setting.shots, time
        )


METHOD = base.Method("sampling", schedule, _tapes, _sizes)
