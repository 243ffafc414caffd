"""Product formulas of second and fourth order, with rigorous bounds on their errors.

H is a sum of groups H_g, each of commuting Pauli words. One step of length h is a product S(h) of
factors exp(-i a h H_g), with shares a. The second order is symmetric, and the fourth is Suzuki's
product of five such steps. Both, and the bound of the second, are as in arXiv:1912.08854.

For the fourth order, let G(t) = i S'(t) S(t)^dagger be the Hamiltonian that S really follows. Then

    |S(h) - exp(-ihH)| <= the integral of |G(t) - H| from 0 to h.

Each factor turns the G of those before it into exp(-i a t [H_g, .]) G + a H_g. We carry G's Taylor
series in t exactly up to some degree, as sums of Pauli words, so that its terms may cancel. What a
factor adds beyond that degree is at most the first term left out, since conjugation by a unitary
keeps the norm. The norm of a sum of words is bounded by the sum of its coefficients' moduli.
"""

import math
from array import array
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby, product
from typing import Any, ClassVar

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.pauli import PauliSentence, PauliWord
from scipy import sparse

from pl_gradest.arrays import Floats
from pl_gradest.bits import pauli_masks
from pl_gradest.gates import Gates, positions_of
from pl_gradest.gates.decompositions import NAMED_ROTATIONS
from pl_gradest.observables.evolution import Evolution, to_evolution
from pl_gradest.observables.forms import canonical
from pl_gradest.observables.paulis import first_fit_groups, first_fit_sets

Factors = Sequence[tuple[int, float]]
"""The group and the share of each factor, in the order in which they act."""

# Past this many pairs of words, a commutator's norm is bounded, not worked out.
_MOST_PAIRS = 50_000
# Past this many, which take a few seconds, the fourth order is not tried.
_MOST_NESTED_PAIRS = 5_000_000
_SUZUKI = 1 / (4 - 4 ** (1 / 3))


def factors_of(count: int, order: int) -> Factors:
    """List the factors of one step for this many groups, joining neighbours of one group."""
    stages = [1.0] if order == 2 else [_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI]
    halves = [(g, stage / 2) for stage in stages for g in (*range(count), *reversed(range(count)))]
    return [(g, sum(share for _, share in run)) for g, run in groupby(halves, lambda half: half[0])]


def _norm(terms: PauliSentence) -> float:
    return float(sum(map(abs, terms.values())))


def _commutator(left: PauliSentence, right: PauliSentence) -> PauliSentence | None:
    return left.commutator(right) if len(left) * len(right) <= _MOST_PAIRS else None


def second_order_rate(groups: Sequence[PauliSentence]) -> float:
    """Find c such that one second-order step of length h errs by at most c h^3."""
    rate = 0.0
    for position, group in enumerate(groups[:-1]):
        rest = PauliSentence({w: v for later in groups[position + 1 :] for w, v in later.items()})
        inner = _commutator(rest, group)
        inner_norm = 2 * _norm(rest) * _norm(group) if inner is None else _norm(inner)
        for outer, share in ((rest, 12), (group, 24)):
            nested = None if inner is None else _commutator(outer, inner)
            rate += (2 * _norm(outer) * inner_norm if nested is None else _norm(nested)) / share
    return rate


def _commutator_maps(groups: Sequence[PauliSentence], depth: int) -> list[sparse.csr_array] | None:
    """-i [H_g, .] on the words that ``depth`` commutators reach from H's, which come first."""
    places = positions_of(canonical({wire for group in groups for wire in group.wires}))
    terms = [
        (g, value, *pauli_masks((places[wire], letter) for wire, letter in word.items()))
        for g, group in enumerate(groups)
        for word, value in group.items()
    ]
    numbers, entries, done = {term[2:]: n for n, term in enumerate(terms)}, array("d"), 0
    for _ in range(depth):
        if len(numbers) * len(terms) > _MOST_NESTED_PAIRS:
            return None
        words, done = list(numbers.items())[done:], len(numbers)
        for ((x, z), column), (g, value, flips, signs) in product(words, terms):
            if (flips & z ^ signs & x).bit_count() & 1:
                # A word is i^(its Ys) X^x Z^z, so the product is i^power times a word.
                power = (flips & signs).bit_count() + (x & z).bit_count()
                power += 2 * (signs & x).bit_count() - ((flips ^ x) & (signs ^ z)).bit_count()
                row = numbers.setdefault((flips ^ x, signs ^ z), len(numbers))
                entries.extend((2 * value * (2 - power % 4), row, column, g))
    table, shape = np.reshape(entries, (-1, 4)), (len(numbers),) * 2
    parts = (table[table[:, 3] == g].T for g in range(len(groups)))
    return [sparse.csr_array((part[0], part[1:3].astype(int)), shape) for part in parts]


