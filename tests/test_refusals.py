"""Bad input to the entry points is refused by name, and their less usual input works."""

import os
import threading

import numpy as np
import pennylane as qml
import pytest
from pennylane import X, Z
from pennylane.tape import QuantumScript

import pl_gradest as ge
from pl_gradest import comparison, limits
from pl_gradest.execution import choice
from pl_gradest.plans.machine import MachineLimitError


def qnode():
    def circuit():
        qml.CNOT([0, 1])
        return qml.expval(Z(0))

    return qml.QNode(circuit, qml.device("default.qubit"))


def transformed(measurements, shots=None, **options):
    tape = QuantumScript([qml.CNOT([0, 1])], measurements, shots)
    return ge.estimate_expvals(tape, 0.5, **options)


def sampling():
    return ge.plan(Z(0), 0.5, method="sampling")


REFUSED = {
    "epsilon must be a real number": lambda: ge.plan(2, [0.1, [0.2]]),
    "with the same keys": lambda: ge.plan({"z": Z(0)}, {"x": 0.1}),
    "epsilon must be one number below 1": lambda: ge.plan(10**7, 2.0),
    "Leave out max_register_qubits": lambda: ge.plan(2, 0.1, preset="paper", max_register_qubits=4),
    "plan must come from": lambda: ge.tapes("plan.json", X(0), Z(0)),
    "whole numbers of shots": lambda: sampling().decode({"0": 0.5}),
    "this one is for 'sampling'": lambda: sampling().circuits,
    "needs a plan of method='gradient'": lambda: sampling().oracle_calls,
    r"sizes \[2, 3\]": lambda: ge.estimate([qml.RX([1, 2], 0), qml.RY([1, 2, 3], 0)], Z(0), 0.5),
    "There are no observables": lambda: transformed([]),
    "Remove the shot vector": lambda: transformed([qml.expval(Z(0))], shots=[5, 5]),
    r"\[1\] are not among them": lambda: transformed(
        [qml.probs()], device=qml.device("default.qubit", wires=1)
    ),
    "needs epsilon": lambda: ge.estimate_expvals(qnode(), delta=0.1),
    "terminal transform": lambda: ge.estimate_expvals(ge.estimate_expvals(qnode(), 0.5), 0.5),
    r"also acts on \[1\]": lambda: ge.to_openqasm(qml.CNOT([0, 1]), wires=[0]),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_bad_input_is_refused_with_its_reason(reason):
    with pytest.raises((TypeError, ValueError, qml.exceptions.TransformError), match=reason):
        REFUSED[reason]()


def test_tapes_refuses_more_shots_than_the_limit():
    plan = ge.plan(Z(0), 1e-5, method="sampling")
    assert plan.shots > limits.MAX_SHOTS
    with pytest.raises(ValueError, match=r"shots, and the limit is.*Raise epsilon"):
        ge.tapes(plan, X(0), Z(0))


def test_a_method_that_was_put_off_and_cannot_do_the_job_is_missing(monkeypatch):
    monkeypatch.setattr(comparison, "_MOST_WORDS", 0)
    compared = ge.compare(ge.jobs.rdm(3, 1), 0.3, max_wires=2)
    assert "Not priced" in compared.unavailable["sampling"]
    with pytest.raises(KeyError, match="sampling"):
        compared["sampling"]


def test_where_no_narrower_plan_suits_the_machine_the_wide_one_is_too_big(monkeypatch):
    def too_deep(*_):
        raise MachineLimitError

    monkeypatch.setattr(choice, "_on_wires", too_deep)
    with pytest.raises(ValueError, match=r"too big for lightning\.qubit"):
        ge.estimate(X(0), [X(wire) for wire in range(8)], 0.1)


def test_a_legacy_device_runs_without_its_facade():
    pytest.importorskip("pennylane_cirq")
    legacy = qml.device("cirq.simulator", wires=1).target_device
    assert ge.estimate(X(0), Z(0), 0.5, method="sampling", device=legacy).values == -1


def test_a_checkpoint_takes_its_seed_from_a_jax_key():
    jax = pytest.importorskip("jax")

    def seed(key):
        device, kept = qml.device("default.qubit", seed=jax.random.PRNGKey(key)), {}
        ge.estimate(X(0), qml.I(0), 0.5, device=device, checkpoint=kept)
        return kept["seed"]

    assert seed(1) == seed(1) != seed(2)


def test_postprocessing_that_cannot_be_tried_gives_a_warning():
    @qml.transform
    def only_of_real_results(tape):
        def checked(results):
            if results[0] < 0.99:
                raise ValueError("The circuit cannot return this.")
            return results[0]

        return [tape], checked

    estimated = ge.estimate_expvals(only_of_real_results(qnode()), 0.5, method="sampling")
    with pytest.warns(UserWarning, match="recombines"):
        assert estimated() == 1


def test_a_qnode_takes_a_dict_of_epsilons_in_the_order_of_its_measurements():
    assert ge.estimate_expvals(qnode(), {"z": 0.5}, method="sampling")() == 1


def test_a_qnode_is_exported_as_its_tape_is():
    tape = QuantumScript([qml.CNOT([0, 1])], [qml.expval(Z(0))])
    assert ge.to_openqasm(qnode())() == ge.to_openqasm(tape)


def test_plans_and_estimates_show_their_queries_in_a_notebook():
    plan = sampling()
    for shown in (plan, ge.resources(plan, 10)):
        assert f">{plan.queries:,}" in shown._repr_html_()


def test_a_checkpoint_refuses_circuits_other_than_those_last_planned():
    """As when two threads call one QNode."""

    def circuit(angle):
        qml.RY(angle, 0)
        return qml.expval(Z(0))

    plain = qml.QNode(circuit, qml.device("default.qubit"))
    kept = ge.estimate_expvals(plain, 0.5, method="sampling", checkpoint={})
    first, second = (qml.workflow.construct_batch(kept, "user")(a)[0] for a in (0.0, np.pi))
    with pytest.raises(ValueError, match="belongs to other circuits"):
        kept.device.execute(first)
    assert list(kept.device.execute(second)[0]) == ["1"]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_plan_is_saved_through_a_pipe_without_replacing_it(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    plan, heard = sampling(), []
    reader = threading.Thread(target=lambda: heard.append(pipe.read_text()), daemon=True)
    reader.start()
    plan.save(pipe)
    reader.join(10)
    assert heard == [plan.to_json()]
    assert pipe.is_fifo()
