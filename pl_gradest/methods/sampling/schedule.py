"""Plain sampling: prepare the state, measure a commuting group in one basis, and repeat.

Each group takes about log(1 / delta) / tolerance^2 shots, of one query each. ``grouping`` finds
candidate groups, ``bases`` the basis of each, ``shots`` picks the cheapest grouping and shares out
the shots, and ``settings`` reads the outcomes and bounds their error. A matrix, or an element of a
density matrix, may also be taken apart into Pauli words that it shares with others.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, singledispatch
from itertools import islice, pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np
from pennylane.tape import QuantumScript
from scipy import sparse

from pl_gradest import limits
from pl_gradest.arrays import Floats
from pl_gradest.checks import UnsuitableMethodError, other_observables
from pl_gradest.gates import Gates, Wire
from pl_gradest.methods.sampling.bases import ALONE, Basis
from pl_gradest.methods.sampling.settings import (
    SAVED_SETTING,
    UNASKED,
    OutcomeClass,
    SampledSums,
    Setting,
    failure_bound,
)
from pl_gradest.methods.sampling.shots import CommutingGroup, Demands, least_shots, settings_of
from pl_gradest.observables.expansion import Expansion, expand
from pl_gradest.observables.kinds.involution import OutcomeDecoder
from pl_gradest.observables.kinds.matrix import MatrixInvolution
from pl_gradest.observables.kinds.pauli_word import PauliInvolution
from pl_gradest.observables.splitting import MOST_DIAGONALISED
from pl_gradest.plans.json_forms import FLOAT, INDICES, INT, TEXT, Form, json_object, many
from pl_gradest.plans.machine import IDEAL, SAVED_MACHINE, Machine, MachineLimitError
from pl_gradest.plans.options import Options, spare_wires
from pl_gradest.plans.pairs import SAVED_PAIRS, Pair, pair_sums
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program, count_gates, once_per_program
from pl_gradest.plans.schedule import CircuitSize, Schedule, counted, counts_tape, members_in_order
from pl_gradest.plans.ways import FAMILIES, Way


class Combination(NamedTuple):
    """The mean of ``member`` is ``offset`` plus the weighted means of some numbered words."""

    member: int
    offset: float
    words: tuple[int, ...]
    weights: tuple[float, ...]
    tolerance: float


def mixing(size: int, num_words: int, combinations: Sequence[Combination]) -> sparse.csr_array:
    """The map to ``size`` means from the averages: of the means read whole, then of the words."""
    members = [each.member for each in combinations]
    whole = np.delete(np.arange(size), members)
    rows = np.repeat(members, [len(each.words) for each in combinations]).astype(int)
    words = np.array([word for each in combinations for word in each.words], dtype=int)
    weights = [weight for each in combinations for weight in each.weights]
    places = np.append(whole, rows), np.append(np.arange(len(whole)), len(whole) + words)
    entries = np.append(np.ones(len(whole)), weights)
    return sparse.csr_array((entries, places), (size, len(whole) + num_words))


def asked_of(
    combinations: Sequence[Combination], mixed: sparse.csr_array
) -> tuple[sparse.csr_array, Floats]:
    """Select the rows of ``mixed`` whose combinations have a tolerance, with those tolerances."""
    asked = [each for each in combinations if each.tolerance < UNASKED]
    rows = np.array([each.member for each in asked], dtype=int)
    return mixed[rows], np.array([each.tolerance for each in asked])


@once_per_program
def _with_words(program: Program, members: tuple[int, ...]) -> tuple[Program, Expansion]:
    """The program of a single state with words in place of these probes, and their expansion."""
    found = expand([program.probes[member] for member in members])
    whole = np.delete(np.arange(len(program.probes)), list(members)).tolist()
    probes = [program.probes[member] for member in whole]
    probes += [PauliInvolution.of_letters(found.wires, word) for word in found.words]
    return Program(program.num_system, (*program.lead, *probes)), found


def _combinations(
    members: Sequence[int], found: Expansion, tolerances: Sequence[float]
) -> tuple[Combination, ...]:
    words, weights = tuple(found.weights.indices.tolist()), tuple(found.weights.data.tolist())
    rows = zip(members, found.offsets, pairwise(found.weights.indptr), tolerances, strict=True)
    return tuple(
        Combination(member, float(offset), words[start:end], weights[start:end], float(tolerance))
        for member, offset, (start, end), tolerance in rows
    )


@dataclass(frozen=True)
class SamplingSchedule(Schedule):
    """Settings, which take the averages in ``order``.

    The averages are those of the means that no combination gives, and then those of ``words``.
    """

    method: ClassVar[str] = "sampling"
    certifies_sums: ClassVar[bool] = True
    large_rdm_ways: ClassVar[tuple[Way, ...]] = (FAMILIES,)

    settings: tuple[Setting, ...]
    order: tuple[int, ...] | None
    words: tuple[str, ...] = ()
    """Each has a letter, perhaps ``I``, for every wire that any of them acts on."""
    combinations: tuple[Combination, ...] = ()
    unused_ancillas: int = 0
    """Those of the system that no circuit needs."""
    pairs: tuple[Pair, ...] = ()
    machine: Machine = IDEAL

    @cached_property
    def _num_averages(self) -> int:
        return sum(len(setting.decoders) * setting.copies for setting in self.settings)

    @classmethod
    def plan(cls, problem: Problem, options: Options) -> "SamplingSchedule":
        """The schedule with the cheapest grouping."""
        if not problem.classes:
            return cls((), None, machine=options.machine)
        if problem.program is not None:
            if _leaves_sums_to_their_words(problem.program):
                raise UnsuitableMethodError("method='sampling' reads long sums word by word.")
            planned = _schedule(problem, demands_of(problem, options), options.delta)
        else:
            classes = [(OutcomeClass(kind.tolerance, True, 1),) for kind in problem.classes]
            copies = [kind.size for kind in problem.classes]
            shots = least_shots(classes, copies, options.delta, options.query_error)
            settings = map(Setting, [ALONE] * len(shots), classes, shots, copies)
            planned = cls(tuple(settings), problem.order)
        spare_wires(options, problem.system_wires + planned.extra_wires, 0)
        return replace(planned, machine=options.machine)

    @classmethod
    def saved_form(cls) -> Form:
        combination = json_object(
            Combination,
            member=INT,
            offset=FLOAT,
            words=many(INT),
            weights=many(FLOAT),
            tolerance=FLOAT,
        )
        return json_object(
            cls,
            settings=many(SAVED_SETTING),
            order=INDICES,
            words=many(TEXT).added([]),
            combinations=many(combination).added([]),
            unused_ancillas=INT.added(0),
            pairs=SAVED_PAIRS,
            machine=SAVED_MACHINE,
        )

    @property
    def size(self) -> int:
        return self._num_averages - len(self.words) + len(self.combinations)

    @property
    def queries(self) -> int:
        return sum(setting.shots * setting.copies for setting in self.settings)

    @property
    def depth(self) -> int:
        return min(1, len(self.settings))

    @property
    def depths(self) -> tuple[int, ...]:
        return tuple(1 for _ in self.copies())  # which refuses a plan that is too large to list

    @property
    def extra_wires(self) -> int:
        return -self.unused_ancillas

    @property
    def num_circuits(self) -> int:
        return sum(setting.copies for setting in self.settings)

    @cached_property
    def _mixing(self) -> sparse.csr_array:
        return mixing(self.size, len(self.words), self.combinations)

    def _failure_of_sums(self, weights: sparse.csr_array, allowed: Floats) -> float:
        settings, groups = zip(*self.copies(), strict=True)
        sums = SampledSums.of(weights, allowed, groups, [setting.decoders for setting in settings])
        shots = np.array([setting.shots for setting in settings], dtype=float)
        return sums.with_faults(self.machine.query_error).failure_bound(shots)

    @cached_property
    def failure_bound(self) -> float:
        rate = self.machine.query_error
        total = float(
            sum(s.copies * failure_bound(s.classes, s.shots, rate) for s in self.settings)
        )
        if self.combinations:
            total += self._failure_of_sums(*asked_of(self.combinations, self._mixing))
        if self.pairs:
            sums, allowed = pair_sums(self.pairs, self.size)
            total += self._failure_of_sums(sums @ self._mixing, allowed)
        return total

    def failure_with_sums(self, weights: sparse.csr_array, allowed: Floats) -> float:
        if not self.settings:
            return 0.0
        return self.failure_bound + self._failure_of_sums(weights @ self._mixing, allowed)

    def copies(self) -> Iterator[tuple[Setting, list[int]]]:
        """Each circuit's setting and averages."""
        members = members_in_order(self.order, self._num_averages)
        for setting in self.settings:
            for _ in range(setting.copies):
                yield setting, list(islice(members, len(setting.decoders)))

    def describe(self) -> list[str]:
        if not self.settings:
            return []
        largest = max(len(setting.decoders) for setting in self.settings)
        apart = f"{counted(len(self.combinations), 'mean')} from {counted(len(self.words), 'word')}"
        return [
            f"{counted(self.num_circuits, 'commuting group')} of up to {largest:,}, "
            f"{counted(self.queries, 'shot')}",
            *([apart] if self.combinations else []),
        ]

    def member_groups(self) -> list[list[int]]:
        groups = [members for _, members in self.copies()]
        if not self.combinations:
            return groups
        users = self._mixing.tocsc()
        return [np.unique(users[:, group].indices).tolist() for group in groups]

    def decode(self, results: Sequence[Any]) -> Floats:
        averages = np.zeros(self._num_averages)
        for (setting, members), result in zip(self.copies(), results, strict=True):
            averages[members] = setting.averages(result)
        means = self._mixing @ averages
        for each in self.combinations:
            means[each.member] += each.offset
        return means

    def tapes(
        self, state_prep: Gates, program: Program, wires: Sequence[Wire]
    ) -> Iterator[QuantumScript]:
        program = _measured_program(self, program)
        for setting, members in self.copies():
            part = program.select(members)
            if setting.decoders == ALONE:
                if len(wires) < part.num_wires:
                    raise other_observables()
                ((rotation, wire),) = part.links(wires)
                gates, measured = list(rotation), [wire]
            else:
                basis = Basis(part.probes, alone=False)
                if not all(map(OutcomeDecoder.matches, basis.decoders, setting.decoders)):
                    raise other_observables()
                gates, measured = basis.rotation(wires)
            gates = [*part.preparation(state_prep, wires), *gates]
            yield counts_tape(gates, measured, setting.shots)

    def sizes(self, state_prep_gates: int, program: Program) -> Iterator[CircuitSize]:
        program = _measured_program(self, program)
        for setting, members in self.copies():
            part = program.select(members)
            gates, time = part.query_size(state_prep_gates)
            if alone := setting.decoders == ALONE:
                gates += count_gates(part.body) // 2
            else:
                dense = {probe.wires: probe.rough_gates for probe in part.probes if probe.is_dense}
                gates += math.comb(part.num_system + 2, 2) + sum(dense.values())
            wires = part.num_wires if alone else part.num_system
            yield CircuitSize(wires, gates, setting.shots, time)


