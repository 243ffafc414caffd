"""The emulator past the state vector: all bond words of a chain, at epsilon 0.01"""

from collections.abc import Iterator
from itertools import pairwise
from time import perf_counter, process_time

import numpy as np
import pennylane as qml

import pl_gradest as ge
from benchmarks.measure import Row, peak_gigabytes, size

EPSILON = 0.01
PAULIS = {letter: getattr(qml, letter) for letter in "XYZ"}


def random_chain(sites: int, bond: int) -> list[np.ndarray]:
    """A right-canonical matrix product state, with the axes (left bond, qubit, right bond)."""
    rng = np.random.default_rng(0)
    bonds = [min(bond, 2 ** min(n, sites - n)) for n in range(sites + 1)]
    tensors = []
    for left, right in pairwise(bonds):
        matrix = rng.normal(size=(2 * right, left, 2)) @ [1, 1j]
        # A bias towards one state of each qubit keeps the correlations well above epsilon.
        matrix[:right] *= 2
        turn = np.linalg.qr(rng.normal(size=(2, 2, 2)) @ [1, 1j])[0]
        tensors.append(turn @ np.linalg.qr(matrix)[0].T.reshape(left, 2, right))
    return tensors


def exact_words(tensors: list[np.ndarray]) -> np.ndarray:
    """XX, YY and ZZ on each bond in turn, from the reduced density matrices."""
    left, values = np.ones((1, 1)), []
    words = [np.kron(*[pauli.compute_matrix()] * 2) for pauli in PAULIS.values()]
    for first, second in pairwise(tensors):
        pair = np.tensordot(first, second, 1).reshape(len(first), 4, -1)
        density = np.einsum("ab,asr,btr->st", left, pair, pair.conj(), optimize=True)
        values += [np.trace(word @ density).real for word in words]
        left = np.einsum("ab,asr,bsq->rq", left, first, first.conj(), optimize=True)
    return np.array(values)


def _rows(sites: int, listed: str, at_most: float | None = None) -> Iterator[Row]:
    """The times from reading to decoding, and the largest error."""
    tensors = random_chain(sites, size(32, tiny=2))
    state = qml.MPSPrep([tensors[0][0], *tensors[1:-1], tensors[-1][..., 0]], range(sites))
    words = [pauli(n) @ pauli(n + 1) for n in range(sites - 1) for pauli in PAULIS.values()]
    order = {
        "by site": np.arange(len(words)),
        "by letter": np.argsort(np.arange(len(words)) % 3, kind="stable"),
        "shuffled": np.random.default_rng(1).permutation(len(words)),
    }[listed]
    observables, start, processor = [words[n] for n in order], perf_counter(), process_time()
    result = ge.estimate(state, observables, EPSILON, device="gradest.emulator", seed=1)
    wall, processor = perf_counter() - start, process_time() - processor
    yield Row(f"{sites:,} sites, {len(words):,} words {listed}", wall, "s", at_most=at_most)
    yield Row("  processor time, over all threads", processor, "s")
    error = np.abs(result.values - exact_words(tensors)[order]).max()
    yield Row("  largest error", error, "", at_most=EPSILON)


def rows() -> Iterator[Row]:
    """Bond dimension 32, with the words in three orders, and then on longer chains."""
    for listed in ("by site", "by letter", "shuffled"):
        yield from _rows(size(100, tiny=4), listed, at_most=60)
    yield Row("memory, over all three", peak_gigabytes(), "GB", at_most=2)
    for sites in size([300, 1000], tiny=[26]):
        yield from _rows(sites, "by site")
    yield Row("memory", peak_gigabytes(), "GB")
