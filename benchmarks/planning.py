"""Planning"""

import gc
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice, product

import numpy as np
import pennylane as qml

import pl_gradest as ge
from benchmarks.measure import Row, seconds, size


def _cold_seconds(work: Callable[[], object]) -> float:
    """The time of a first call: the library's caches are emptied before it."""
    cached = type(cache(int))
    for each in size(gc.get_objects(), tiny=[]):
        if type(each) is cached and each.__module__.startswith("pl_gradest"):
            each.cache_clear()
    return seconds(work)


def _pricing_rdms(narrow: float) -> Iterator[Row]:
    """The unit ``narrow`` takes about 1.5 s, so the target stands for about 5 s."""
    small, epsilon = ge.jobs.rdm(*size((12, 2), tiny=(1, 1))), size(0.01, tiny=0.3)
    calls = {
        "compare, 2-RDM of 12 modes": partial(ge.compare, small, epsilon),
        "plan, the same with query_error 1e-5": partial(ge.plan, small, epsilon, query_error=1e-5),
    }
    for modes in size((108, 60), tiny=(2,)):
        job = ge.jobs.rdm(modes, 2, real=True, spins=[0.5, -0.5] * (modes // 2))
        calls[f"compare, real 2-RDM of {modes} modes on 5,000 qubits"] = partial(
            ge.compare, job, epsilon / 10, system_wires=2142, max_qubits=5000
        )
    for what, call in calls.items():
        yield Row(what, taken := _cold_seconds(call), "s")
        yield Row("  against the 1,000 words on 200 wires", taken / narrow, "x", at_most=3.5)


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
    narrow = _cold_seconds(lambda: ge.plan(words, 0.01, max_wires=200).failure_bound)
    yield Row("1,000 words on 200 wires", narrow, "s")
    yield from _pricing_rdms(narrow)
