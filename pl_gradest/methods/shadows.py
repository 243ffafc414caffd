"""Classical shadows: measure every wire in a random Pauli basis (Huang, Kueng and Preskill).

Each shot is a *snapshot*. It *matches* a Pauli word on k wires with probability 3^-k: if it
measured the word's own letter on each. A plan takes the cheaper of two estimators
(arXiv:2002.08953):

- the average of the word's outcome over the snapshots that match it;
- the inverse-channel estimator, which averages over all snapshots a product with one factor for
  each wire. A Pauli letter gives 3 times the outcome if the basis matches and otherwise 0, and a
  projector (1 +- Z) / 2 gives the same combination of 1 and Z's factor.

``qml.classical_shadow`` runs on few devices. So the bases are drawn here, from a saved seed, and
each distinct one becomes a circuit.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pennylane.tape import QuantumScript
from scipy import sparse, stats

from pl_gradest import limits
from pl_gradest.aliases import Turning
from pl_gradest.arrays import Floats
from pl_gradest.checks import UnsuitableMethodError
from pl_gradest.gates import Gates, Wire
from pl_gradest.gates.counting import Circuits
from pl_gradest.methods import tails
from pl_gradest.observables.clifford import to_z_basis
from pl_gradest.observables.expansion import Expansion, expand
from pl_gradest.plans.json_forms import FLOAT, INT, TEXT, Form, json_object, many, optional
from pl_gradest.plans.machine import IDEAL, SAVED_MACHINE, Machine, less_bias
from pl_gradest.plans.options import Options, spare_wires
from pl_gradest.plans.outcomes import tally
from pl_gradest.plans.pairs import SAVED_PAIRS, Pair, pair_sums
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.program import Program
from pl_gradest.plans.readout import allot_tolerances
from pl_gradest.plans.schedule import (
    CircuitSize,
    Schedule,
    counted,
    counts_tape,
    other_observables,
    query_size,
)

ALPHABET = "IXYZ01"
FACTORS = np.zeros((len(ALPHABET), 3, 2))
"""The inverse-channel estimator's factor for one wire, in shape (letter, basis, outcome)."""
FACTORS[0], FACTORS[4:] = 1, 0.5
FACTORS[[1, 2, 3], [0, 1, 2]] = 3, -3
FACTORS[4:, 2] = [2, -1], [-1, 2]

_LARGEST = np.abs(FACTORS).max(axis=2)
# Words are compared pair by pair in chunks of this size, which keeps the time linear.
_CHUNK = 2048


def letter_codes(words: Sequence[str]) -> NDArray[np.uint8]:
    """A row for each word, with the place of each letter in the alphabet."""
    codes = bytes.maketrans(ALPHABET.encode(), bytes(range(len(ALPHABET))))
    return np.frombuffer("".join(words).encode().translate(codes), np.uint8).reshape(len(words), -1)


def _pairwise_bounds(codes: NDArray[np.uint8], sizes: Floats, peaks: Floats) -> Floats:
    """Bound the root mean square and the largest size of one snapshot's estimate of a sum of words.

    ``codes`` has shape (words, wires). ``sizes`` are the moduli of the weights, and ``peaks`` the
    largest estimate of each word. Two words add to the square together only if one basis can match
    both, and then by 3 to the number of wires that they share.
    """
    support = (codes > 0).astype(np.float32)
    letters = np.hstack([codes == letter for letter in (1, 2, 3)]).astype(np.float32)
    overlaps = support @ support.T
    together = overlaps == letters @ letters.T
    powers = 3.0 ** np.arange(int(overlaps.max()) + 1)
    moment = sizes @ (together * powers[overlaps.astype(np.intp)]) @ sizes
    return np.array([np.sqrt(moment), (together @ (sizes * peaks)).max()])