def error_series(groups: Sequence[PauliSentence], factors: Factors, degree: int) -> Floats | None:
    """Numbers c[n], n <= degree, such that a step errs by at most the sum of c[n] |h|^(n + 1)."""
    if (maps := _commutator_maps(groups, degree)) is None:
        return None
    values = np.array([value for group in groups for value in group.values()])
    owners = np.repeat(np.arange(len(groups)), list(map(len, groups)))
    series, remainder = np.zeros((degree, maps[0].shape[0])), 0.0
    for group, share in factors:
        for power in reversed(range(degree)):
            term = series[power]
            for n in range(1, degree - power + 1):
                term = share / n * (maps[group] @ term)
                if power + n < degree:
                    series[power + n] += term
            remainder += np.abs(term).sum()
        series[0, : len(values)] += share * values * (owners == group)
    series[0, : len(values)] -= values
    return np.append(np.abs(series).sum(axis=1), remainder) / np.arange(1, degree + 2)


@dataclass(frozen=True, eq=False)
class Formula:
    """A step of length h errs by at most |h|^(order + 1) (rate + growth |h|)."""

    groups: Sequence[Evolution]
    order: int
    rate: float
    growth: float = 0.0
    named_rotations: ClassVar[dict[Any, Any]] = NAMED_ROTATIONS
    """The words whose rotation is one gate. Any other is written with CNOTs."""

    def error(self, length: float) -> float:
        """Bound the error of one step of this length, in operator norm."""
        return abs(length) ** (self.order + 1) * (self.rate + self.growth * abs(length))

    def steps(self, durations: Sequence[float], allowed: float) -> list[int]:
        """How many steps each duration takes, if all together may err by ``allowed``."""
        total = sum(map(abs, durations))
        density = (self.rate * total / allowed) ** (1 / self.order)
        density = max(density, (self.growth * total / allowed) ** (1 / (self.order + 1)))
        while self.growth and density and total * density * self.error(1 / density) > allowed:
            density *= 1.01
        return [max(1, math.ceil(abs(duration) * density)) for duration in durations]

    def gates(self, length: float) -> Gates:
        """Return the gates of one step of this length."""
        named = self.named_rotations

        @cache
        def factor(group: int, time: float) -> list[Operator]:
            gates, evolution = list[Operator](), self.groups[group]
            for is_one_gate, terms in groupby(evolution.terms, lambda t: t[1].letters in named):
                if is_one_gate:
                    gates += [named[v.letters](2 * c * time, v.wires) for c, v in terms]
                else:
                    run = replace(evolution, terms=tuple(terms))
                    gates += run.gates(lambda c, wire: [qml.RZ(2 * c * time, wire)])
            return gates

        factors = factors_of(len(self.groups), self.order)
        return tuple(gate for group, share in factors for gate in factor(group, share * length))


Formulas = Callable[[PauliSentence], Iterator[Formula]]


def _by_bonds(terms: PauliSentence) -> list[list[PauliWord]]:
    """Groups that keep commuting words on the same wires together: a chain's even and odd bonds."""
    places = positions_of(canonical(terms.wires))

    def bond(word: PauliWord) -> list[int]:
        return sorted(places[wire] for wire in word)

    bonds = [list(run) for _, run in groupby(sorted(terms, key=bond), bond)]
    sets = [[words[n] for n in group] for words in bonds for group in first_fit_groups(words)]
    return [[word for n in group for word in sets[n]] for group in first_fit_sets(sets)]


def formulas(terms: PauliSentence) -> Iterator[Formula]:
    """The formulas to choose from, for a Hamiltonian with real coefficients and no constant."""
    words = list(terms)
    listed = [[words[n] for n in group] for group in first_fit_groups(words)] or [[]]
    groupings = [listed] if len(listed) == 1 else [_by_bonds(terms), listed]
    for grouping in groupings[: 1 if groupings[0] == listed else 2]:
        groups = [PauliSentence({word: terms[word] for word in group}) for group in grouping]
        evolutions = [to_evolution(group, "hamiltonian") for group in groups]
        yield Formula(evolutions, 2, second_order_rate(groups))
        if len(groups) == 1:
            return
        if (series := error_series(groups, factors_of(len(groups), 4), 5)) is not None:
            yield Formula(evolutions, 4, series[4], series[5])  # The lower terms vanish.
