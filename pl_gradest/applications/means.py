"""Means of classical random variables, from a sample oracle (Corollary 3)."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from pennylane.wires import Wires
from scipy import sparse

from pl_gradest import limits
from pl_gradest.aliases import Epsilon, EstimateOptions, StatePreparation, WiresLike
from pl_gradest.checks import real_numbers
from pl_gradest.execution.planned import PosedJob
from pl_gradest.execution.preparations import Preparations
from pl_gradest.execution.result import Result
from pl_gradest.execution.run import read_options, solve
from pl_gradest.internals import one_thread_at_a_time
from pl_gradest.observables.reading import Observables
from pl_gradest.observables.splitting import split_diagonal
from pl_gradest.plans.problem import Problem


def _outcome_width(outcomes: int, wires: Any) -> int:
    least = max(1, (outcomes - 1).bit_length())
    width = least if wires is None else max(least, len(Wires(wires)))
    if width > limits.MAX_DIAGONAL_WIRES:
        raise ValueError(
            f"The outcomes take {width} wires, and the limit is {limits.MAX_DIAGONAL_WIRES}. "
            "Pass variables with fewer columns."
        )
    return width


def mean_problems(
    preparations: Preparations, variables: Any, epsilon: Epsilon, wires: WiresLike
) -> list[Problem]:
    """Pose each random variable as a diagonal observable on the wires of the outcome."""
    if isinstance(variables, sparse.sparray | sparse.spmatrix):
        _outcome_width(variables.shape[-1], wires)  # refuses before the matrix is made dense
        variables = variables.toarray()
    table = np.atleast_2d(real_numbers(variables, "variables", booleans=True))
    outcomes = table.shape[-1]
    width = _outcome_width(outcomes, wires)
    if table.ndim != 2 or not table.size:
        raise ValueError(f"variables must be a matrix with entries; got shape {table.shape}.")
    labels = tuple(preparations.numbered_wires(wires, width, "bits of the outcome", bits=True))
    splits = [
        split_diagonal(np.pad(row, (0, 2**width - outcomes)), labels, f"variables[{position}]")
        for position, row in enumerate(table)
    ]
    return Problem.expectations(Observables.of(splits), epsilon, preparations.wires)


@one_thread_at_a_time()
def means(
    sample_oracle: StatePreparation,
    variables: ArrayLike | sparse.sparray,
    epsilon: Epsilon,
    delta: float = 0.05,
    *,
    wires: WiresLike = None,
    **options: Unpack[EstimateOptions],
) -> Result:
    r"""Estimate :math:`A p`: the means of random variables under one distribution.

    Args:
        sample_oracle: a circuit that prepares :math:`\sum_k \sqrt{p_k} |k\rangle |\phi_k\rangle`,
            in any form that :func:`estimate` takes.
        variables: the matrix A, with a row for each variable and a column for each outcome k.
            Outcomes past the last column count as zero. A row costs according to its range.
        epsilon: the largest error allowed: one number, or one for each row.
        delta: the largest chance allowed that any mean misses its epsilon.
        wires: those that hold k, most significant first; by default 0, 1, 2, ... Qiskit's qubit 0
            is the least significant, so for its objects pass ``[n - 1, ..., 1, 0]``.
        **options: those of :func:`estimate`.

    Returns:
        A :class:`Result` whose ``values`` hold the mean of each row.

    Raises:
        ValueError: if ``variables`` is no matrix or has too many columns, or ``wires`` are too few.

    **Example**

    >>> coins = qml.StatePrep(np.sqrt([0.1, 0.2, 0.3, 0.4]), [0, 1])
    >>> variables = [[0, 0, 1, 1], [-1, 0.5, 0, 1]]
    >>> result = ge.means(coins, variables, epsilon=0.02, device="gradest.emulator", seed=1)
    >>> result.values.round(2)  # exactly 0.7 and 0.4
    array([0.71, 0.41])
    """
    checked, backend = read_options(delta, **options)
    preparations = Preparations.read(sample_oracle)
    problems = mean_problems(preparations, variables, epsilon, wires)
    return solve(PosedJob(preparations, problems), checked, backend)
