"""Other threads and forks: the right value or an error, and PennyLane's lock is free afterwards."""

import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext

import pennylane as qml
import pytest
from pennylane.queuing import AnnotatedQueue, QueuingManager

import pl_gradest as ge


@contextmanager
def another_thread_stops_recording():
    """As it does for a moment in every parameter-shift gradient."""
    stop = QueuingManager.stop_recording()
    with ThreadPoolExecutor(1) as pool:
        pool.submit(stop.__enter__).result()
        pool.submit(qml.H, 0).result()
        try:
            yield
        finally:
            pool.submit(stop.__exit__, None, None, None).result()


def flipped():
    @qml.qnode(qml.device("default.qubit"))
    def circuit():
        qml.X(0)
        return qml.expval(qml.Z(0))

    return float(circuit())


def estimate(state_prep):
    return ge.estimate(state_prep, qml.Z(0), 0.3, method="sampling", seed=1).values[0]


def lock_is_free():
    def try_it():
        return AnnotatedQueue._lock.acquire(blocking=False) and not AnnotatedQueue._lock.release()

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(try_it).result()


def flips(hidden_in_each_pass):
    """Seven X gates, of which another thread hides the one at the next of these places."""
    hidden = next(hidden_in_each_pass, None)
    for place in range(7):
        with another_thread_stops_recording() if place == hidden else nullcontext():
            qml.X(0)


def in_a_decomposition(function):
    class Disturbed(qml.operation.Operation):
        def decomposition(self):
            return qml.tape.make_qscript(function)().operations

    return Disturbed(wires=0)


@pytest.mark.parametrize(
    "wrap",
    [lambda function: function, lambda function: qml.adjoint(function), in_a_decomposition],
    ids=["in U", "in a nested queue", "in a decomposition"],
)
def test_gates_that_another_thread_hides_give_the_right_value_or_an_error(wrap):
    before, twice, always = vars(QueuingManager)["recording"], iter([2, 5]), iter(range(7))
    assert estimate(wrap(lambda: flips(twice))) == -1
    with pytest.raises(RuntimeError, match="Another thread"):
        estimate(wrap(lambda: flips(always)))
    assert lock_is_free()
    assert not QueuingManager.recording()
    assert vars(QueuingManager)["recording"] is before
    assert flipped() == estimate(lambda: qml.X(0)) == -1


def test_operators_of_another_thread_do_not_disturb_a_function_that_stops_recording():
    def state_prep():
        with QueuingManager.stop_recording(), ThreadPoolExecutor(1) as pool:
            qml.H(0)
            pool.submit(qml.H, 0).result()
        qml.X(0)

    assert estimate(state_prep) == -1


def test_a_pause_that_began_before_the_call_and_ends_during_it_is_an_error():
    pause = another_thread_stops_recording()
    pause.__enter__()

    def state_prep():
        pause.__exit__(None, None, None)
        qml.X(0)

    with pytest.raises(RuntimeError, match="Another thread"):
        estimate(state_prep)
    assert lock_is_free()


def test_the_state_preparation_may_itself_stop_recording_or_raise():
    def state_prep():
        with QueuingManager.stop_recording():
            qml.H(0)
        qml.apply(flip)

    flip = qml.X(0)
    assert estimate(state_prep) == -1
    with pytest.raises(IndexError):
        estimate(lambda: [].pop())
    assert lock_is_free()


def test_a_call_inside_a_recording_leaves_it_open():
    def outer():
        qml.S(0)
        estimate(lambda: qml.X(0))
        qml.T(0)

    assert qml.tape.make_qscript(outer)().operations == [qml.S(0), qml.T(0)]


def both_values():
    return flipped(), estimate(lambda: qml.X(0))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_process_that_is_forked_during_a_run_can_use_pennylane():
    running, forked = threading.Event(), threading.Event()

    def state_prep():
        running.set()
        forked.wait(60)
        qml.X(0)

    def child():
        os._exit(0 if both_values() == (-1, -1) else 1)

    process = multiprocessing.get_context("fork").Process(target=child)
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(estimate, state_prep)
        running.wait(60)
        process.start()
        forked.set()
        process.join(60)
        process.kill()
        assert (process.exitcode, run.result()) == (0, -1)
