"""What every job comes down to: a program, and a linear map from its means to the values."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pl_gradest.aliases import Epsilon
from pl_gradest.arrays import Floats
from pl_gradest.checks import read_epsilon
from pl_gradest.gates import Wire
from pl_gradest.observables.reading import Observables
from pl_gradest.plans.pairs import Pair, find_pairs
from pl_gradest.plans.program import Program, expectation_program
from pl_gradest.plans.readout import (
    DIRECTIONS,
    Readout,
    make_readout,
    summed_tolerances,
    worth_measuring,
)
from pl_gradest.plans.tally import Tally
from pl_gradest.plans.tolerances import Classes, Pool, classify


@dataclass(frozen=True, eq=False)
class Problem:
    """Means in [-1, 1] to estimate, each to its tolerance.

    The program holds one probe for each mean. Without it, there are costs only, and unless a
    ``tally`` says more, the means are those of Pauli words of which no two commute.
    """

    classes: Classes
    order: tuple[int, ...] | None
    """The means in the order of the classes, if not their own."""
    system_wires: int
    """With the program's ancillas."""
    readout: Readout | None = None
    """None where each value is a mean itself."""
    program: Program | None = None
    labels: tuple[Wire, ...] = ()
    """The wire at each position of the system."""
    pairs: tuple[Pair, ...] = ()
    """Means whose errors must also lie in an ellipse, with their tolerances as its semi-axes."""
    tally: Tally | None = None
    pools: tuple[tuple[Pool, NDArray[np.intp]], ...] = ()
    """The means whose probes may rest, pool by pool. No other probe may need an ancilla."""

    @classmethod
    def of_tolerances(
        cls,
        tolerances: Floats,
        system_wires: int,
        readout: Readout | None = None,
        program: Program | None = None,
        labels: tuple[Wire, ...] = (),
    ) -> "Problem":
        """Make a problem from one tolerance for each mean."""
        classes, order = classify(tolerances)
        in_order = np.array_equal(order, np.arange(len(order)))
        listed = None if in_order else tuple(order.tolist())
        return cls(classes, listed, system_wires, readout, program, labels)

    @classmethod
    def of(
        cls,
        labels: tuple[Wire, ...],
        program: Program,
        offsets: NDArray[Any],
        weights: sparse.csr_array,
        epsilon: Floats,
        **layout: Any,
    ) -> "Problem":
        """Estimate ``offsets + weights @ (the means of the program's probes)`` to ``epsilon``.

        ``layout`` holds the further fields of the :class:`Readout`.
        """
        readout, tolerances = make_readout(offsets, weights, epsilon, **layout)
        measured = program.select(readout.measured.tolist())
        return cls.of_tolerances(tolerances, measured.num_wires, readout, measured, labels)

    @classmethod
    def expectations(
        cls, observables: Observables, epsilon: Epsilon, other_wires: Iterable[Wire] = ()
    ) -> list["Problem"]:
        """The ways to pose expectation values. The system also holds ``other_wires``."""
        offsets, names, shapes = observables.offsets, observables.names, observables.shapes
        epsilons = read_epsilon(epsilon, len(shapes or offsets), names)
        layout: dict[str, Any] = {"names": names, "shapes": shapes}
        if shapes and (epsilons.ndim or observables.functions):
            each = np.broadcast_to(epsilons, len(shapes)).tolist()
            rows = [np.full(math.prod(shape), own) for shape, own in zip(shapes, each, strict=True)]
            pairs = zip(observables.functions, each, strict=False)
            layout["functions"] = posed = tuple(f and replace(f, epsilon=own) for f, own in pairs)
            epsilons = np.hstack([f.tolerances() if f else r for f, r in zip_longest(posed, rows)])
        others = tuple(other_wires)
        labels, program = expectation_program(observables, others)
        problems = [cls.of(labels, program, offsets, observables.weights, epsilons, **layout)]
        if problems[0].classes and (apart := observables.word_by_word()):
            words, summed = apart
            labels, program = expectation_program(words, others)
            every = np.arange(len(words.involutions))
            readout = Readout(offsets, words.weights, epsilons, every, summed=summed, **layout)
            readout = replace(readout, measured=worth_measuring(readout))
            program = program.select(readout.measured.tolist())
            tolerances = summed_tolerances(readout)
            problems.append(
                cls.of_tolerances(tolerances, program.num_wires, readout, program, labels)
            )
        return problems

    @property
    def has_sums(self) -> bool:
        """Whether some values count on errors that add in quadrature.

        Their means' tolerances are then a first guess, and a method must certify the sums itself.
        """
        return self.readout is not None and bool(self.readout.summed)

    @cached_property
    def tolerances(self) -> Floats:
        """The tolerance of each mean's class."""
        ordered = np.repeat([c.tolerance for c in self.classes], [c.size for c in self.classes])
        return ordered if self.order is None else ordered[np.argsort(self.order)]

    @cached_property
    def jointly(self) -> "Problem | None":
        """The same job with each complex value's two parts bounded together, if it has any."""
        if (tally := self.tally) is not None and any(tally.paired) and not tally.joint:
            return replace(self, tally=tally._replace(joint=True))
        readout, program, pairs = self.readout, self.program, []
        if readout is None or program is None or not readout.weights.data.imag.any():
            return None
        if self.pairs or readout.directions == DIRECTIONS or not self.classes:
            return None
        if self.has_sums:
            readout = replace(readout, directions=DIRECTIONS)
            tolerances = summed_tolerances(readout)
        elif pairs := find_pairs(readout, self.tolerances, program.members_by_frame):
            tolerances = self.tolerances.copy()
            tolerances[[pair.members for pair in pairs]] = [pair.tolerances for pair in pairs]
        else:
            return None
        joint = Problem.of_tolerances(tolerances, self.system_wires, readout, program, self.labels)
        # Merging classes may have tightened a mean, which its pair must then promise too.
        pairs = [Pair(own, tuple(joint.tolerances[list(own)].tolist())) for own, _ in pairs]
        return replace(joint, pairs=tuple(pairs), pools=self.pools)

    def select(self, members: Sequence[int]) -> "Problem":
        """The problem of these means alone, which must be in ascending order."""
        assert self.program is not None
        tolerances, program = self.tolerances[list(members)], self.program.select(members)
        return Problem.of_tolerances(tolerances, self.system_wires, None, program)
