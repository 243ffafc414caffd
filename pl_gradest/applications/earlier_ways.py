"""How earlier releases posed a job, for the checkpoints that they wrote. These never change.

An application may pose its job in a new way, and drop the old one. It hands a function from here
to ``PosedJob``, and only a checkpoint of the version named calls it.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, ClassVar

from pennylane.pauli import PauliSentence

from pl_gradest.applications.product_formulas import Formula, second_order_rate
from pl_gradest.execution.planned import EarlierWays
from pl_gradest.observables.evolution import to_evolution
from pl_gradest.observables.paulis import first_fit_groups
from pl_gradest.plans.problem import Problem
from pl_gradest.plans.ways import EVEN, FAMILIES, ONE_BY_ONE, WORDS

Pose = Callable[..., Sequence[Problem]]


class _InCNOTs(Formula):
    named_rotations: ClassVar[dict[Any, Any]] = {}


def second_order_in_cnots(terms: PauliSentence) -> Iterator[Formula]:
    """The one product formula of release 0.2.0."""
    words = list(terms)
    listed = [[words[n] for n in group] for group in first_fit_groups(words)] or [[]]
    groups = [PauliSentence({word: terms[word] for word in group}) for group in listed]
    evolutions = [to_evolution(group, "hamiltonian") for group in groups]
    yield _InCNOTs(evolutions, 2, second_order_rate(groups))


def of_correlations(pose: Pose) -> EarlierWays:
    """``pose`` takes the product formulas to choose from. It may also read Qiskit's evolutions."""
    return {1: partial(pose, formulas=second_order_in_cnots), 2: pose}


def of_rdm(pose: Pose) -> EarlierWays:
    """``pose`` takes the ways to list. Releases 0.2.0 and 0.3.0 had these four."""
    return dict.fromkeys([1, 2], partial(pose, [FAMILIES, ONE_BY_ONE, EVEN, WORDS]))
