"""Classical shadows: measure every wire in a random Pauli basis, and repeat.

``qml.classical_shadow`` runs on few devices. So the bases are drawn here, each distinct one becomes
a circuit, and PennyLane's shadow module reads the outcomes.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pennylane.shadows import pauli_expval
from pennylane.tape import QuantumScript
from scipy import sparse, stats

from pl_gradest import limits
from pl_gradest.gates import Gates, Wire
from pl_gradest.methods import base, tails
from pl_gradest.observables.involutions import to_z_basis
from pl_gradest.planning.options import Options, spare_wires
from pl_gradest.planning.outcomes import tally
from pl_gradest.planning.readout import allot_tolerances
from pl_gradest.planning.schedule import Schedule, counted
from pl_gradest.planning.windows import Floats
from pl_gradest.templates.matching import other_observables
from pl_gradest.templates.program import Program

_LETTERS = "XYZ"
_MOST_TABULATED = 12


class Term(NamedTuple):
    """The mean of ``member`` holds ``weight`` times that of word number ``word``."""

    member: int
    word: int
    weight: float


class Need(NamedTuple):
    """``size`` words of one tolerance, each on ``locality`` wires."""

    tolerance: float
    locality: int
    size: int


def _failure(needs: Sequence[Need], shots: int) -> float:
    """A word is averaged over the shots whose basis matches it, and their number is binomial."""
    total = 0.0
    for tolerance, locality, size in needs:
        chance = 3.0**-locality
        spread = math.sqrt(shots * chance)
        edges = np.unique(np.append(np.linspace(-14, 6, 400) * spread + shots * chance, 0).round())
        edges = edges[edges >= 0]
        masses = np.diff(stats.binom.cdf(edges - 1, float(shots), chance), append=1.0)
        total += size * masses @ tails.smooth_binomial_miss(edges, tolerance)
    return float(total)


@dataclass(frozen=True)
class Survey:
    """Snapshots of one state. Each word has a letter, perhaps ``I``, for every measured wire."""

    words: tuple[str, ...]
    terms: tuple[Term, ...]
    needs: tuple[Need, ...]
    shots: int
    seed: int

    @property
    def members(self) -> list[int]:
        """The means that it gives."""
        return sorted({term.member for term in self.terms})

    @cached_property
    def bases(self) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
        """The distinct bases that were drawn, and the shots of each."""
        # Only RandomState promises the same numbers in every NumPy, which a saved plan needs.
        random, width = np.random.RandomState(self.seed), len(self.words[0])
        if width <= _MOST_TABULATED:
            shots = random.multinomial(self.shots, np.full(3**width, 3.0**-width))
            drawn = np.flatnonzero(shots)
            return np.array(np.unravel_index(drawn, (3,) * width), np.uint8).T, shots[drawn]
        if self.shots > limits.MAX_REGISTERS:
            raise ValueError(
                f"These shadows need about {self.shots:,} different circuits, and the limit is "
                f"{limits.MAX_REGISTERS:,}. Raise epsilon, or choose another method."
            )
        bases = random.randint(3, size=(self.shots, width), dtype=np.uint8)
        return np.unique(bases, axis=0, return_counts=True)

    def word_means(self, results: Iterator[Any]) -> Floats:
        """Each word's average over the shots that match it."""
        words = np.array([[_LETTERS.find(letter) for letter in word] for word in self.words])
        sums, matches = np.zeros(len(words)), np.zeros(len(words))
        for basis, shots in zip(*self.bases, strict=True):
            rows, tallies = tally(next(results), len(basis), shots)
            fits = np.flatnonzero(((words == basis) | (words < 0)).all(axis=1))
            if fits.size:
                bits, recipes = rows[:, : len(basis)].astype(int), np.tile(basis, (len(rows), 1))
                sums[fits] += tallies @ np.sign(pauli_expval(bits, recipes, words[fits]))
                matches[fits] += shots
        return sums / np.maximum(matches, 1)