class Spreads(NamedTuple):
    """For sums that may each err by 1: bounds on one snapshot's second moment, and on its size."""

    moments: Floats
    peaks: Floats

    @classmethod
    def of(cls, words: Sequence[str], weights: sparse.csr_array, allowed: Floats) -> "Spreads":
        """For every state. Sums whose weights differ only in sign are worked out once."""
        codes, sizes = letter_codes(words), abs(weights).sorted_indices()
        roots = np.sqrt(np.square(_LARGEST).mean(axis=1))[codes].prod(axis=1)
        each = np.column_stack([roots, _LARGEST.max(axis=1)[codes].prod(axis=1)])
        bounds, is_pauli, known = sizes @ each, codes.max(axis=1) < 4, {}
        for row, (start, end) in enumerate(pairwise(sizes.indptr.tolist())):
            if end - start < 2 or not is_pauli[columns := sizes.indices[start:end]].all():
                continue
            own = sizes.data[start:end]
            if (key := (columns.tobytes(), own.tobytes())) not in known:
                order = np.argsort(-own * roots[columns], kind="stable")
                known[key] = sum(
                    _pairwise_bounds(codes[columns[part]], own[part], each[columns[part], 1])
                    for part in np.split(order, range(_CHUNK, len(order), _CHUNK))
                )
            bounds[row] = known[key]
        roots, peaks = bounds.T / allowed
        return cls(roots**2, peaks)

    def failure_bound(self, shots: float) -> float:
        """A bound on the chance that any sum errs by more than it may."""
        return float(tails.sum_miss(1, self.moments / shots, 2 * self.peaks / shots).sum())


LETTERS = "XYZ"
# Shadows add only Clifford gates to U, which are not worth building more circuits for.
_MOST_SNAPSHOT_CIRCUITS = 10_000

_MOST_TABULATED = 12


class Term(NamedTuple):
    """The mean of ``member`` holds ``weight`` times that of word number ``word``."""

    member: int
    word: int
    weight: float


class WordClass(NamedTuple):
    """``size`` words of one tolerance, each on ``locality`` wires."""

    tolerance: float
    locality: int
    size: int


def failure_bound(classes: Sequence[WordClass], shots: int) -> float:
    """A word is averaged over the shots whose basis matches it, and their number is binomial."""
    total = 0.0
    for tolerance, locality, size in classes:
        chance = 3.0**-locality
        spread = math.sqrt(shots * chance)
        edges = np.unique(np.append(np.linspace(-14, 6, 400) * spread + shots * chance, 0).round())
        edges = edges[edges >= 0]
        masses = np.diff(stats.binom.cdf(edges - 1, float(shots), chance), append=1.0)
        total += size * masses @ tails.smooth_binomial_miss(edges, tolerance)
    return float(total)


def spreads_of(
    words: Sequence[str],
    weights: sparse.csr_array,
    tolerances: Floats,
    pairs: Sequence[Pair],
    query_error: float,
) -> Spreads:
    """The spreads of the means that are in no pair, and of the sums that bound the pairs."""
    if pairs:
        sums, allowed = pair_sums(pairs, len(tolerances))
        alone = np.flatnonzero(abs(sums).sum(axis=0) == 0)
        weights = sparse.csr_array(sparse.vstack([weights[alone], sums @ weights]))
        tolerances = np.append(tolerances[alone], allowed)
    # Whatever the outcomes, a word's estimate has a mean size of at most 1 over the bases.
    return Spreads.of(words, weights, less_bias(tolerances, abs(weights).sum(axis=1), query_error))


