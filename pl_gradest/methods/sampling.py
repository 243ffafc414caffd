"""Plain sampling: prepare the state, measure a commuting group, and repeat."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pennylane.tape import QuantumScript
from scipy import special

from pl_gradest.gates import Gates, Wire
from pl_gradest.methods import base, tails
from pl_gradest.methods.clifford import Diagonaliser
from pl_gradest.observables.involutions import Involution, PauliInvolution
from pl_gradest.planning.options import Options, spare_wires
from pl_gradest.planning.outcomes import Bits, tally
from pl_gradest.planning.schedule import Schedule, counted, members_in_order
from pl_gradest.planning.windows import Floats
from pl_gradest.templates.matching import other_observables
from pl_gradest.templates.program import Program, count_gates


class Reader(NamedTuple):
    """One mean's outcome: ``sign`` times the parity of some bits, or their entry in ``table``."""

    bits: tuple[int, ...]
    sign: int = 1
    table: tuple[float, ...] | None = None

    def outcomes(self, rows: Bits) -> Floats:
        """The outcome in each row."""
        chosen = rows[:, self.bits].astype(np.int64)
        if self.table is None:
            return self.sign * (1.0 - 2 * (chosen.sum(axis=1) % 2))
        return np.array(self.table)[chosen @ (1 << np.arange(len(self.bits)))[::-1]]


class Need(NamedTuple):
    """``size`` means of one tolerance, whose outcomes are all +1 or -1 if ``binary``."""

    tolerance: float
    binary: bool
    size: int


Needs = tuple[Need, ...]


@dataclass(frozen=True)
class Setting:
    """One measurement basis. ``copies`` settings in a row are read alike."""

    readers: tuple[Reader, ...]
    needs: Needs
    shots: int
    copies: int = 1


def _failure(needs: Needs, shots: int) -> float:
    return sum(
        size * (tails.binomial_miss if binary else tails.bounded_miss)(shots, tolerance)
        for tolerance, binary, size in needs
    )


@dataclass(frozen=True)
class SamplingSchedule(Schedule):
    """Settings, which take the means in ``order``."""

    method: ClassVar[str] = "sampling"

    settings: tuple[Setting, ...]
    order: tuple[int, ...] | None

    @property
    def size(self) -> int:
        return sum(len(setting.readers) * setting.copies for setting in self.settings)

    @property
    def queries(self) -> int:
        return sum(setting.shots * setting.copies for setting in self.settings)

    @property
    def depth(self) -> int:
        return min(1, len(self.settings))

    @property
    def extra_wires(self) -> int:
        return 0

    @property
    def num_circuits(self) -> int:
        return sum(setting.copies for setting in self.settings)

    @property
    def failure_bound(self) -> float:
        return float(sum(s.copies * _failure(s.needs, s.shots) for s in self.settings))

    def copies(self) -> Iterator[tuple[Setting, list[int]]]:
        """Each circuit's setting and means."""
        members = members_in_order(self.order, self.size)
        for setting in self.settings:
            for _ in range(setting.copies):
                yield setting, list(islice(members, len(setting.readers)))

    def describe(self) -> list[str]:
        if not self.settings:
            return []
        largest = max(len(setting.readers) for setting in self.settings)
        return [
            f"{counted(self.num_circuits, 'commuting group')} of up to {largest:,}, "
            f"{counted(self.queries, 'shot')}"
        ]

    def member_groups(self) -> list[list[int]]:
        return [members for _, members in self.copies()]

    def decode(self, results: Sequence[Any]) -> Floats:
        means = np.zeros(self.size)
        for (setting, members), result in zip(self.copies(), results, strict=True):
            width = 1 + max(max(reader.bits) for reader in setting.readers)
            rows, tallies = tally(result, width, setting.shots)
            means[members] = [r.outcomes(rows) @ tallies / setting.shots for r in setting.readers]
        return means


def rough_shots(needs: Needs, delta: float) -> float:
    """The shots for one group, from the Gaussian tail."""
    size = sum(need.size for need in needs)
    return float(special.ndtri(delta / size / 2) / needs[0].tolerance) ** 2


@lru_cache(maxsize=4096)
def _least_shots(needs: Needs, delta: float) -> int:
    return tails.least_enough(lambda n: _failure(needs, n) <= delta, rough_shots(needs, delta))


def _is_binary(probe: Involution) -> bool:
    table = probe.diagonal()
    return table is None or bool((np.abs(np.abs(table) - 1) < 1e-13).all())


def needs_of(task: base.Task, members: Sequence[int]) -> Needs:
    """What the means of one group need, the tightest first."""
    assert task.program is not None
    # A mean alone is read from one wire, whatever its spectrum.
    kinds = Counter(
        (float(task.tolerances[m]), len(members) == 1 or _is_binary(task.program.probes[m]))
        for m in members
    )
    return tuple(Need(*kind, size) for kind, size in sorted(kinds.items()))


def _budgets(needs: Sequence[Needs], copies: Sequence[int], delta: float) -> list[float]:
    """Shots go as log(1 / budget) / tolerance^2, so a group's best share goes as the latter."""
    weights = np.array([group[0].tolerance ** -2 for group in needs])
    return (delta * (1 - 1e-9) * weights / (weights @ np.array(copies, float))).tolist()


def best_partition(task: base.Task, delta: float) -> list[list[int]]:
    """The commuting groups that take the fewest shots."""

    def cost(groups: list[list[int]]) -> float:
        needs = [needs_of(task, members) for members in groups]
        return sum(map(rough_shots, needs, _budgets(needs, [1] * len(needs), delta)))

    return min(task.partitions, key=cost)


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
    needs: Sequence[Needs],
    copies: Sequence[int],
    delta: float,
) -> tuple[Setting, ...]:
    """Settings with enough shots to share ``delta`` between them."""
    shots = map(_least_shots, needs, _budgets(needs, copies, delta))
    return tuple(map(Setting, readers, needs, shots, copies))


def schedule_groups(task: base.Task, groups: list[list[int]], delta: float) -> SamplingSchedule:
    """The schedule that reads all of the task's means in these groups."""
    assert task.program is not None
    readers = [_ALONE if len(g) == 1 else _basis(task.program.select(g))[2] for g in groups]
    needs = [needs_of(task, members) for members in groups]
    settings = _settings(readers, needs, [1] * len(groups), delta)
    return SamplingSchedule(settings, tuple(member for members in groups for member in members))


def schedule(task: base.Task, options: Options) -> SamplingSchedule:
    """The schedule with the cheapest grouping."""
    base.refuse_gradient_options(options, "sampling")
    if not task.demands:
        return SamplingSchedule((), None)
    spare_wires(options, task.system_wires, 0)
    if task.program is not None:
        return schedule_groups(task, best_partition(task, options.delta), options.delta)
    needs = [(Need(demand.tolerance, True, 1),) for demand in task.demands]
    copies = [demand.size for demand in task.demands]
    settings = _settings([_ALONE] * len(needs), needs, copies, options.delta)
    return SamplingSchedule(settings, task.order)


@base.build_tapes.register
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


@base.list_loads.register
def _loads(
    schedule: SamplingSchedule, state_prep_gates: int, program: Program
) -> Iterator[base.Load]:
    for setting, members in schedule.copies():
        part = program.select(members)
        gates, time = base.lead_load(part, state_prep_gates)
        alone = len(members) == 1
        gates += count_gates(part.body) // 2 if alone else math.comb(part.num_system + 2, 2)
        yield base.Load(part.num_wires if alone else part.num_system, gates, setting.shots, time)
