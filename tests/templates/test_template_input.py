"""What the templates refuse, what they tell of their wires, and their use under program capture."""

import numpy as np
import pennylane as qml
import pytest

import pl_gradest as ge
from pl_gradest import limits
from pl_gradest.algorithm import qsp

U, WORDS = qml.RY(0.5, 0), [qml.X(0), qml.Z(0)]
ORACLE = qml.CRY(1.0, ["k", "test"])


def phase_oracle(tau=1.0, test_wire="test", **options):
    return ge.PhaseOracle(ORACLE, tau, "signal", test_wire, [], **options)


def from_phases(oracle):
    return ge.GradientEstimation.from_phase_oracle(oracle, ge.plan(1, 0.5))


def estimation(epsilon, **options):
    return ge.GradientEstimation(U, WORDS, ge.plan(WORDS, epsilon, **options))


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: ge.GridQFT([]), "at least one wire"),
        (lambda: ge.HadamardTest(U, WORDS, [0, 0], ["a", "b"]), "test_wire must be one wire"),
        (lambda: ge.HadamardTest(U, WORDS, [0, 0], "a", "both"), "part must be"),
        (lambda: ge.HadamardTest(U, qml.T(0), 0.1, "a"), "not Hermitian"),
        (lambda: ge.HadamardTest(U, qml.RX(0.3, 0), 0.1, "a"), "not Hermitian"),
        (
            lambda: ge.HadamardTest(U, qml.X(0) + qml.prod(*map(qml.Z, range(20))), 0.1, "a"),
            "do not commute on 20 wires",
        ),
        (lambda: ge.ProbabilityOracle(U, WORDS, [["a"]], "test"), "each of the 2 observables"),
        (lambda: ge.ProbabilityOracle(U, WORDS, [["a"], []], "test", [1] * 3), "x_max"),
        (lambda: phase_oracle(test_wire="other"), "does not act on test_wire"),
        (lambda: phase_oracle(eta=1), "eta must be"),
        (lambda: phase_oracle(tau=1e7), "past the limit"),
        (lambda: from_phases(qml.X(0)), "must be a function"),
        (lambda: from_phases(lambda *_: qml.X("stray")), "List them in work_wires"),
        (lambda: estimation(5.0), "nothing to measure"),
        (lambda: estimation(0.5, max_wires=6), "pass circuit=0 to"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, reason):
    with pytest.raises((ValueError, TypeError), match=reason):
        call()


def test_too_long_a_circuit_is_not_built(monkeypatch):
    op = estimation(0.5)
    monkeypatch.setattr(limits, "MAX_GATES", 100)
    with pytest.raises(ValueError, match="gates, and the limit"):
        op.decomposition()


def test_rotations_that_miss_their_bound_are_refused(monkeypatch):
    exact = qsp._polynomial
    monkeypatch.setattr(qsp, "_polynomial", lambda *args: 0.999 * exact(*args))
    with pytest.raises(ArithmeticError, match="above their bound"):
        qsp.rotations.__wrapped__(2.0, 12)


def test_the_templates_name_their_wires_and_queries():
    test = ge.HadamardTest(U, WORDS, [0, 0], "test")
    assert (test.system_wires, test.test_wire) == ([0], "test")
    assert repr(test) == "HadamardTest(wires=[0, 'test'])"
    assert repr(ge.GridQFT(range(50))) == "GridQFT(wires=<50 wires>)"
    assert ge.ProbabilityOracle(U, WORDS, [[], ["a", "b"]], "test").registers == [[], ["a", "b"]]
    calls = []
    assert from_phases(lambda *args: calls.append(args)).queries == len(calls) > 0


def test_a_template_under_program_capture():
    jax = pytest.importorskip("jax")

    def circuit(x):
        ge.HadamardTest(lambda: qml.RY(0.5, 0), WORDS[0], x, test_wire=1)

    transform = ge.GridQFT([0, 1])
    qml.capture.enable()
    try:
        captured = jax.make_jaxpr(circuit)(np.array([0.3]))
        gates = jax.make_jaxpr(transform.decomposition)()
        (op,) = qml.tape.plxpr_to_tape(captured.jaxpr, captured.consts, np.array([0.3])).operations
    finally:
        qml.capture.disable()
    expected = qml.tape.make_qscript(circuit)(np.array([0.3]))[0]
    np.testing.assert_allclose(qml.matrix(op), qml.matrix(expected), atol=1e-6)
    assert len(gates.eqns) >= len(transform.decomposition())
    assert not qml.capture.enabled()