@dataclass(frozen=True)
class SnapshotSet:
    """Snapshots of one state. Each word has a letter, perhaps ``I``, for every measured wire.

    Without ``tolerances``, a word is averaged over the shots that match it, and ``classes`` say how
    closely. With them, one for each member, the inverse-channel estimator is used.
    """

    words: tuple[str, ...]
    terms: tuple[Term, ...]
    classes: tuple[WordClass, ...]
    shots: int
    seed: int
    tolerances: tuple[float, ...] | None = None
    pairs: tuple[Pair, ...] = ()
    """Their members are numbered by their place in ``members``."""

    @cached_property
    def members(self) -> list[int]:
        """The means that it gives."""
        return sorted({term.member for term in self.terms})

    @cached_property
    def weights(self) -> sparse.csr_array:
        """A row for each of those means, and a column for each word."""
        members, words, weights = zip(*self.terms, strict=True)
        places = np.searchsorted(self.members, members), words
        return sparse.csr_array((weights, places), (len(self.members), len(self.words)))

    def failure_bound(self, query_error: float) -> float:
        """Bound the chance that any of those means misses. ``classes`` leave room for faults."""
        if self.tolerances is None:
            return failure_bound(self.classes, self.shots)
        tolerances = np.array(self.tolerances)
        spreads = spreads_of(self.words, self.weights, tolerances, self.pairs, query_error)
        return spreads.failure_bound(self.shots)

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
        """The estimate of each word's mean."""
        codes = letter_codes(self.words)
        sums, matches = np.zeros((2, len(codes)))
        for basis, shots in zip(*self.bases, strict=True):
            rows, tallies = tally(next(results), len(basis), shots)
            fits = np.flatnonzero(FACTORS[codes, basis, 0].all(axis=1))
            outcomes = np.ones((len(fits), len(rows)))
            for wire, letter in enumerate(basis):
                outcomes *= FACTORS[codes[fits, wire], letter][:, rows[:, wire]]
            sums[fits] += outcomes @ tallies
            matches[fits] += shots
        if self.tolerances is not None:
            return sums / self.shots
        return sums / 3.0 ** np.count_nonzero(codes, axis=1) / np.maximum(matches, 1)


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


def _plan_snapshots(
    members: list[int],
    found: Expansion,
    problem: Problem,
    delta: float,
    seed: int,
    query_error: float,
) -> SnapshotSet:
    """Plan the snapshots of one state, with the estimator that takes fewer."""
    tolerances, places = problem.tolerances[members], {m: n for n, m in enumerate(members)}
    pairs = tuple(Pair((places[a], places[b]), t) for (a, b), t in problem.pairs if a in places)
    with np.errstate(over="ignore", invalid="ignore"):
        spreads = spreads_of(found.words, found.weights, tolerances, pairs, query_error)
        guess = 2 * math.log(2 * len(members) / delta) * spreads.moments.max()
    weighted = _least_shots(spreads.failure_bound, guess, delta)
    classes: tuple[WordClass, ...] = ()
    matched = math.inf
    if not pairs and guess < _MOST_SHOTS and all(word.isalpha() for word in found.words):
        left = less_bias(tolerances, abs(found.weights).sum(axis=1), query_error)
        classes = _word_classes(found, left)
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
        return SnapshotSet(found.words, terms, classes, int(matched), seed)
    return SnapshotSet(
        found.words, terms, (), int(weighted), seed, tuple(tolerances.tolist()), pairs
    )


