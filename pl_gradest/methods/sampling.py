"""Plain sampling: prepare the state, measure a commuting group, and repeat."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise

import numpy as np
from pennylane.tape import QuantumScript

from pl_gradest import limits
from pl_gradest.circuits.program import Program, count_gates
from pl_gradest.gates import Gates, Wire
from pl_gradest.methods import base
from pl_gradest.methods.bases import ALONE, Basis
from pl_gradest.methods.shots import Demands, Group, least_shots, settings_of
from pl_gradest.observables.eigenbases import is_dense
from pl_gradest.observables.expansion import Expansion, expand, word_involutions
from pl_gradest.observables.involutions import MatrixInvolution, SumInvolution
from pl_gradest.observables.sectors import SectorInvolution
from pl_gradest.observables.splitting import MOST_DIAGONALISED
from pl_gradest.planning.matching import other_observables
from pl_gradest.planning.options import Options, UnsuitableMethodError, spare_wires
from pl_gradest.planning.schedules.sampling import Combination, SamplingSchedule, asked_of, mixing
from pl_gradest.planning.settings import UNASKED, OutcomeClass, Reader, Setting
from pl_gradest.problem import Problem


def _with_words(program: Program, members: Sequence[int], found: Expansion) -> Program:
    """The program of a single state, with words in place of these probes."""
    whole = np.delete(np.arange(len(program.probes)), list(members)).tolist()
    probes = [*(program.probes[m] for m in whole), *word_involutions(found.wires, found.words)]
    return Program(program.num_system, (*program.lead, *probes))


def _combinations(
    members: Sequence[int], found: Expansion, tolerances: Sequence[float]
) -> tuple[Combination, ...]:
    words, weights = tuple(found.weights.indices.tolist()), tuple(found.weights.data.tolist())
    rows = zip(members, found.offsets, pairwise(found.weights.indptr), tolerances, strict=True)
    return tuple(
        Combination(member, float(offset), words[start:end], weights[start:end], float(tolerance))
        for member, offset, (start, end), tolerance in rows
    )


def schedule_groups(demands: Demands, groups: Sequence[Group], delta: float) -> SamplingSchedule:
    """The schedule that reads all of the means in these groups."""
    order = tuple(member for group in groups for member in group.members)
    used = max((g.basis.probes[0].num_ancillas for g in groups if g.basis.alone), default=0)
    settings = settings_of(groups, demands.shots(groups, delta))
    return SamplingSchedule(settings, order, unused_ancillas=demands.program.probe_ancillas - used)


def _word_by_word(demands: Demands, members: list[int], delta: float) -> SamplingSchedule:
    """The schedule that takes these probes apart, so that they share their words."""
    program, tolerances = demands.program, demands.tolerances
    found = expand([program.probes[member] for member in members])
    combinations = _combinations(members, found, tolerances[members].tolist())
    mixed = mixing(len(tolerances), len(found.words), combinations)
    apart = replace(
        demands,
        program=_with_words(program, members, found),
        tolerances=np.append(np.delete(tolerances, members), [UNASKED] * len(found.words)),
        sums=(asked_of(combinations, mixed), *((w @ mixed, each) for w, each in demands.sums)),
    )
    planned = schedule_groups(apart, apart.best_groups(delta), delta)
    unused = planned.unused_ancillas + program.probe_ancillas - apart.program.probe_ancillas
    return replace(planned, words=found.words, combinations=combinations, unused_ancillas=unused)


def _worth_taking_apart(program: Program) -> Iterator[list[int]]:
    """The sectors, and then those with the small matrices. One matrix is best in its own basis."""
    if len(program.members_by_frame) > 1:
        return
    probes = list(enumerate(program.probes))
    sectors = [m for m, v in probes if isinstance(v, SectorInvolution)]
    matrices = [
        m
        for m, v in probes
        if isinstance(v, MatrixInvolution) and is_dense(v) and len(v.wires) <= MOST_DIAGONALISED
    ]
    if sectors:
        yield sectors
    if matrices and len(probes) > 1:
        yield sorted(sectors + matrices)


@lru_cache(maxsize=4)
def demands_of(problem: Problem, max_wires: int | None, legacy: bool) -> Demands:
    """What the problem asks of sampling. It keeps the groups that it finds, for the hybrid."""
    return Demands.of(problem, max_wires is None or max_wires >= problem.system_wires, legacy)


@lru_cache(maxsize=4)
def _schedule(
    problem: Problem, delta: float, max_wires: int | None, legacy: bool
) -> SamplingSchedule:
    demands = demands_of(problem, max_wires, legacy)
    found = [schedule_groups(demands, demands.best_groups(delta), delta)]
    for members in _worth_taking_apart(demands.program):
        try:
            found.append(_word_by_word(demands, members, delta))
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
    lengths = [len(v.words) if isinstance(v, SumInvolution) else 1 for v in program.probes]
    return len(program.steps) == len(lengths) < sum(lengths) <= limits.MAX_GROUPED_WORDS


def schedule(problem: Problem, options: Options) -> SamplingSchedule:
    """The schedule with the cheapest grouping."""
    if not problem.classes:
        return SamplingSchedule((), None)
    if problem.program is not None:
        if _leaves_sums_to_their_words(problem.program):
            raise UnsuitableMethodError("method='sampling' reads long sums word by word.")
        planned = _schedule(problem, options.delta, options.max_wires, options.legacy)
    else:
        classes = [(OutcomeClass(kind.tolerance, True, 1),) for kind in problem.classes]
        copies = [kind.size for kind in problem.classes]
        shots = least_shots(classes, copies, options.delta)
        settings = map(Setting, [ALONE] * len(shots), classes, shots, copies)
        planned = SamplingSchedule(tuple(settings), problem.order)
    spare_wires(options, problem.system_wires + planned.extra_wires, 0)
    return planned


def _measured_program(schedule: SamplingSchedule, program: Program) -> Program:
    """The program with a probe for each of the schedule's averages."""
    if not schedule.combinations:
        return program
    members = [each.member for each in schedule.combinations]
    found = expand([program.probes[member] for member in members])
    if found.words != schedule.words:
        raise other_observables()
    again = _combinations(members, found, [UNASKED] * len(members))
    size = len(program.probes), len(found.words)
    gaps = abs(mixing(*size, again) - mixing(*size, schedule.combinations))
    offsets = [each.offset for each in schedule.combinations]
    if max(gaps.max(), np.abs(found.offsets - offsets).max()) > 1e-9:
        raise other_observables()
    return _with_words(program, members, found)


