"""Check the claims ``real``, ``spins`` and ``electrons``, where that costs no queries."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from itertools import chain, combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pl_gradest import limits
from pl_gradest.applications.rdm.elements import Encoding
from pl_gradest.applications.rdm.request import RDMRequest
from pl_gradest.applications.rdm.result import RDMResult
from pl_gradest.arrays import Floats
from pl_gradest.emulator.cone import felt_gates, prepared_state
from pl_gradest.execution.preparations import Preparations
from pl_gradest.gates import Gates, Wire, positions_of, relabel
from pl_gradest.gates.postselection import FLAG

# Of epsilon, in an element that is returned as zero, or in a wrong state's chance.
_NEGLIGIBLE = 0.01
# Of epsilon. A wrong state's phase errs by up to the queries, so this adds about 0.01 radian.
_HARMLESS_CHANCE = 1e-5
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


class WrongSectorError(ValueError):
    """The state does not have the electrons, or the definite total of spins, that was claimed."""


class _Fault(NamedTuple):
    """What is wrong with a claim, and whether it is too much to run with."""

    error: ValueError
    is_fatal: bool


def _states(
    request: RDMRequest, preparations: Preparations, modes: Sequence[Wire]
) -> Iterator[NDArray[Any]] | None:
    """Each state of a batch, with mode p in bit p of the index. None if they are too large."""
    flag = [FLAG] if preparations.postselects else []
    wires: list[Any] = [*dict.fromkeys([*modes, *preparations.wires]), *flag]
    felt: set[Any] = {*modes, *flag}
    flipped = frozenset(felt)
    cones = [felt_gates(gates, felt, set(flipped), len(wires)) for gates in preparations.each]
    if len(wires := [wire for wire in wires if wire in felt]) > limits.MAX_EMULATED_WIRES:
        return None
    # With the wires reversed, bit q of an index is qubit q. Any other wires keep their own bits.
    places, indices = positions_of(wires[::-1]), np.arange(1 << len(wires))
    occupations = indices >> len(modes) << len(modes)
    for mode, parity in enumerate(Encoding(len(modes), request.mapping).parities):
        occupations |= (np.bitwise_count(indices & parity) & 1).astype(int) << mode

    def prepared(gates: Gates) -> NDArray[Any]:
        state = np.empty(len(indices), complex)
        state[occupations] = prepared_state(relabel(gates, places), len(wires))
        if flag:  # it is the last wire, and so the highest bit
            state[len(state) // 2 :] = 0
            state /= max(float(np.linalg.norm(state)), _LEAST_NORM)
        return state

    return map(prepared, cones)


def _totals(numbers: Iterable[float], size: int) -> Floats:
    """For each basis state, the sum of a number for each occupied mode."""
    totals = np.zeros(1)
    for number in numbers:
        totals = np.concatenate([totals, totals + number])
    return np.tile(totals, size // len(totals))


def _wrong_electrons(request: RDMRequest, state: NDArray[Any]) -> Iterator[_Fault]:
    """Weigh the part of the state on which more probes may act than the plan allows for."""
    is_wrong = np.zeros(len(state), bool)
    for modes, electrons in request.symmetries.counted_modes():
        is_wrong |= _totals(modes, len(state)) != electrons
    if (chance := np.linalg.norm(state[is_wrong]) ** 2) > _HARMLESS_CHANCE * request.epsilon:
        message = (
            f"electrons does not hold for this state: with probability {chance:.2g} it has "
            "another number. Check the mapping and the order of the spins, or leave electrons out."
        )
        yield _Fault(WrongSectorError(message), chance > _NEGLIGIBLE * request.epsilon)


def _lost_elements(request: RDMRequest, state: NDArray[Any]) -> Iterator[_Fault]:
    """Find the largest elements that ``real`` and ``spins`` would return as zero."""
    claims, modes = request.symmetries, range(request.num_modes)
    totals, largest = _totals((claims.total([p]) for p in modes), len(state)), abs(state).argmax()
    state = state * np.exp(-1j * np.angle(state[largest]))
    # Most states are within rounding of one that has both symmetries, and need no elements.
    symmetric = (state.real if claims.real else state) * claims.balanced(totals, totals[largest])
    if np.linalg.norm(state - symmetric) < _NEGLIGIBLE * request.epsilon / 2:
        return
    for order in range(1, min(request.k, len(modes)) + 1):
        subsets = list(combinations(modes, order))
        elements, sums = _exact_elements(state, subsets), np.array([*map(claims.total, subsets)])
        lost = {"spins": elements * ~claims.balanced(sums[:, None], sums)}
        for name, parts in (lost | {"real=True": elements.imag * claims.real}).items():
            if (size := np.abs(parts).max()) > _NEGLIGIBLE * request.epsilon:
                message = (
                    f"{name} does not hold for this state: it would return zero in place of "
                    f"{size:.2g} in the {order}-RDM. Check the order of the modes, or leave it out."
                )
                kind = WrongSectorError if name == "spins" else ValueError
                yield _Fault(kind(message), size > request.epsilon)


def check_on_state(
    request: RDMRequest, preparations: Preparations, modes: Sequence[Wire], only_warn: bool = False
) -> bool:
    """Refuse a claim that would spoil the RDM. Return whether the claims were checked."""
    claims = request.symmetries
    if not (claims.real or claims.spins or claims.sectors):
        return False
    if (states := _states(request, preparations, modes)) is None:
        return False
    for state in states:
        for fault in chain(_lost_elements(request, state), _wrong_electrons(request, state)):
            if fault.is_fatal and not only_warn:
                raise fault.error
            warnings.warn(str(fault.error), stacklevel=4)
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
    """Warn if the measured diagonal contradicts a claim. The run is paid for, so it is kept."""
    for modes, electrons in request.symmetries.counted_modes():
        mean, bound = result.contract(np.diag(modes))
        is_off = np.abs(mean - electrons).max() > _MARGIN * bound + 1e-9
        if is_off or (request.k > 1 and excludes_total(result, modes.astype(float), electrons)):
            warnings.warn(
                f"The measured RDM shows that {modes.sum()} of the modes do not always hold "
                f"{electrons} electrons, which voids the guarantee. Check the mapping, the order "
                "of the spins and the device's noise, or leave electrons out.",
                stacklevel=4,
            )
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
