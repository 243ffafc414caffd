"""A tape's measurements as observables, and back from their estimates to what a QNode returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.measurements import (
    DensityMatrixMP,
    ExpectationMP,
    MeasurementProcess,
    ProbabilityMP,
    VarianceMP,
)
from pennylane.tape import QuantumScript

from pl_gradest import limits
from pl_gradest.arrays import Floats
from pl_gradest.execution.result import Result
from pl_gradest.gates import Wire
from pl_gradest.gates.recording import allocates
from pl_gradest.observables.reading import Observables, read_observables
from pl_gradest.observables.states import STATE_FUNCTIONS

_LEAST_SHARE = 1e-3
_MARKERS = (qml.Barrier, qml.WireCut, qml.Snapshot)


class _Recipe(NamedTuple):
    """How one measurement is computed from observables, which each get a share of its epsilon."""

    observables: Sequence[Any]
    shares: Sequence[float]
    combine: Callable[..., NDArray[Any]]
    shape: tuple[int, ...] = ()


def _offset_and_radius(op: Any, name: str) -> tuple[complex, float]:
    """The centre and the radius of a disc that holds all expectation values of the operator."""
    read = read_observables({name: op})
    return read.offsets[0], float(abs(read.weights).sum())


def _variance(op: Any, name: str) -> _Recipe:
    """The variance as <C^2> - <C>^2, for the operator C that is left without its offset.

    Since |<C>| is at most the radius, <C>^2 errs by at most twice the radius times <C>'s error.
    """
    offset, radius = _offset_and_radius(op, name)
    if np.iscomplexobj(offset):
        raise ValueError(f"{name} is the variance of an operator that is not Hermitian.")
    centred = qml.sum(op, -float(offset.real) * qml.I(op.wires[:1])) if offset else op
    square = qml.prod(centred, centred)
    # The cost is the root of the sum of (radius / error)^2, which these shares make least.
    first, second = (2 * radius**2) ** (2 / 3), _offset_and_radius(square, name)[1] ** (2 / 3)
    share = max(second / (first + second or 1), _LEAST_SHARE)

    def combine(mean: Any, mean_square: Any) -> NDArray[Any]:
        return np.maximum(mean_square.real - np.clip(mean.real, -radius, radius) ** 2, 0)

    return _Recipe([centred, square], [(1 - share) / (2 * radius or 1), share], combine)


def _simulated_order(tape: QuantumScript) -> list[Wire]:
    """The order of the wires on a simulator that was given none."""
    acted_on = QuantumScript(tape.operations).wires.tolist()
    wires = [*acted_on, *(wire for wire in tape.wires if wire not in acted_on)]
    standard = all(set(part) == set(range(len(part))) for part in (acted_on, wires))
    return sorted(wires) if standard else wires


def _all_probabilities(tape: QuantumScript, device_wires: Sequence[Wire] | None) -> _Recipe:
    """A ``qml.probs()`` without wires. Idle wires read zero, so they need not be measured."""
    gates = tuple(tape.operations)
    marked = {wire for op in gates if isinstance(op, _MARKERS) for wire in op.wires}
    real = QuantumScript([op for op in gates if not isinstance(op, _MARKERS)])
    acted_on = real.wires
    # A device may drop a marker before it orders the wires.
    unclear = (
        not device_wires
        and marked
        and _simulated_order(real) != _simulated_order(QuantumScript(gates))
    )
    if allocates(gates) or unclear:
        raise ValueError(
            "Devices differ in how qml.probs() counts wires that are allocated, or that a "
            "barrier names first. Name those that you want, as in qml.probs(wires=[0, 1])."
        )
    wires = list(device_wires or _simulated_order(tape))
    if not wires or 2 ** len(wires) > limits.MAX_TENSOR_ENTRIES:
        raise ValueError(
            f"qml.probs() covers {len(wires)} wires here. Name those that you want, as in "
            "qml.probs(wires=[0, 1])."
        )
    if missing := [wire for wire in acted_on if wire not in wires]:
        raise ValueError(
            f"qml.probs() covers the device's wires, and {missing} are not among them."
        )
    busy = [wire for wire in wires if wire in acted_on] or wires[:1]
    places = np.zeros(1, dtype=int)  # of the busy wires' outcomes, among those of all wires
    for wire in busy:
        place_value = 2 ** wires[::-1].index(wire)
        places = np.add.outer(places, [0, place_value]).ravel()

    def combine(probabilities: NDArray[Any]) -> NDArray[Any]:
        padded = np.zeros((*probabilities.shape[:-1], 2 ** len(wires)))
        padded[..., places] = probabilities
        return padded

    return _Recipe([qml.probs(wires=busy)], [1], combine, (2 ** len(wires),))


def _recipe(
    measurement: MeasurementProcess,
    name: str,
    tape: QuantumScript,
    device_wires: Sequence[Wire] | None,
) -> _Recipe:
    size = 2 ** len(measurement.wires)
    if measurement.mv is None:
        if isinstance(measurement, DensityMatrixMP):
            return _Recipe([measurement], [1], lambda matrix: matrix + 0j, (size, size))
        if isinstance(measurement, ProbabilityMP) and not measurement.wires:
            return _all_probabilities(tape, device_wires)
        if isinstance(measurement, ProbabilityMP):
            return _Recipe([measurement], [1], np.real, (size,))
        if isinstance(measurement, STATE_FUNCTIONS):
            return _Recipe([measurement], [1], np.real)
        if isinstance(measurement, VarianceMP) and measurement.obs is not None:
            return _variance(measurement.obs, name)
        if isinstance(measurement, ExpectationMP):
            return _Recipe([measurement], [1], lambda value: value)
    raise ValueError(
        "Only qml.expval and qml.var of an operator, qml.probs, qml.density_matrix, qml.purity, "
        f"qml.vn_entropy and qml.mutual_info can be estimated, but {name} is {measurement!r}."
    )


@dataclass(frozen=True, eq=False)
class Measurements:
    """The measurements of a tape, each with the recipe by which it is estimated."""

    recipes: tuple[_Recipe, ...]

    @classmethod
    @qml.QueuingManager.stop_recording()
    def read(cls, tape: QuantumScript, device_wires: Sequence[Wire] | None) -> "Measurements":
        """Read a tape's measurements. A ``qml.probs`` without wires covers ``device_wires``."""
        if not tape.measurements:
            raise ValueError("There are no observables. Return at least one qml.expval.")
        return cls(
            tuple(
                _recipe(measurement, f"measurement {position}", tape, device_wires)
                for position, measurement in enumerate(tape.measurements)
            )
        )

    @cached_property
    def observables(self) -> Observables:
        """The observables that all the recipes need, in their order."""
        return read_observables([op for recipe in self.recipes for op in recipe.observables])

    def epsilons(self, epsilon: Floats) -> Floats:
        """Turn an epsilon for each measurement into one for each observable."""
        pairs = zip(self.recipes, epsilon, strict=True)
        return np.array([share * own for recipe, own in pairs for share in recipe.shares])

    def zeros(self, batch: tuple[int, ...]) -> list[NDArray[Any]]:
        """Arrays of zeros with the shapes and types that :meth:`values` returns."""
        kinds = (complex if len(recipe.shape) == 2 else float for recipe in self.recipes)
        return [np.zeros(batch + r.shape, k) for r, k in zip(self.recipes, kinds, strict=True)]

    def values(self, result: Result) -> list[NDArray[Any]]:
        """The value of each measurement. A batch is the first axis."""
        estimates = map(result.observable, count())
        return [recipe.combine(*islice(estimates, len(recipe.shares))) for recipe in self.recipes]