def _tapes(
    schedule: SamplingSchedule, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> Iterator[QuantumScript]:
    program = _measured_program(schedule, program)
    for setting, members in schedule.copies():
        part = program.select(members)
        if setting.readers == ALONE:
            if len(wires) < part.num_wires:
                raise other_observables()
            ((rotation, wire),) = part.links(wires)
            gates, measured = list(rotation), [wire]
        else:
            basis = Basis(part.probes, alone=False)
            if not all(map(Reader.matches, basis.readers, setting.readers)):
                raise other_observables()
            gates, measured = basis.rotation(wires)
        gates = [*part.preparation(state_prep, wires), *gates]
        yield base.counts_tape(gates, measured, setting.shots)


def _sizes(
    schedule: SamplingSchedule, state_prep_gates: int, program: Program
) -> Iterator[base.CircuitSize]:
    program = _measured_program(schedule, program)
    for setting, members in schedule.copies():
        part = program.select(members)
        gates, time = base.query_size(part, state_prep_gates)
        if alone := setting.readers == ALONE:
            gates += count_gates(part.body) // 2
        else:
            dense = {probe.wires: probe.rough_gates for probe in part.probes if is_dense(probe)}
            gates += math.comb(part.num_system + 2, 2) + sum(dense.values())
        yield base.CircuitSize(
            part.num_wires if alone else part.num_system, gates, setting.shots, time
        )


METHOD = base.Method("sampling", schedule, _tapes, _sizes, sums=True)
