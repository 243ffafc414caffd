"""Classical shadows: measure every wire in a random Pauli basis, and repeat.

``qml.classical_shadow`` runs on few devices. So the bases are drawn here, each distinct one becomes
a circuit, and each word is read from the shots that match it.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from pennylane.tape import QuantumScript

from pl_gradest.circuits.program import Program
from pl_gradest.gates import Gates, Wire
from pl_gradest.methods import base
from pl_gradest.observables.clifford import to_z_basis
from pl_gradest.observables.expansion import Expansion, expand
from pl_gradest.planning import tails
from pl_gradest.planning.matching import other_observables
from pl_gradest.planning.options import Options, UnsuitableMethodError, spare_wires
from pl_gradest.planning.pairs import Pair
from pl_gradest.planning.readout import allot_tolerances
from pl_gradest.planning.schedules.shadows import (
    LETTERS,
    ShadowSchedule,
    Survey,
    Term,
    WordClass,
    failure_bound,
    spreads_of,
)
from pl_gradest.planning.windows import Floats
from pl_gradest.problem import Problem

_MOST_SHOTS = 2.0**62


def _expand(program: Program, members: Sequence[int], whole_projectors: bool) -> Expansion:
    try:
        return expand([program.probes[member] for member in members], whole_projectors)
    except ValueError as error:
        raise UnsuitableMethodError(f"method='shadows' reads Pauli words. {error}") from error


def _word_classes(found: Expansion, tolerances: Floats) -> tuple[WordClass, ...]:
    own = Problem.of_tolerances(allot_tolerances(found.weights, tolerances), 0).tolerances
    localities = (len(word) - word.count("I") for word in found.words)
    kinds = Counter(zip(own.tolist(), localities, strict=True))
    return tuple(WordClass(*kind, size) for kind, size in sorted(kinds.items()))


def _least_shots(failure: Callable[[int], float], guess: float, delta: float) -> float:
    """Infinite where no count will do."""
    if not guess < _MOST_SHOTS:
        return math.inf
    return tails.least_enough(lambda shots: failure(shots) <= delta, guess)


def _survey(
    members: list[int], found: Expansion, problem: Problem, delta: float, seed: int
) -> Survey:
    """With the estimator that takes fewer snapshots."""
    tolerances, places = problem.tolerances[members], {m: n for n, m in enumerate(members)}
    pairs = tuple(Pair((places[a], places[b]), t) for (a, b), t in problem.pairs if a in places)
    with np.errstate(over="ignore", invalid="ignore"):
        spreads = spreads_of(found.words, found.weights, tolerances, pairs)
        guess = 2 * math.log(2 * len(members) / delta) * spreads.moments.max()
    weighted = _least_shots(spreads.failure_bound, guess, delta)
    classes: tuple[WordClass, ...] = ()
    matched = math.inf
    if not pairs and guess < _MOST_SHOTS and all(word.isalpha() for word in found.words):
        classes = _word_classes(found, tolerances)
        guess = max(3.0**k * 2 * math.log(2 * size / delta) / t**2 for t, k, size in classes)
        matched = _least_shots(partial(failure_bound, classes), guess, delta)
    if min(weighted, matched) == math.inf:
        raise UnsuitableMethodError(
            f"method='shadows' needs about {guess:.1g} shots here: the cost triples with each wire "
            "of a word. Choose another method."
        )
    entries = found.weights.tocoo()
    columns = np.array(members)[entries.row], entries.col, entries.data
    terms = tuple(map(Term, *(column.tolist() for column in columns)))
    if matched <= weighted:
        return Survey(found.words, terms, classes, int(matched), seed)
    return Survey(found.words, terms, (), int(weighted), seed, tuple(tolerances.tolist()), pairs)


def schedule(problem: Problem, options: Options) -> ShadowSchedule:
    """Enough snapshots for every observable."""
    program = problem.program
    if program is None:
        raise UnsuitableMethodError(
            "The cost of method='shadows' depends on how many wires each word acts on. Pass the "
            "observables, not a count."
        )
    spare_wires(options, problem.system_wires - program.probe_ancillas, 0)
    frames = program.members_by_frame
    seed, surveys, offsets = options.planning_seed(), [], []
    for position, members in enumerate(frames):
        found = _expand(program, members, whole_projectors=True)
        delta, own_seed = options.delta / len(frames) * (1 - 1e-9), (seed + position) % 2**32
        surveys.append(_survey(members, found, problem, delta, own_seed))
        offsets += found.offsets.tolist()
    return ShadowSchedule(tuple(surveys), tuple(offsets), program.probe_ancillas)


def _tapes(
    schedule: ShadowSchedule, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> Iterator[QuantumScript]:
    for survey in schedule.surveys:
        found = _expand(program, survey.members, survey.tolerances is not None)
        if found.words != survey.words or abs(found.weights - survey.weights).max() > 1e-9:
            raise other_observables()
        measured = [wires[position] for position in found.wires]
        preparation = program.select(survey.members).preparation(state_prep, wires)
        changes = [[to_z_basis(letter, wire) for letter in LETTERS] for wire in measured]
        for basis, shots in zip(*survey.bases, strict=True):
            gates = [gate for change, b in zip(changes, basis, strict=True) for gate in change[b]]
            yield base.counts_tape([*preparation, *gates], measured, int(shots))


def _sizes(
    schedule: ShadowSchedule, state_prep_gates: int, program: Program
) -> Iterator[base.CircuitSize]:
    for survey in schedule.surveys:
        gates, time = base.query_size(program.select(survey.members), state_prep_gates)
        width = len(survey.words[0])
        copies = min(survey.shots, 3**width)
        yield base.CircuitSize(
            program.num_system, gates + width, survey.shots / copies, time, copies
        )


METHOD = base.Method("shadows", schedule, _tapes, _sizes)
