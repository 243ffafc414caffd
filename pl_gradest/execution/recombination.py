"""Detect a transform that recombines results, and share epsilon among the estimates that it takes.

A transform such as ``split_non_commuting`` adds up the results of several circuits, and their
errors with them. Its postprocessing is a black box, so it is tried on made-up results.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from scipy import sparse

from pl_gradest import internals
from pl_gradest.arrays import Floats
from pl_gradest.plans.readout import allot_weighted

Arrays = list[NDArray[Any]]

_ROUNDING = 1e-5
_UNUSED = 1e30


def warn_of_recombination() -> None:
    """Say that epsilon holds before the earlier transform's postprocessing, and not after."""
    warnings.warn(
        "An earlier transform recombines the results of estimate_expvals. epsilon and delta hold "
        "for each circuit that it made, and the combined values may miss them. They are kept for "
        "a linear combination, if both transforms are applied to a QNode.",
        stacklevel=2,
    )


def warn_if_pipeline_recombines() -> None:
    """Warn if the pipeline that called us has postprocessing, which cannot be tried in mid-run."""
    names = {getattr(function, "__name__", "") for function in internals.earlier_postprocessing()}
    if names - {"null_postprocessing"}:
        warn_of_recombination()


def _flat(leaves: list[Any]) -> NDArray[Any]:
    return np.concatenate([np.ravel(leaf) for leaf in qml.math.unwrap(leaves)]).astype(complex)


def _random_like(zeros: Arrays) -> Arrays:
    rng = np.random.default_rng(0)

    def draw(zero: NDArray[Any]) -> NDArray[Any]:
        real = zero + rng.uniform(0.1, 1, zero.shape)
        return real + 1j * rng.uniform(0.1, 1, zero.shape) if np.iscomplexobj(zero) else real

    return list(map(draw, zeros))


@qml.QueuingManager.stop_recording()
def only_rearranges(outputs: Callable[[Arrays], list[Any]], zeros: Arrays) -> bool:
    """Whether each number that ``outputs`` returns is one of its inputs, shaped like ``zeros``.

    An output of None stands for a number that is not known yet, and counts as a new one.
    """
    point = _random_like(zeros)
    return all(leaf is not None and np.isin(leaf, _flat(point)).all() for leaf in outputs(point))


def _gains(outputs: Callable[[Arrays], NDArray[Any]], zeros: Arrays) -> sparse.csr_array | None:
    """The most that each output moves if each entry of one input moves by 1. None if not linear."""
    base, point, columns = outputs(zeros), _random_like(zeros), []
    predicted, magnitude = np.zeros_like(base), np.abs(base)
    for position, zero in enumerate(zeros):

        def slope(index: tuple[int, ...], unit: complex, place: int = position) -> NDArray[Any]:
            moved = zeros[place].copy()
            moved[index] = unit
            return outputs([*zeros[:place], moved, *zeros[place + 1 :]]) - base

        gain = np.zeros(len(base))
        for index in np.ndindex(zero.shape):
            real = slope(index, 1)
            imag = slope(index, 1j) if np.iscomplexobj(zero) else 1j * real
            # The most that the real-linear map with these slopes stretches a complex number.
            gain += (np.abs(real - 1j * imag) + np.abs(real + 1j * imag)) / 2
            predicted += real * point[position][index].real + imag * point[position][index].imag
        magnitude += gain
        columns.append(sparse.csc_array(gain[:, None]))
    for factor in (1, -1, 30):
        error = outputs([factor * part for part in point]) - base - factor * predicted
        if not (np.abs(error) <= _ROUNDING * abs(factor) * magnitude).all():
            return None
    return sparse.hstack(columns, format="csr")


def share_epsilon(combine: Callable[[Arrays], Any], zeros: Arrays, epsilon: Floats) -> Floats:
    """An epsilon for each input, so that each array that ``combine`` returns meets its own.

    ``zeros`` are inputs of the right shapes. The function is tried on them, entry by entry.
    """

    def leaves(inputs: Arrays) -> list[Any]:
        return list(qml.pytrees.flatten(combine(inputs))[0])

    point = _random_like(zeros)
    try:
        with warnings.catch_warnings(action="ignore"):
            sizes = [qml.math.size(leaf) for leaf in leaves(point)]
            own = epsilon if len(sizes) == len(epsilon) else np.full(len(sizes), epsilon.min())
            if sizes == [part.size for part in point] and all(
                np.array_equal(_flat(leaves(inputs)), _flat(inputs))
                for inputs in (point, [-30 * part for part in point])
            ):
                return own
            gains = _gains(lambda inputs: _flat(leaves(inputs)), zeros)
    except (ArithmeticError, TypeError, ValueError):  # it cannot take these made-up values
        gains = None
    if gains is None:
        warn_of_recombination()
        return np.full(len(zeros), epsilon.min())
    return np.minimum(allot_weighted(gains, np.repeat(own, sizes)), _UNUSED)
