"""Threads, processes, compilation and progress."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pennylane as qml
import pytest
from reference import EMULATOR, exact, random_state, word

import pl_gradest as ge
from pl_gradest.emulator.workers import Threads
from pl_gradest.gates import lowering

WORDS = [word("".join(row)) for row in np.random.default_rng(0).choice(list("IXYZ"), (30, 16))]
STATE_PREP = qml.StatePrep(random_state(16, 0), range(16))


def values(max_workers=2):
    device = qml.device(EMULATOR, max_workers=max_workers)
    return ge.estimate(STATE_PREP, WORDS, 0.05, device=device, seed=4).values


def test_any_number_of_threads_and_of_callers_gives_the_same_distributions():
    op = ge.GradientEstimation(STATE_PREP, WORDS, ge.plan(WORDS, 0.05))

    def distributions(threads):
        return qml.device(EMULATOR, seed=0, max_workers=threads).distributions(op, draws=2)

    with ThreadPoolExecutor(3) as pool:
        assert np.array_equal(list(pool.map(distributions, (2, 3, 5))), [distributions(1)] * 3)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_may_call():
    before = values()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert np.array_equal(pool.apply_async(values).get(120), before)


def test_an_error_in_one_thread_stops_the_others():
    running, stopped = threading.Event(), []

    def work(piece, task):
        if piece == 0:
            running.wait(10)
            raise KeyboardInterrupt
        running.set()
        for _ in range(1000):
            threading.Event().wait(0.01)
            task.report(0)
        stopped.append("too late")

    with pytest.raises(KeyboardInterrupt):
        Threads(2).run(work, [0, 1], 1.0, 1)
    assert not stopped


@pytest.mark.parametrize("max_workers", [1, 2])
def test_progress_moves_in_small_steps_to_the_end(monkeypatch, max_workers):
    steps = []
    monkeypatch.setattr("pl_gradest.emulator.workers.advance", steps.append)
    values(max_workers)
    assert sum(steps) == pytest.approx(1)
    assert max(steps) < 0.2  # The work is one piece, of four passes forth and four back.


FIRST_USE = """
import sys
from pathlib import Path
import pennylane as qml
import pl_gradest as ge

ge.plan([qml.X(0)], 0.1), qml.device("gradest.emulator")
assert "numba" not in sys.modules
from numba.core import caching

caching.CacheImpl._locator_classes = []  # as if no folder could be written to
print(*ge.estimate(qml.H(0), [qml.X(0)], 0.1, device="gradest.emulator", seed=1).values)
"""


def test_numba_is_imported_when_needed_and_can_do_without_a_cache():
    done = subprocess.run([sys.executable, "-c", FIRST_USE], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", ["gradient", "sampling"])
def test_state_vectors_and_matrices_are_taken_as_they_are(monkeypatch, method):
    def state_prep():
        qml.StatePrep(random_state(2, 0), [3, 1])
        qml.QubitUnitary(qml.QFT.compute_matrix(3), [1, 3, 0])
        qml.StatePrep(random_state(2, 1), [4, 2])
        qml.CNOT([0, 2])

    words = [word(letters) for letters in ("IIZII", "IXIII", "ZIIYI", "IIIIX", "IIXIZ")]
    expected = exact(state_prep, words, range(5))
    monkeypatch.setattr(lowering, "state_gates", None)
    result = ge.estimate(state_prep, words, 0.03, device=EMULATOR, seed=0, method=method)
    assert np.abs(result.values - expected).max() < 0.03
