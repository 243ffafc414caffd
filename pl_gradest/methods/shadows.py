"""Classical shadows: measure every wire in a random Pauli basis, and repeat.

``qml.classical_shadow`` runs on few devices. So the bases are drawn here, each distinct one becomes
a circuit, and each word is read from the shots that match it.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from pennylane.tape import QuantumScript
from scipy import sparse

from pl_gradest.circuits.program import Program
from pl_gradest.gates import Gates, Wire
from pl_gradest.methods import base
from pl_gradest.observables.clifford import to_z_basis
from pl_gradest.planning import tails
from pl_gradest.planning.matching import other_observables
from pl_gradest.planning.options import Options, UnsuitableMethodError, spare_wires
from pl_gradest.planning.readout import allot_tolerances
from pl_gradest.planning.schedules.shadows import (
    LETTERS,
    ShadowSchedule,
    Survey,
    Term,
    WordClass,
    failure_bound,
)
from pl_gradest.problem import Problem


def _expand(
    program: Program, members: Sequence[int]
) -> tuple[list[int], tuple[str, ...], tuple[Term, ...], list[float]]:
    """The wires to measure, the distinct words on them, and each mean's terms and offset."""
    try:
        sentences = [program.probes[member].terms() for member in members]
    except ValueError as error:
        raise UnsuitableMethodError(f"method='shadows' reads Pauli words. {error}") from error
    wires = sorted({wire for sentence in sentences for word in sentence for wire in word})
    words: dict[str, int] = {}
    terms = tuple(
        Term(m, words.setdefault("".join(word[w] for w in wires), len(words)), float(value.real))
        for m, sentence in zip(members, sentences, strict=True)
        for word, value in sentence.items()
        if word
    )
    offsets = [float(sum(v.real for word, v in s.items() if not word)) for s in sentences]
    return wires, tuple(words), terms, offsets


def _word_classes(
    problem: Problem, words: Sequence[str], terms: Sequence[Term]
) -> tuple[WordClass, ...]:
    members, columns, weights = zip(*terms, strict=True)
    matrix = sparse.csr_array((weights, (members, columns)), (len(problem.tolerances), len(words)))
    tolerances = Problem.of_tolerances(allot_tolerances(matrix, problem.tolerances), 0).tolerances
    localities = (len(word) - word.count("I") for word in words)
    kinds = Counter(zip(tolerances.tolist(), localities, strict=True))
    return tuple(WordClass(*kind, size) for kind, size in sorted(kinds.items()))


def _least_shots(classes: Sequence[WordClass], delta: float) -> int:
    guess = max(3.0**k * 2 * math.log(2 * size / delta) / t**2 for t, k, size in classes)
    if guess > 2.0**62:
        raise UnsuitableMethodError(
            f"method='shadows' needs about {guess:.1g} shots here: the cost triples with each wire "
            "of a word. Choose another method."
        )
    return tails.least_enough(lambda shots: failure_bound(classes, shots) <= delta, guess)


def schedule(problem: Problem, options: Options) -> ShadowSchedule:
    """Enough snapshots for every Pauli word of every observable."""
    if problem.program is None:
        raise UnsuitableMethodError(
            "The cost of method='shadows' depends on how many wires each word acts on. Pass the "
            "observables, not a count."
        )
    spare_wires(options, problem.system_wires, 0)
    frames, surveys, offsets = problem.program.members_by_frame, [], []
    seed = options.planning_seed()
    for position, members in enumerate(frames):
        _, words, terms, constants = _expand(problem.program, members)
        classes = _word_classes(problem, words, terms)
        shots = _least_shots(classes, options.delta / len(frames) * (1 - 1e-9))
        surveys.append(Survey(words, terms, classes, shots, (seed + position) % 2**32))
        offsets += constants
    return ShadowSchedule(tuple(surveys), tuple(offsets))


def _tapes(
    schedule: ShadowSchedule, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> Iterator[QuantumScript]:
    for survey in schedule.surveys:
        positions, words, _, _ = _expand(program, survey.members)
        if words != survey.words:
            raise other_observables()
        measured = [wires[position] for position in positions]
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