def schedule_groups(
    demands: Demands, groups: Sequence[CommutingGroup], delta: float
) -> SamplingSchedule:
    """The schedule that reads all of the means in these groups."""
    order = tuple(member for group in groups for member in group.members)
    used = max((g.basis.probes[0].num_ancillas for g in groups if g.basis.alone), default=0)
    settings = settings_of(groups, demands.shots(groups, delta))
    return SamplingSchedule(settings, order, unused_ancillas=demands.program.probe_ancillas - used)


def _word_by_word(demands: Demands, members: list[int], delta: float) -> SamplingSchedule:
    """The schedule that takes these probes apart, so that they share their words."""
    program, tolerances = demands.program, demands.tolerances
    of_words, found = _with_words(program, tuple(members))
    combinations = _combinations(members, found, tolerances[members].tolist())
    mixed = mixing(len(tolerances), len(found.words), combinations)
    apart = replace(
        demands,
        program=of_words,
        tolerances=np.append(np.delete(tolerances, members), [UNASKED] * len(found.words)),
        sums=(asked_of(combinations, mixed), *((w @ mixed, each) for w, each in demands.sums)),
    )
    planned = schedule_groups(apart, apart.best_groups(delta), delta)
    unused = planned.unused_ancillas + program.probe_ancillas - apart.program.probe_ancillas
    return replace(planned, words=found.words, combinations=combinations, unused_ancillas=unused)


