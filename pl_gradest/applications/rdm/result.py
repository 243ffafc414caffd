"""The tensors of an estimated RDM, and their contractions with error bounds.

A contraction is linear in the measured means: sum_j w_j m_j, plus a constant. If mean j is within
its tolerance t_j, the error is at most sum_j |w_j| t_j. For weights that were fixed before the run,
the schedule certifies a bound near 1.3 sqrt(sum_j (w_j t_j)^2) (``docs/theory/certificate.md``).
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields
from itertools import combinations, permutations
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from pl_gradest.arrays import Floats
from pl_gradest.checks import whole_number
from pl_gradest.execution.result import KINDS, Result
from pl_gradest.plans.json_forms import ARRAY, FLOAT, INT, json_object
from pl_gradest.plans.options import Options
from pl_gradest.plans.plan import parts_of

# A real or imaginary part with this share of a sum's weight is rounding, and gets none of delta.
_ROUNDING = 1e-10
_SAVED = json_object(
    dict,
    {"elements": "_elements", "k": "_k", "tolerances": "_tolerances", "delta": "_delta"},
    elements=ARRAY,
    k=INT,
    tolerances=ARRAY,
    delta=FLOAT,
)


def _antisymmetriser(num_modes: int, order: int) -> sparse.csr_array:
    """From ascending indices to all indices, each with the sign of its permutation."""
    shape = num_modes**order, math.comb(num_modes, order)
    if order > num_modes:
        return sparse.csr_array(shape)
    subsets = np.array(list(combinations(range(num_modes), order)))
    shuffles = np.array(list(permutations(range(order))))
    signs = np.linalg.det(np.eye(order)[shuffles]).round()
    rows = subsets[:, shuffles] @ num_modes ** np.arange(order)[::-1]
    columns = np.repeat(np.arange(len(subsets)), len(shuffles))
    return sparse.csr_array((np.tile(signs, len(subsets)), (rows.ravel(), columns)), shape)


def _places(num_modes: int, order: int) -> slice:
    sizes = [math.comb(num_modes, lower) ** 2 for lower in range(1, order + 1)]
    return slice(sum(sizes[:-1]), sum(sizes))


def _tensor(elements: NDArray[Any], num_modes: int, order: int) -> NDArray[np.complex128]:
    spread, side = _antisymmetriser(num_modes, order), math.comb(num_modes, order)
    rows = np.atleast_2d(elements)[:, _places(num_modes, order)].astype(complex)
    tensors = np.array([spread @ row.reshape(side, side) @ spread.T for row in rows])
    return tensors.reshape(*elements.shape[:-1], *(num_modes,) * (2 * order))


@dataclass(frozen=True, eq=False, repr=False)
class RDMResult(Result):
    """A :class:`Result` whose ``values`` are the k-RDM. The lower orders come at no cost.

    **Example**

    >>> pair = [qml.X(0), qml.X(1), qml.DoubleExcitation(1.0, range(4))]
    >>> result = ge.rdm(pair, num_modes=4, k=2, epsilon=1e-3, device="gradest.emulator", seed=1)
    >>> print(result[0, 1, 3, 2].real.round(2), result.order(1).diagonal().real.round(2))
    -0.42 [0.77 0.77 0.23 0.23]
    """

    _kind: ClassVar[str] = "rdm"

    _elements: NDArray[Any]
    _k: int
    _tolerances: Floats
    """Those of the measured means."""
    _delta: float

    @classmethod
    def _of(
        cls, packed: Result, num_modes: int, k: int, tolerances: Floats, delta: float
    ) -> "RDMResult":
        """From the result whose values are the elements with ascending indices."""
        values = _tensor(packed.values, num_modes, k)
        parts = {part.name: getattr(packed, part.name) for part in fields(packed)}
        parts.update(values=values, epsilon=np.broadcast_to(packed.epsilon.flat[0], values.shape))
        return cls(**parts, _elements=packed.values, _k=k, _tolerances=tolerances, _delta=delta)

    def _write_values(self) -> dict[str, Any]:
        # The tensor follows from the elements, unless the caller has changed it since.
        follows = np.array_equal(self.values, self.order(self._k))
        values = None if follows else ARRAY.write(self.values)
        return {"values": values, "num_modes": self.values.shape[-1], **_SAVED.write(self)}

    @classmethod
    def _read_values(cls, content: dict[str, Any]) -> dict[str, Any]:
        parts = _SAVED.read(content)
        if content["values"] is not None:
            return parts | super()._read_values(content)
        tensor = _tensor(parts["_elements"], int(content["num_modes"]), parts["_k"])
        return parts | {"values": tensor}

    def observable(self, key: Hashable) -> NoReturn:
        """Raise a ``TypeError``, since an RDM is one tensor and not a list of observables."""
        raise TypeError("An RDM has no list of observables. Index result.values instead.")

    def __getitem__(self, key: Any) -> Any:
        return self.values[key]

    def order(self, order: int) -> NDArray[np.complex128]:
        """Get the RDM of a lower order, with each element within the same epsilon.

        Args:
            order: from 1 to k.

        Returns:
            A complex array of shape ``(num_modes,) * (2 * order)``. A batch adds a first axis.

        Raises:
            ValueError: if ``order`` is outside that range.
        """
        if whole_number(order, "order", 1) > self._k:
            raise ValueError(f"order must be at most k, which was {self._k}; got {order}.")
        return _tensor(self._elements, self.values.shape[-1], order)

    def contract(self, *tensors: ArrayLike, delta: float | None = None) -> tuple[Any, float]:
        """Contract tensors with the RDMs, as for an energy, and bound the error of the sum.

        Args:
            *tensors: each with the shape of the RDM of an order up to k.
            delta: the largest chance allowed that this sum misses its bound, for any member of a
                batch. The bound is then far tighter, as the errors add in quadrature, but the
                tensors must not depend on the result. Without it, the bound holds for all tensors
                at once, whenever the run's own guarantee does.

        Returns:
            The sum over all tensors of each entry times the RDM's, and the bound on its error.

        Raises:
            ValueError: if a tensor has no RDM's shape, or the run cannot certify ``delta``.

        **Example**

        >>> result = ge.rdm(qml.X(0), 4, 1, epsilon=0.01, device="gradest.emulator", seed=1)
        >>> electrons, bound = result.contract(np.eye(4), delta=0.05)
        >>> print(f"{electrons.real:.1f} +- {bound:.2f}")
        1.0 +- 0.02
        """
        coefficients, readout = self._coefficients(tensors), parts_of(self.plan).readout
        assert readout is not None and self._means is not None
        weights = coefficients @ readout.weights
        measured = weights[readout.measured]
        neglected = float(np.abs(np.delete(weights, readout.measured)).sum())
        widening = float(self.epsilon.flat[0] / readout.epsilon)  # 1, unless min_success was false
        linear = float(np.abs(measured) @ self._tolerances)
        if delta is not None:
            delta = Options(delta).delta
            least = min(self._delta, len(self._means) * self.plan.failure_bound)
            tight = self._in_quadrature(measured, delta / len(self._means))
            if tight is not None and (tight < linear or delta < least):
                # Clipping would bias the means, and biases do not add in quadrature.
                values = coefficients @ readout.offsets + self._means @ measured
                return values.reshape(self._elements.shape[:-1])[()], widening * tight + neglected
            if delta < least and linear:
                raise ValueError(
                    f"This run had delta={self._delta:g}, and certifies no bound on this sum for "
                    f"delta={delta:g}. Raise delta here, or run rdm with a smaller one."
                )
        return self._elements @ coefficients, widening * linear + neglected

    def _coefficients(self, tensors: Sequence[ArrayLike]) -> NDArray[np.complex128]:
        """The weight of each element with ascending indices."""
        num_modes = self.values.shape[-1]
        coefficients = np.zeros(self._elements.shape[-1], dtype=complex)
        for tensor in map(np.asarray, tensors):
            order = tensor.ndim // 2
            if not 1 <= order <= self._k or tensor.shape != (num_modes,) * (2 * order):
                raise ValueError(
                    f"Each tensor must have the shape of an RDM of {num_modes} modes, of order 1 "
                    f"to {self._k}; got shape {tensor.shape}."
                )
            if tensor.dtype.kind not in "biufc" or not np.isfinite(tensor).all():
                raise ValueError("Each tensor must hold finite numbers.")
            spread = _antisymmetriser(num_modes, order)
            square = spread.T @ tensor.reshape(num_modes**order, -1) @ spread
            coefficients[_places(num_modes, order)] += square.ravel()
        return coefficients

    def _in_quadrature(self, weights: NDArray[np.complex128], delta: float) -> float | None:
        """The certified error of this sum of one run's unclipped means, if there is one."""
        schedule, parts = parts_of(self.plan).schedule, np.array([weights.real, weights.imag])
        sizes = np.abs(parts).sum(axis=1)
        counts = sizes > _ROUNDING * sizes.sum()
        if not counts.any():
            return None
        bounds = schedule.sum_bounds(sparse.csr_array(parts[counts]), delta)
        if bounds is None:
            return None
        assert self._means is not None
        return float(np.linalg.norm(bounds) + sizes[~counts].sum() * (1 + abs(self._means).max()))


KINDS[RDMResult._kind] = RDMResult
