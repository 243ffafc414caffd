"""Planning"""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np
import pennylane as qml

import pl_gradest as ge
from benchmarks.measure import Row, seconds, size


def rows() -> Iterator[Row]:
    """Each plan is timed once, with its certificate, before any cache holds it."""
    spellings = islice(product("IXYZ", repeat=5), 1, 1 + size(1000, tiny=10))
    words = [qml.pauli.string_to_pauli_word("".join(letters)) for letters in spellings]
    thousand = seconds(lambda: ge.plan(words, 0.01).failure_bound)
    yield Row("1,000 Pauli words, epsilon 0.01", thousand, "s", at_most=1)
    huge = seconds(lambda: ge.plan(10**8, 1e-3).failure_bound)
    yield Row("a count of 10^8, epsilon 0.001", huge, "s", at_most=5)
    yield Row("  against the 1,000 words", huge / thousand, "x", at_most=5)
    mixed = np.geomspace(0.001, 0.1, len(words))
    yield Row("1,000 different epsilons", seconds(lambda: ge.plan(words, mixed).failure_bound), "s")
    narrow = seconds(lambda: ge.plan(words, 0.01, max_wires=200).failure_bound)
    yield Row("1,000 words on 200 wires", narrow, "s")