def _worth_taking_apart(program: Program) -> Iterator[list[int]]:
    """List the probes to try as Pauli words: the sectors, then those and the small matrices."""
    if len(program.members_by_frame) > 1:
        return
    probes = list(enumerate(program.probes))
    sectors = [m for m, v in probes if v.family_key is not None]
    matrices = [
        m
        for m, v in probes
        if isinstance(v, MatrixInvolution) and v.is_dense and len(v.wires) <= MOST_DIAGONALISED
    ]
    if sectors:
        yield sectors
    if matrices and len(probes) > 1:
        yield sorted(sectors + matrices)


@singledispatch
def demands_of(problem: Problem, options: Options) -> Demands:
    """State what the problem asks of sampling. The groups are cached, for the hybrid method."""
    return Demands.asked(problem, options)


@lru_cache(maxsize=4)
def _schedule(problem: Problem, demands: Demands, delta: float) -> SamplingSchedule:
    found = [schedule_groups(demands, demands.best_groups(delta), delta)]
    for members in _worth_taking_apart(demands.program):
        try:
            found.append(_word_by_word(demands, members, delta))
        except MachineLimitError:  # faults can move a sum of words further than its matrix
            continue
        except UnsuitableMethodError:
            warnings.warn(
                "These observables have too many Pauli words to group, so sampling reads each in "
                "its own basis. That may take far more shots than sampling needs.",
                stacklevel=2,
            )
            break
    return replace(min(found, key=lambda planned: planned.queries), pairs=problem.pairs)


def _leaves_sums_to_their_words(program: Program) -> bool:
    """Whether long sums are also posed word by word, and their words can be grouped.

    Read whole, a sum saves a few shots at best, for many ancillas and gates.
    """
    lengths = [v.num_summands for v in program.probes]
    return len(program.steps) == len(lengths) < sum(lengths) <= limits.MAX_GROUPED_WORDS


def _measured_program(schedule: SamplingSchedule, program: Program) -> Program:
    """The program with a probe for each of the schedule's averages."""
    if not schedule.combinations:
        return program
    members = [each.member for each in schedule.combinations]
    of_words, found = _with_words(program, tuple(members))
    if found.words != schedule.words:
        raise other_observables()
    again = _combinations(members, found, [UNASKED] * len(members))
    size = len(program.probes), len(found.words)
    gaps = abs(mixing(*size, again) - mixing(*size, schedule.combinations))
    offsets = [each.offset for each in schedule.combinations]
    if max(gaps.max(), np.abs(found.offsets - offsets).max()) > 1e-9:
        raise other_observables()
    return of_words