@dataclass(frozen=True)
class ShadowSchedule(Schedule):
    """A survey for each state. A mean is its offset plus its terms."""

    method: ClassVar[str] = "shadows"

    surveys: tuple[Survey, ...]
    offsets: tuple[float, ...]

    @property
    def size(self) -> int:
        return len(self.offsets)

    @property
    def queries(self) -> int:
        return sum(survey.shots for survey in self.surveys)

    @property
    def depth(self) -> int:
        return min(1, len(self.surveys))

    @property
    def extra_wires(self) -> int:
        return 0

    @property
    def num_circuits(self) -> int:
        return sum(len(survey.bases[1]) for survey in self.surveys)

    @property
    def failure_bound(self) -> float:
        return float(sum(_failure(survey.needs, survey.shots) for survey in self.surveys))

    def describe(self) -> list[str]:
        return [
            f"{counted(survey.shots, 'snapshot')} for {counted(len(survey.words), 'word')}"
            for survey in self.surveys
        ]

    def member_groups(self) -> list[list[int]]:
        return [survey.members for survey in self.surveys]

    def decode(self, results: Sequence[Any]) -> Floats:
        means, remaining = np.array(self.offsets), iter(results)
        for survey in self.surveys:
            members, words, weights = map(np.array, zip(*survey.terms, strict=True))
            np.add.at(means, members, weights * survey.word_means(remaining)[words])
        return np.clip(means, -1, 1)


def _expand(
    program: Program, members: Sequence[int]
) -> tuple[list[int], tuple[str, ...], tuple[Term, ...], list[float]]:
    """The wires to measure, the distinct words on them, and each mean's terms and offset."""
    try:
        sentences = [program.probes[member].terms() for member in members]
    except ValueError as error:
        raise base.UnsuitableMethodError(f"method='shadows' reads Pauli words. {error}") from error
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


def _needs(task: base.Task, words: Sequence[str], terms: Sequence[Term]) -> tuple[Need, ...]:
    members, columns, weights = zip(*terms, strict=True)
    matrix = sparse.csr_array((weights, (members, columns)), (len(task.tolerances), len(words)))
    classes = base.Task.of(allot_tolerances(matrix, task.tolerances), 0, None, 0).tolerances
    localities = (len(word) - word.count("I") for word in words)
    kinds = Counter(zip(classes.tolist(), localities, strict=True))
    return tuple(Need(*kind, size) for kind, size in sorted(kinds.items()))


def _least_shots(needs: Sequence[Need], delta: float) -> int:
    guess = max(3.0**k * 2 * math.log(2 * size / delta) / t**2 for t, k, size in needs)
    if guess > 2.0**62:
        raise base.UnsuitableMethodError(
            f"method='shadows' needs about {guess:.1g} shots here: the cost triples with each wire "
            "of a word. Choose another method."
        )
    return tails.least_enough(lambda shots: _failure(needs, shots) <= delta, guess)


def schedule(task: base.Task, options: Options) -> ShadowSchedule:
    """Enough snapshots for every Pauli word of every observable."""
    base.refuse_gradient_options(options, "shadows")
    if task.program is None:
        raise base.UnsuitableMethodError(
            "The cost of method='shadows' depends on how many wires each word acts on. Pass the "
            "observables, not a count."
        )
    spare_wires(options, task.system_wires, 0)
    frames, surveys, offsets = base.frames_of(task.program), [], []
    for position, members in enumerate(frames):
        _, words, terms, constants = _expand(task.program, members)
        needs = _needs(task, words, terms)
        shots = _least_shots(needs, options.delta / len(frames) * (1 - 1e-9))
        surveys.append(Survey(words, terms, needs, shots, (task.seed + position) % 2**32))
        offsets += constants
    return ShadowSchedule(tuple(surveys), tuple(offsets))


@base.build_tapes.register
def _tapes(
    schedule: ShadowSchedule, state_prep: Gates, program: Program, wires: Sequence[Wire]
) -> Iterator[QuantumScript]:
    for survey in schedule.surveys:
        positions, words, _, _ = _expand(program, survey.members)
        if words != survey.words:
            raise other_observables()
        measured = [wires[position] for position in positions]
        preparation = program.select(survey.members).preparation(state_prep, wires)
        changes = [[to_z_basis(letter, wire) for letter in _LETTERS] for wire in measured]
        for basis, shots in zip(*survey.bases, strict=True):
            gates = [gate for change, b in zip(changes, basis, strict=True) for gate in change[b]]
            yield base.counts_tape([*preparation, *gates], measured, int(shots))


@base.list_loads.register
def _loads(
    schedule: ShadowSchedule, state_prep_gates: int, program: Program
) -> Iterator[base.Load]:
    for survey in schedule.surveys:
        gates, time = base.lead_load(program.select(survey.members), state_prep_gates)
        width = len(survey.words[0])
        copies = min(survey.shots, 3**width)
        yield base.Load(program.num_system, gates + width, survey.shots / copies, time, copies)
