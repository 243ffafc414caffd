"""The model of the emulator's time, which chooses between ways to pose a job."""

import math

import numpy as np
import pennylane as qml
import pytest
from pennylane.exceptions import DeviceError
from reference import EMULATOR, random_state

import pl_gradest as ge
from pl_gradest import limits
from pl_gradest.emulator import cost
from pl_gradest.emulator.cost import emulation_seconds
from pl_gradest.plans.matching import planned_program
from pl_gradest.plans.plan import parts_of


def seconds(observables, wires):
    plan = ge.plan(observables, 0.1)
    _, program = planned_program(plan, observables, range(wires))
    return emulation_seconds(program, parts_of(plan).schedule)


def test_time_doubles_with_each_wire_up_to_the_limit():
    words = [qml.X(0), qml.Z(0)]
    assert 1.9 < seconds(words, 24) / seconds(words, 23) < 2.1
    assert seconds(words, 25) == math.inf


def test_a_family_counts_as_one_pass():
    assert seconds([qml.probs(wires=range(6))], 20) < seconds([qml.Z(n) for n in range(6)], 20)


def chain(sites):
    bonds = [p(n) @ p(n + 1) for n in range(sites - 1) for p in (qml.X, qml.Y, qml.Z)]
    return qml.sum(*bonds)


@pytest.mark.parametrize("options", [{}, {"max_wires": 10_000}])
def test_a_run_of_days_is_refused_before_it_starts(options):
    device = qml.device(EMULATOR)
    with qml.Tracker(device) as tracker, pytest.raises(ValueError, match="hours on one core"):
        z, times = qml.Z(0), np.linspace(0, 200, 20)
        ge.correlations(qml.H(0), chain(20), z, z, times, 0.01, device=device, **options)
    assert not tracker.totals


def test_a_symmetric_state_is_judged_by_the_basis_states_that_it_reaches(monkeypatch):
    observables = [qml.X(0), *(qml.Z(n) for n in range(16))]
    monkeypatch.setattr(cost, "_COMPILED_SECONDS", 0.01)
    assert seconds(observables, 16) > 2 * limits.MAX_EMULATION_SECONDS
    result = ge.estimate(qml.I(0), observables, 0.1, device=EMULATOR, seed=0)
    assert np.abs(result.values - ([0] + [1] * 16)).max() < 0.1
    general = qml.StatePrep(random_state(16, 0), range(16))
    with pytest.raises(ValueError, match="hours on one core"):
        ge.estimate(general, observables, 0.1, device=EMULATOR)
    ge.estimate(general, observables, 0.1, device=qml.device(EMULATOR, max_workers=32))


def test_a_hand_written_circuit_of_days_is_refused_too():
    observables = [qml.X(n) for n in range(16)]
    op = ge.GradientEstimation(qml.H(0), observables, ge.plan(observables, 0.1))
    tape = qml.tape.QuantumScript([op], [qml.sample(wires=op.register_wires)], shots=10**8)
    with pytest.raises(DeviceError, match="hours on one core"):
        qml.execute([tape], qml.device(EMULATOR))
    with pytest.raises(DeviceError, match="hours on one core"):
        qml.device(EMULATOR).distributions(op, draws=10**8)
