"""Fermionic reduced density matrices (Appendix II)."""

import math
from dataclasses import dataclass, field, fields
from itertools import combinations, permutations
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from pl_gradest import limits
from pl_gradest.aliases import (
    EstimateOptions,
    MethodName,
    ShapeOptions,
    StatePreparation,
    WiresLike,
)
from pl_gradest.applications.majorana import QubitImages, check_mapping, times_ladders
from pl_gradest.estimation.preparations import Preparations
from pl_gradest.estimation.result import Result
from pl_gradest.estimation.run import read_options, solve
from pl_gradest.gates import Wire
from pl_gradest.methods.table import candidates
from pl_gradest.observables.involutions import Involution, PauliInvolution
from pl_gradest.observables.reading import Observables
from pl_gradest.observables.splitting import Split
from pl_gradest.planning.options import Options, read_one_epsilon, whole_number
from pl_gradest.planning.plan import Plan, parts_of
from pl_gradest.planning.readout import allot_tolerances
from pl_gradest.planning.tolerances import ToleranceClass
from pl_gradest.problem import Problem


def _count_words(num_modes: int, k: int) -> int:
    return sum(math.comb(2 * num_modes, 2 * order) for order in range(1, min(k, num_modes) + 1))


def _elements(wires: list[Wire], k: int, mapping: str) -> Observables:
    """The elements with ascending indices, of each order up to k, order by order."""
    if (count := _count_words(len(wires), k)) > limits.MAX_REGISTERS:
        raise ValueError(
            f"This RDM has {count:,} Majorana words, and a run may have "
            f"{limits.MAX_REGISTERS:,}. Lower num_modes or k; plan_rdm gives the cost of "
            "method='gradient' or 'amplitude' at any size."
        )
    images, splits = QubitImages(len(wires), mapping), []
    probes: dict[int, Involution] = {}
    for order in range(1, k + 1):
        subsets = list(combinations(range(len(wires)), order))
        for created in subsets:
            left = times_ladders({0: 1}, created, creation=True)
            for annihilated in subsets:
                words = times_ladders(left, annihilated, creation=False)
                for word in words.keys() - probes.keys() - {0}:
                    letters = {wires[int(n)]: letter for n, letter in images[word][0].items()}
                    probes[word] = PauliInvolution.of(letters)
                weights = {probes[w]: value * images[w][1] for w, value in words.items() if w}
                splits.append(Split(words.get(0, 0), weights))
    return Observables.of(splits)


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
    """A :class:`Result` whose ``values`` are the k-RDM. The lower orders come at no cost."""

    _elements: NDArray[Any] = field(repr=False)
    _k: int

    def order(self, order: int) -> NDArray[np.complex128]:
        """The RDM of an order up to k, with each element within the same epsilon."""
        if whole_number(order, "order", 1) > self._k:
            raise ValueError(f"order must be at most k, which was {self._k}; got {order}.")
        return _tensor(self._elements, self.values.shape[-1], order)

    def contract(self, *tensors: Any) -> tuple[Any, float]:
        """The sum of each tensor times the RDM of its shape, and a bound on that sum's error.

        The bound holds, for all tensors at once, with probability at least 1 - delta.
        """
        num_modes, readout = self.values.shape[-1], parts_of(self.plan).readout
        assert readout is not None
        coefficients = np.zeros(self._elements.shape[-1], dtype=complex)
        for tensor in map(np.asarray, tensors):
            order = tensor.ndim // 2
            if not 1 <= order <= self._k or tensor.shape != (num_modes,) * (2 * order):
                raise ValueError(
                    f"Each tensor must have the shape of an RDM of {num_modes} modes, of order 1 "
                    f"to {self._k}; got shape {tensor.shape}."
                )
            spread = _antisymmetriser(num_modes, order)
            square = spread.T @ tensor.reshape(num_modes**order, -1) @ spread
            coefficients[_places(num_modes, order)] += square.ravel()
        tolerances = allot_tolerances(readout.weights, readout.epsilon)
        bound = np.abs(coefficients @ readout.weights) @ tolerances
        return self._elements @ coefficients, float(bound)


def _read_sizes(num_modes: Any, k: Any, epsilon: Any, mapping: Any) -> tuple[int, int, float]:
    check_mapping(mapping)
    return (
        whole_number(num_modes, "num_modes", 1),
        whole_number(k, "k", 1),
        read_one_epsilon(epsilon),
    )


