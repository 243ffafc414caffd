r"""The nearest true state to an estimate, and the purity and entropies of estimated states.

If each entry of an estimated d x d density matrix is within t, the estimate is within a Frobenius
distance r = d t of the state. So are its ordered eigenvalues, in the Euclidean norm, by the
Hoffman-Wielandt inequality. Projecting them onto the convex set of distributions can only bring
them closer. ``docs/theory/measurements.md`` derives how far a function of them can then be off.
"""

import bisect
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pennylane as qml
from numpy.typing import NDArray
from pennylane.measurements import DensityMatrixMP, MutualInfoMP, PurityMP, VnEntropyMP
from scipy.special import entr

from pl_gradest.arrays import Floats
from pl_gradest.checks import real_number

STATE_FUNCTIONS = (PurityMP, VnEntropyMP, MutualInfoMP)
"""The measurements that are computed from density matrices."""


def nearest_distribution(values: Floats) -> Floats:
    """The distribution at the least Euclidean distance, along the last axis."""
    excess = np.cumsum(-np.sort(-values), axis=-1) - 1
    shift = np.max(excess / np.arange(1, values.shape[-1] + 1), axis=-1, keepdims=True)
    return np.maximum(values - shift, 0)


def nearest_density_matrix(matrix: NDArray[Any]) -> NDArray[Any]:
    """The density matrix at the least Frobenius distance from a Hermitian matrix, or a stack."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * nearest_distribution(values)[..., None, :]) @ vectors.conj().mT


def purity_error(dimension: int, distance: float) -> float:
    """The most that the purities of two states at this Frobenius distance differ."""
    # The purity is 1/d plus the squared distance from the fully mixed state, at most radius^2.
    radius = math.sqrt(1 - 1 / dimension)
    return min(distance, radius) * (2 * radius - min(distance, radius))


def entropy_error(dimension: int, distance: float) -> float:
    """The most that the entropies of two states at this Frobenius distance differ, in nats.

    If a weight T moves to k eigenvalues from effectively m others, the entropy rises by at most
    h(T) + T ln(k / m), where h is the binary entropy. The distance allows T^2 (1/k + 1/m) <= r^2.
    The real number m is in one of 256 intervals, whose less favourable end is taken each time.
    """
    k = np.arange(1, dimension)[:, None]
    ends = (dimension - k) ** np.linspace(0, 1, 257)
    low, high = ends[:, :-1], ends[:, 1:]
    moved = np.minimum(distance / np.sqrt(1 / k + 1 / high), k / (k + low))
    return float(np.max(entr(moved) + entr(1 - moved) + moved * np.log(k / low)))


@dataclass(frozen=True)
class StateFunction:
    """A purity, an entropy or a mutual information, from the entries of its density matrices."""

    is_purity: bool
    dimensions: tuple[int, ...]
    """That of each matrix. A mutual information has three: the whole state, then its two parts."""
    unit: float
    """The natural logarithm of the base in which an entropy is given."""
    epsilon: float = field(default=0.0, compare=False)
    """The error allowed in the value, once a problem has been posed."""

    def tolerances(self) -> Floats:
        """How closely each entry must be known, for the value to be within epsilon."""
        sizes, error = np.array(self.dimensions), purity_error if self.is_purity else entropy_error

        def distances(step: int) -> Floats:
            # At distance r, a matrix costs about d^1.5 / r and its entropy errs by about d^0.5 r.
            # The costs add in quadrature, and are least when r is proportional to d^(5/6).
            return sizes ** (5 / 6) * 2.0 ** (4 - step / 1024)

        def suffices(step: int) -> bool:
            return bool(sum(map(error, sizes, distances(step))) <= self.epsilon * self.unit)

        step = bisect.bisect_left(range(2**17), True, key=suffices)
        return np.repeat(distances(step) / sizes, sizes**2)

    def value(self, entries: NDArray[Any]) -> float:
        """The function of the nearest true states. ``entries`` holds the matrices in a row."""
        parts = np.split(entries, np.cumsum(np.square(self.dimensions))[:-1])
        matrices = (part.reshape(d, d) for part, d in zip(parts, self.dimensions, strict=True))
        spectra = [nearest_distribution(np.linalg.eigvalsh(matrix)) for matrix in matrices]
        if self.is_purity:
            return float(spectra[0] @ spectra[0])
        whole, *own = (float(entr(spectrum).sum()) / self.unit for spectrum in spectra)
        return max(sum(own) - whole, 0.0) if own else whole


def read_function(measurement: Any, name: str) -> tuple[StateFunction, list[DensityMatrixMP]]:
    """One of :data:`STATE_FUNCTIONS`, and the density matrices that it is computed from."""
    base = getattr(measurement, "log_base", None)
    if base is not None and real_number(base, f"The log_base of {name}") <= 1:
        raise ValueError(f"The log_base of {name} must be above 1, got {base!r}.")
    parts = measurement.raw_wires if isinstance(measurement, MutualInfoMP) else []
    systems = [measurement.wires, *parts]
    dimensions, unit = tuple(2 ** len(wires) for wires in systems), math.log(base or math.e)
    function = StateFunction(isinstance(measurement, PurityMP), dimensions, unit)
    return function, [qml.density_matrix(wires) for wires in systems]