@dataclass(frozen=True)
class ShadowSchedule(Schedule):
    """A set of snapshots for each state. A mean is its offset plus its terms."""

    method: ClassVar[str] = "shadows"

    snapshot_sets: tuple[SnapshotSet, ...]
    offsets: tuple[float, ...]
    unused_ancillas: int = 0
    """Those of the system, which no circuit needs."""
    machine: Machine = IDEAL

    @classmethod
    def plan(cls, problem: Problem, options: Options) -> "ShadowSchedule":
        """Enough snapshots for every observable."""
        program = problem.program
        if program is None:
            raise UnsuitableMethodError(
                "The cost of method='shadows' depends on how many wires each word acts on. Pass "
                "the observables, not a count."
            )
        spare_wires(options, problem.system_wires - program.probe_ancillas, 0)
        frames = program.members_by_frame
        seed, snapshot_sets, offsets = options.planning_seed(), [], []
        for position, members in enumerate(frames):
            found = _expand(program, members, whole_projectors=True)
            delta, own_seed = options.delta / len(frames) * (1 - 1e-9), (seed + position) % 2**32
            snapshot_sets.append(
                _plan_snapshots(members, found, problem, delta, own_seed, options.query_error)
            )
            offsets += found.offsets.tolist()
        return cls(tuple(snapshot_sets), tuple(offsets), program.probe_ancillas, options.machine)

    @classmethod
    def saved_form(cls) -> Form:
        snapshots = json_object(
            SnapshotSet,
            {"needs": "classes"},
            words=many(TEXT),
            terms=many(json_object(Term, member=INT, word=INT, weight=FLOAT)),
            needs=many(json_object(WordClass, tolerance=FLOAT, locality=INT, size=INT)),
            shots=INT,
            seed=INT,
            tolerances=optional(many(FLOAT)).added(None),
            pairs=SAVED_PAIRS,
        )
        return json_object(
            cls,
            {"surveys": "snapshot_sets"},
            surveys=many(snapshots),
            offsets=many(FLOAT),
            unused_ancillas=INT.added(0),
            machine=SAVED_MACHINE,
        )

    @property
    def size(self) -> int:
        return len(self.offsets)

    @property
    def queries(self) -> int:
        return sum(snapshots.shots for snapshots in self.snapshot_sets)

    @property
    def depth(self) -> int:
        return min(1, len(self.snapshot_sets))

    @property
    def extra_wires(self) -> int:
        return -self.unused_ancillas

    @property
    def num_circuits(self) -> int:
        return sum(len(snapshots.bases[1]) for snapshots in self.snapshot_sets)

    @property
    def failure_bound(self) -> float:
        return float(sum(s.failure_bound(self.machine.query_error) for s in self.snapshot_sets))

    def describe(self) -> list[str]:
        return [
            f"{counted(snapshots.shots, 'snapshot')} for {counted(len(snapshots.words), 'word')}"
            for snapshots in self.snapshot_sets
        ]

    def member_groups(self) -> list[list[int]]:
        return [snapshots.members for snapshots in self.snapshot_sets]

    def decode(self, results: Sequence[Any]) -> Floats:
        means, remaining = np.array(self.offsets), iter(results)
        for snapshots in self.snapshot_sets:
            means[snapshots.members] += snapshots.weights @ snapshots.word_means(remaining)
        return means

    def tapes(
        self, state_prep: Gates, program: Program, wires: Sequence[Wire]
    ) -> Iterator[QuantumScript]:
        for snapshots in self.snapshot_sets:
            found = _expand(program, snapshots.members, snapshots.tolerances is not None)
            if (
                found.words != snapshots.words
                or abs(found.weights - snapshots.weights).max() > 1e-9
            ):
                raise other_observables()
            measured = [wires[position] for position in found.wires]
            preparation = program.select(snapshots.members).preparation(state_prep, wires)
            changes = [[to_z_basis(letter, wire) for letter in LETTERS] for wire in measured]
            for basis, shots in zip(*snapshots.bases, strict=True):
                gates = [
                    gate for change, b in zip(changes, basis, strict=True) for gate in change[b]
                ]
                yield counts_tape([*preparation, *gates], measured, int(shots))

    def sizes(self, state_prep_gates: int, program: Program) -> Iterator[CircuitSize]:
        for snapshots in self.snapshot_sets:
            gates, time = query_size(program.select(snapshots.members), state_prep_gates)
            width = len(snapshots.words[0])
            copies = min(snapshots.shots, 3**width)
            yield CircuitSize(
                program.num_system, gates + width, snapshots.shots / copies, time, copies
            )

    def gate_counts(
        self, program: Program | None, system: int, turning: Turning
    ) -> Iterator[Circuits]:
        sizes = () if program is None else self.sizes(0, program)
        if sum(size.copies for size in sizes) <= _MOST_SNAPSHOT_CIRCUITS:
            yield from super().gate_counts(program, system, turning)
