"""Aer's methods without a dense state, and Braket's least number of shots."""

import numpy as np
import pennylane as qml
import pytest
from reference import exact

import pl_gradest as ge

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


def aer(wires, method="matrix_product_state"):
    pytest.importorskip("pennylane_qiskit")
    return qml.device("qiskit.aer", wires=wires, method=method, seed_simulator=1)


def test_a_matrix_product_state_takes_forty_wires():
    ghz = [qml.RY(0.8, 0), *(qml.CNOT([n, n + 1]) for n in range(39))]
    observables = [qml.Z(39), qml.prod(*map(qml.X, range(40)))]
    result = ge.estimate(ghz, observables, 0.2, 1e-3, device=aer(40), method="sampling")
    assert result.values == pytest.approx([np.cos(0.8), np.sin(0.8)], abs=0.2)


def test_gradient_estimation_runs_on_a_matrix_product_state():
    state_prep, observables = [qml.RY(0.5, 0), qml.CNOT([0, 1])], [qml.Z(1)]
    result = ge.estimate(state_prep, observables, 0.3, device=aer(9))
    assert result.values == pytest.approx([np.cos(0.5)], abs=0.3)


@pytest.mark.parametrize("method", ["matrix_product_state", "statevector", "density_matrix"])
def test_gates_that_aer_lacks_may_stand_beside_a_matrix(method):
    def state_prep():
        qml.RY(1.0, 0), qml.RY(2.0, 1), qml.RY(0.7, 2)
        qml.CRX(0.9, [0, 1]), qml.CRY(1.1, [1, 2]), qml.CRZ(0.6, [2, 0]), qml.CH([0, 1])
        qml.CCZ([0, 1, 2]), qml.ISWAP([0, 2]), qml.CSWAP([1, 0, 2])

    @qml.transform
    def add_matrix(tape):
        return [tape.copy(operations=[qml.QubitUnitary(np.eye(2), 0), *tape.operations])], first

    def first(results):
        return results[0]

    observables, device = [qml.Z(0), qml.Z(1), qml.Z(2)], add_matrix(aer(3, method))
    result = ge.estimate(state_prep, observables, 0.1, 1e-3, device=device, method="sampling")
    assert result.values == pytest.approx(exact(state_prep, observables, [0, 1, 2]), abs=0.1)


def test_too_few_shots_for_braket_are_refused_with_advice_that_works(monkeypatch):
    pytest.importorskip("braket.pennylane_plugin")
    device = qml.device("braket.local.qubit", wires=7)
    properties = device._device.properties
    properties.service.shotsRange = (10, 1000)
    monkeypatch.setattr(type(device._device), "properties", properties)
    job = qml.X(0), qml.Z(0), 0.5, 1e-6
    with qml.Tracker(device) as tracker:
        for method in ("gradient", "amplitude"):
            with pytest.raises(ValueError, match=r"at least 10 shots.*repetitions=11"):
                ge.estimate(*job, device=device, method=method)
        assert not tracker.history
        assert ge.estimate(*job, device=device, repetitions=11).values == pytest.approx(
            [-1], abs=0.5
        )
    assert min(tracker.history["shots"]) == 11