def rdm(
    state_prep: StatePreparation,
    num_modes: int,
    k: int,
    epsilon: float,
    delta: float = 0.05,
    *,
    mapping: str = "jordan_wigner",
    wires: WiresLike = None,
    **options: Unpack[EstimateOptions],
) -> RDMResult:
    r"""Estimate the fermionic k-RDM, with every element within ``epsilon``.

    ``values[p, q]`` is :math:`\langle a_p^\dagger a_q \rangle`, ``values[p, q, r, s]`` is
    :math:`\langle a_p^\dagger a_q^\dagger a_r a_s \rangle`, and so on. Each Majorana word is
    estimated once, so the tensor is Hermitian and antisymmetric.

    Args:
        state_prep: as for :func:`estimate`.
        num_modes: the number of fermionic modes, or spin orbitals.
        k: the order.
        epsilon: the largest modulus of any element's error.
        delta: the largest chance allowed that any element misses it.
        mapping: how the state encodes the modes: ``"jordan_wigner"``, ``"bravyi_kitaev"`` or
            ``"parity"``, as PennyLane defines them.
        wires: the wire of each qubit of that encoding; by default 0, 1, 2, ...
        **options: those of :func:`estimate`.

    **Example**

    >>> result = ge.rdm(qml.X(0), num_modes=2, k=1, epsilon=0.05, device="gradest.emulator", seed=1)
    >>> np.allclose(result.values, [[1, 0], [0, 0]], atol=0.05)
    True
    """
    num_modes, k, epsilon = _read_sizes(num_modes, k, epsilon, mapping)
    checked, backend = read_options(delta, **options)
    preparations = Preparations.read(state_prep)
    if 2 * k * math.log(max(num_modes, 2)) > math.log(limits.MAX_TENSOR_ENTRIES):
        raise ValueError(
            f"The tensor would have {num_modes}^{2 * k} entries, and the limit is "
            f"{limits.MAX_TENSOR_ENTRIES:.0e}. Lower num_modes or k, or call plan_rdm for the cost."
        )
    modes = preparations.numbered_wires(wires, num_modes, "modes")
    elements = _elements(modes, k, mapping)
    packed = solve(
        preparations, Problem.expectations(elements, epsilon, preparations.wires), checked, backend
    )
    values = _tensor(packed.values, num_modes, k)
    parts = {part.name: getattr(packed, part.name) for part in fields(packed)}
    parts.update(values=values, epsilon=np.broadcast_to(epsilon, values.shape))
    return RDMResult(**parts, _elements=packed.values, _k=k)


def plan_rdm(
    num_modes: int,
    k: int,
    epsilon: float,
    delta: float = 0.05,
    *,
    mapping: str = "jordan_wigner",
    method: MethodName = "gradient",
    system_wires: int | None = None,
    **options: Unpack[ShapeOptions],
) -> Plan:
    """The cost of :func:`rdm`, without a run.

    The arguments are those of :func:`rdm`, and the others those of :func:`plan`. The methods
    ``"gradient"`` and ``"amplitude"`` only count the words, so they work at any size.

    **Example**

    >>> ge.plan_rdm(100, 2, epsilon=0.01).queries < 10**8
    True
    """
    num_modes, k, epsilon = _read_sizes(num_modes, k, epsilon, mapping)
    system_wires = max(whole_number(system_wires or 0, "system_wires", 0), num_modes)
    checked = Options.of(delta, method=method, **options)
    if method not in ("gradient", "amplitude"):
        elements = _elements(list(range(num_modes)), k, mapping)
        problems = Problem.expectations(elements, epsilon, range(system_wires))
        return candidates(problems, checked)[0].plan
    order = min(k, num_modes)
    if (count := _count_words(num_modes, order)) > limits.MAX_COUNT:
        raise ValueError(f"This RDM has over {limits.MAX_COUNT:.0e} words. Lower num_modes or k.")
    diagonal = sum(math.comb(num_modes, size) for size in range(1, order + 1))
    # A diagonal element's weights add up to 1 - 2^-k; any other's to 1/2, and as much times i.
    rows = sparse.csr_array(np.array([[1 - 0.5**order, 0, 0], [0, 0.5, 0.5j]]))
    tolerances = allot_tolerances(rows, np.array([epsilon])).tolist()
    classes = sorted(map(ToleranceClass, tolerances, [diagonal, count - diagonal]))
    needed = tuple(kind for kind in classes if kind.size and kind.tolerance < 1)
    return candidates([Problem(needed, None, system_wires)], checked)[0].plan
