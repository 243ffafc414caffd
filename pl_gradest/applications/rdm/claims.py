"""Check the claims ``real`` and ``spins``, where that costs no queries."""

import warnings
from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pl_gradest import limits
from pl_gradest.applications.rdm.elements import Encoding
from pl_gradest.applications.rdm.request import RDMRequest
from pl_gradest.applications.rdm.result import RDMResult
from pl_gradest.arrays import Floats
from pl_gradest.emulator.cone import felt_gates, prepared_state
from pl_gradest.execution.preparations import Preparations
from pl_gradest.gates import Wire, positions_of, relabel
from pl_gradest.gates.postselection import FLAG

_NEGLIGIBLE = 0.01  # of epsilon, in an element that is returned as zero
_MARGIN = 2  # on a measured sum's bound, so that even a run that narrowly misses it raises no alarm
_LEAST_NORM = 1e-8  # of a post-selected state that is more than rounding
_CHUNK = 1 << 20  # numbers held at once


def _exact_elements(state: NDArray[Any], subsets: list[tuple[int, ...]]) -> NDArray[Any]:
    """The overlaps of the states a_S|state>, for these sets S. Bit p of an index is mode p."""
    modes, overlaps = np.array(subsets)[..., None], np.zeros((len(subsets),) * 2, complex)
    removed = (1 << modes).sum(axis=1)
    for left in np.array_split(np.arange(len(state)), 1 + len(state) * len(subsets) // _CHUNK):
        swaps = np.bitwise_count(left & (1 << modes) - 1).sum(axis=1)
        kets = state[left | removed] * (-1.0) ** swaps * (left & removed == 0)
        overlaps += kets.conj() @ kets.T
    return overlaps


def check_on_state(
    request: RDMRequest, preparations: Preparations, modes: Sequence[Wire], only_warn: bool = False
) -> bool:
    """Refuse a claim that would zero an element over epsilon. Return whether it was checked."""
    claims, wires = request.symmetries, list(dict.fromkeys([*modes, *preparations.wires]))
    if not (claims.real or claims.spins):
        return False
    flag = [FLAG] if preparations.postselects else []
    wires, felt = [*wires, *flag], {*modes, *flag}
    cones = [felt_gates(gates, felt, {*modes, *flag}, len(wires)) for gates in preparations.each]
    if len(wires := [wire for wire in wires if wire in felt]) > limits.MAX_EMULATED_WIRES:
        return False
    # With the wires reversed, bit q of an index is qubit q. Any other wires keep their own bits.
    places, indices = positions_of(wires[::-1]), np.arange(1 << len(wires))
    occupations, totals = indices >> len(modes) << len(modes), np.zeros(len(indices))
    for mode, parity in enumerate(Encoding(len(modes), request.mapping).parities):
        occupied = (np.bitwise_count(indices & parity) & 1).astype(int)
        occupations |= occupied << mode
        totals += occupied * claims.total([mode])
    for gates in cones:
        state = prepared_state(relabel(gates, places), len(wires))
        if flag:  # it is the last wire, and so the highest bit
            state = state * (indices < len(indices) // 2)
            state /= max(np.linalg.norm(state), _LEAST_NORM)
        largest = np.abs(state).argmax()
        state = state * np.exp(-1j * np.angle(state[largest]))
        # Most states are within rounding of one that has both symmetries, and need no elements.
        symmetric = (state.real if claims.real else state) * claims.balanced(
            totals, totals[largest]
        )
        if np.linalg.norm(state - symmetric) < _NEGLIGIBLE * request.epsilon / 2:
            continue
        state = state[np.argsort(occupations)]
        for order in range(1, min(request.k, len(modes)) + 1):
            subsets = list(combinations(range(len(modes)), order))
            elements = _exact_elements(state, subsets)
            sums = np.array([*map(claims.total, subsets)])
            lost = {"spins": elements * ~claims.balanced(sums[:, None], sums)}
            for name, parts in (lost | {"real=True": elements.imag * claims.real}).items():
                size = np.abs(parts).max()
                message = (
                    f"{name} does not hold for this state: it would return zero in place of "
                    f"{size:.2g} in the {order}-RDM. Check the order of the modes, or leave it out."
                )
                if size > request.epsilon and not only_warn:
                    raise ValueError(message)
                if size > _NEGLIGIBLE * request.epsilon:
                    warnings.warn(message, stacklevel=4)
    return True


def excludes_total(result: RDMResult, spins: Floats, total: Any = None) -> bool:
    """Whether a 2-RDM shows that S = sum(spins[p] n_p) is not always ``total``, or not definite.

    A definite S equals its measured mean m to within that mean's bound b, so <(S - m)^2> <= b^2.
    """
    one = np.diag(spins)
    two = np.einsum("ps,qr->pqrs", one, one)
    mean, slack = result.contract(one) if total is None else (total, 0)
    for member, centre in enumerate(np.atleast_1d(np.real(mean))):
        moment, bound = result.contract(one @ one - 2 * centre * one, two)
        allowed = _MARGIN * bound + (_MARGIN * slack) ** 2 + 1e-9
        if np.atleast_1d(moment)[member].real + centre**2 > allowed:
            return True
    return False


def check_on_result(request: RDMRequest, result: RDMResult) -> None:
    """Warn if the measured diagonal contradicts ``spins``. The run is paid for, so it is kept."""
    spins = np.array(request.symmetries.spins or [0.0])
    values, counts = np.unique(spins, return_counts=True)
    false = len(values) > 1 and request.k > 1 and excludes_total(result, spins)
    if len(values) > 1 and np.prod(counts + 1.0) < _CHUNK:
        # Even a 1-RDM gives the mean total, which must be one that some basis state has.
        totals = reduce(np.add.outer, map(np.multiply, values, map(np.arange, counts + 1)))
        mean, bound = result.contract(np.diag(spins))
        false |= any(abs(totals - m).min() > _MARGIN * bound + 1e-4 for m in np.atleast_1d(mean))
    if false:
        warnings.warn(
            "The measured RDM shows that the total of spins is not definite, so elements that "
            "are returned as zero may be wrong. Check the order of the modes, and the device's "
            "noise, or leave spins out.",
            stacklevel=4,
        )
