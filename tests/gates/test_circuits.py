"""Circuits that PennyLane's own decompositions get wrong, and those that must be refused."""

from functools import partial

import numpy as np
import pennylane as qml
import pytest
from operator_trees import converter, state_after, unitary_of
from reference import EMULATOR, random_hermitian, random_state
from scipy import sparse
from scipy.linalg import expm

import pl_gradest as ge
from pl_gradest import limits
from pl_gradest.gates import checked, effort, lower, prepare, record

X, Y, Z, H = qml.X, qml.Y, qml.Z, qml.H


def estimate(state_prep, observables, epsilon=0.005, device=EMULATOR, **options):
    result = ge.estimate(state_prep, observables, epsilon, 1e-4, device=device, seed=0, **options)
    return result.values


def close_to(values, epsilon=0.005):
    return pytest.approx(np.array(values), abs=epsilon, rel=0)


@pytest.mark.parametrize("interface", ["float", "numpy", "trainable", "torch32", "jax"])
def test_scalars_inside_and_outside_an_exponential(interface):
    number = converter(interface)
    coefficient = number(-0.7j)
    assert estimate(qml.exp(2 * X(0), coefficient), Z(0)) == close_to([np.cos(2.8)])
    assert complex(coefficient) == pytest.approx(-0.7j)
    assert estimate(qml.exp(qml.s_prod(number(-1.4j), X(0))), Z(0)) == close_to([np.cos(2.8)])
    evolution = qml.evolve(qml.s_prod(number(0.8), X(0)), number(0.7))
    assert estimate(evolution, Z(0)) == close_to([np.cos(1.12)])


def test_a_weak_term_counts_over_a_long_time():
    generator = 1e-9 * X(0) + Z(1)
    assert estimate(qml.evolve(generator, 4e8), Z(0)) == close_to([np.cos(0.8)])
    assert len(generator.pauli_rep) == 2


WIDE = {
    "commuting words": lambda: qml.sum(*(0.1 * w * X(w) @ X((w + 1) % 12) for w in range(12))),
    "commuting blocks": lambda: qml.sum(*(X(w) + 0.1 * w * Z(w) for w in range(12))),
    "separate matrices": lambda: (
        2 * qml.sum(*(qml.Hermitian(random_hermitian(2, w), [w, w + 6]) for w in range(6)))
    ),
}


@pytest.mark.parametrize("case", WIDE)
def test_an_evolution_on_twelve_wires(case):
    generator, zero = WIDE[case](), np.eye(1, 2**12)[0]
    if generator.pauli_rep is None:
        expected = state_after([qml.evolve(part, 1.4) for part in generator.base], range(12))
    else:
        expected = sparse.linalg.expm_multiply(-0.7j * generator.sparse_matrix(range(12)), zero)
    state = state_after(lower([qml.evolve(generator, 0.7)], 0), range(12))
    assert np.abs(state - expected).max() < 1e-12


@pytest.mark.parametrize("interface", ["float", "trainable"])
@pytest.mark.parametrize("angle", [1.0, 4.0, 8.0])
def test_a_root_takes_the_branch_of_default_qubit(interface, angle):
    for gate in (
        qml.RX(converter(interface)(angle), 0),
        qml.CRX(converter(interface)(angle), [1, 0]),
    ):
        ops = [H(1), qml.pow(gate, 0.5)]
        assert abs(np.vdot(state_after(prepare(ops)), state_after(ops))) == pytest.approx(1)


@pytest.mark.parametrize("base", [qml.CNOT([0, 1]), qml.CZ([0, 1]), qml.CY([0, 1]), H(0) @ Y(1)])
def test_a_root_at_the_branch_cut(base):
    for op in (base, qml.adjoint(base), qml.ctrl(qml.adjoint(base), 2)):
        ops = [qml.StatePrep(random_state(4, 0), range(4)), qml.pow(op, 0.5)]
        assert np.allclose(state_after(lower(ops, 0)), state_after(ops))


def test_a_root_of_a_wide_rotation_is_principal_or_refused():
    (gate,) = [g for g in prepare([qml.MultiRZ(1.0, range(12)) ** 0.5]) if g.data]
    assert gate.data == (0.5,)
    with pytest.raises(ValueError, match="limit is 10"):
        prepare([qml.MultiRZ(8.0, range(12)) ** 0.5])


def test_a_product_may_be_unitary_although_its_factors_are_not():
    assert estimate(qml.prod(2 * H(0), 0.5 * X(0)), X(0)) == close_to([-1])


def library_gates():
    """Each of PennyLane's gates that takes angles alone."""
    for name in sorted({*qml.ops.qubit.__all__, *vars(qml.ops.op_math.controlled_ops)}):
        kind = getattr(qml, name, None)
        if isinstance(kind, type) and issubclass(kind, qml.operation.Operation):
            sizes = kind.num_wires, kind.num_params
            if all(isinstance(size, int) for size in sizes) and kind.has_matrix:
                yield kind(*[0.7, -4.1, 2.3][: kind.num_params], wires=[2, 0, 3, 1][: sizes[0]])


OTHER_GATES = [
    qml.PCPhase(0.4, 3, [0, 1, 2]),
    qml.DiagonalQubitUnitary(np.exp(1j * np.arange(4) ** 2), [1, 0]),
    qml.SpecialUnitary(np.linspace(0, 1, 15), [0, 1]),
    qml.BlockEncode(random_hermitian(1, 0) / 2, [0, 1]),
    qml.IntegerComparator(2, wires=[0, 1, 2]),
    qml.GroverOperator([0, 1, 2]),
    qml.TemporaryAND([0, 1, 2]),
    qml.QFT([2, 0, 1]),
    qml.ControlledQubitUnitary(expm(1e-9j * random_hermitian(2, 1)), [3, 2, 0, 1], [0, 1]),
    qml.QubitUnitary(sparse.csr_matrix(expm(1j * random_hermitian(2, 1))), [1, 0]),
    qml.Rot(1e-9, 2e-9, 0.0, 0),
    qml.ctrl(qml.PhaseShift(0.3, 0), [1, 2, 3], [0, 1, 0]),
]


@pytest.mark.parametrize("op", [*library_gates(), *OTHER_GATES], ids=lambda op: op.name)
def test_each_gate_keeps_its_matrix_and_its_phase(op):
    wires = [4, 0, 1, 2, 3]
    matrix = op.matrix(wires) if op.has_matrix else op.sparse_matrix(wires).toarray()
    off = np.diag(np.repeat([0, 1], 16))
    cases = [
        (op, matrix),
        (qml.pow(op, -3), np.linalg.matrix_power(matrix, -3)),
        (qml.ctrl(op, 4, 0), off + (np.eye(32) - off) @ matrix),
    ]
    for whole, expected in cases:
        assert np.abs(unitary_of(lower([whole], 0), wires) - expected).max() < 1e-12, whole
    if op.pauli_rep is not None:
        assert np.allclose(op.pauli_rep.to_mat(wires), matrix)


@pytest.mark.parametrize("interface", ["autograd", "torch", "jax"])
def test_a_template_is_differentiable_through_an_evolution(interface):
    @qml.qnode(qml.device("default.qubit"), diff_method="backprop")
    def circuit(x):
        generators = qml.s_prod(x, X(0)) + 0.4 * Z(0), qml.s_prod(x, Y(0))
        ge.HadamardTest([qml.evolve(g, x) for g in generators], Z(0), [0.3], "test")
        return qml.expval(Z("test"))

    def exact(x):
        first, second = x * X(0).matrix() + 0.4 * Z(0).matrix(), x * Y(0).matrix()
        state = (expm(-1j * x * second) @ expm(-1j * x * first))[:, 0]
        return -np.sin(0.6) * (abs(state[0]) ** 2 - abs(state[1]) ** 2)

    x = converter("trainable" if interface == "autograd" else interface)(0.7)
    slope = qml.math.grad(circuit)(x.requires_grad_() if interface == "torch" else x)
    assert float(slope) == pytest.approx((exact(0.7001) - exact(0.6999)) / 2e-4, abs=1e-4)


def test_batches_inside_other_operators():
    angles = np.array([0.2, 1.0, 2.5])
    for op in (
        qml.RX(angles, 0) @ Z(1),
        qml.evolve(qml.s_prod(angles, X(0)), 0.5),
        qml.adjoint(qml.exp(0.5 * X(0), -1j * angles)),
        qml.StatePrep(np.transpose([np.cos(angles / 2), np.sin(angles / 2)]), 0),
    ):
        assert estimate(op, Z(0))[:, 0] == close_to(np.cos(angles))


STATES = {
    "complex": random_state(4, 0),
    "real": random_state(4, 1).real / np.linalg.norm(random_state(4, 1).real),
    "uniform": np.full(16, 0.25),
    "basis": np.eye(16, dtype=int)[11],
    "faint phases": np.exp(1e-9j * np.arange(16) ** 2 / 256) / 4,
    "faint amplitudes": np.eye(16)[15] + 1e-9 * np.eye(16)[2],
}


@pytest.mark.parametrize("case", STATES)
def test_a_state_is_lowered_to_rounding(case):
    wires = ["b", (0, 1), 7, 2]
    op = qml.StatePrep(STATES[case], wires)
    assert np.abs(unitary_of(lower([op], "b"), wires)[:, 0] - STATES[case]).max() < 4e-15
    assert effort(checked([op])) == len(prepare([op]))
    plain = qml.StatePrep(STATES[case], range(4))
    theirs = qml.matrix(plain, range(4))
    assert np.abs(unitary_of(lower([plain], 0)) - theirs).max() < 1e-7


def test_a_faint_phase_is_estimated():
    state_prep = qml.StatePrep(np.array([1, np.exp(8e-9j)]) / np.sqrt(2), 0)
    assert estimate(state_prep, Y(0), 1e-9) == close_to([8e-9], 1e-9)


def test_leading_states_and_matrices_stay_whole():
    matrix = expm(1j * random_hermitian(2, 0))
    ops = [
        H(3),
        qml.AmplitudeEmbedding([1, -2, 2], [1, 0], pad_with=0),
        qml.QubitUnitary(matrix, [0, 3]),
        qml.StatePrep(sparse.csr_matrix([[0.6, 0.8j]]), 2),
        qml.StatePrep(random_state(1, 0), 3),
    ]
    whole = checked(ops)
    assert [g.name for g in whole] == [
        "Hadamard",
        "StatePrep",
        "QubitUnitary",
        "StatePrep",
        "RY",
        "RZ",
    ]
    assert np.allclose(whole[1].data[0], np.array([1, -2, 2, 0]) / 3)
    assert np.allclose(whole[3].data[0], [0.6, 0.8j])
    assert lower(whole) == prepare(ops)
    assert checked(whole) == whole
    ops[3] = qml.StatePrep(np.array([0.6, 0.8j]), 2)
    assert abs(np.vdot(state_after(prepare(ops)), state_after(ops))) == pytest.approx(1)


def test_a_large_state_is_not_written_out():
    (whole,) = checked([qml.StatePrep(random_state(20, 0), range(20))])
    assert whole.data[0].shape == (2**20,)


def borrowing():
    H(0)
    for _ in range(2):
        with qml.allocate(1, restored=True) as (work,):
            qml.CNOT([0, work])
            qml.RZ(0.4, work)
            qml.CNOT([0, work])


class Borrower(qml.operation.Operation):
    @staticmethod
    def compute_decomposition(wires):
        return qml.tape.make_qscript(borrowing)().operations


def test_restored_wires_get_labels_of_their_own():
    observables, expected = [Y(0), Z(1)], [np.sin(0.8), 1]
    assert len({wire for gate in record(borrowing) for wire in gate.wires}) == 2
    for state_prep in (
        borrowing,
        Borrower(0),
        [qml.adjoint(Borrower(0)), Borrower(0), Borrower(0)],
    ):
        assert estimate(state_prep, observables) == close_to(expected)
    device = qml.device("lightning.qubit", wires=12)
    assert estimate(borrowing, observables, 0.25, device) == close_to(expected, 0.25)


def test_a_template_refuses_wires_that_it_cannot_see():
    with pytest.raises(ValueError, match="decomposition instead"):
        ge.HadamardTest(Borrower(0), Z(0), 0.1, 1).decomposition()


FLIP = X(0)
TAPE = qml.tape.QuantumScript([FLIP])


def yielding():
    yield X(0)


@pytest.mark.parametrize(
    "function",
    [lambda: FLIP, lambda: [FLIP], lambda: (TAPE,), lambda: TAPE, lambda: iter([FLIP]), yielding],
)
def test_a_function_may_return_its_gates(function):
    assert record(function) == (FLIP,)


@qml.qnode(qml.device("default.qubit"))
def qnode(angle):
    qml.RX(angle, 0)
    return qml.expval(Z(0))


def leaking():
    with qml.allocate(1) as (work,):
        qml.CNOT([0, work])


REFUSED = {
    "a QNode's result": (lambda: qnode(2.0), "applies no gates"),
    "a function that is not called": (lambda: qml.adjoint(yielding), "Call it"),
    "half a list": (lambda: [FLIP, X(1)], "applies only 1"),
    "a matrix": (np.eye(2), "qml.QubitUnitary"),
    "a returned vector": (lambda: [0.6, 0.8], "qml.StatePrep"),
    "a string": ("OPENQASM 2.0;", "qml.from_qasm"),
    "final measurements": (qml.tape.QuantumScript([FLIP], [qml.state()]), "tape.operations"),
    "wires that are not restored": (leaking, "restored=True"),
    "wires that are kept": (lambda: X(qml.allocate(1, restored=True)[0]), "restored=True"),
    "a wide matrix": (qml.QubitUnitary(sparse.eye(2**11, format="csr"), range(11)), "limit is 10"),
    "a wide evolution": (qml.evolve(X(0) + qml.prod(*map(Z, range(11)))), "TrotterProduct"),
    "a long vector": (qml.StatePrep(np.ones(2), 0), "normalize=True"),
    "a real exponent": (qml.exp(X(0), 0.3), "not unitary"),
    "a complex time": (qml.evolve(X(0) + Z(0), 0.3j), "not unitary"),
    "a complex angle": (qml.RX(0.3 + 0.1j, 0), "not unitary"),
    "a complex phase": (qml.GlobalPhase(0.1j), "not unitary"),
    "a scaled gate": (2 * X(0), "not unitary"),
    "a scaled diagonal": (qml.DiagonalQubitUnitary(np.array([1, 2]), 0), "not unitary"),
    "NaN in a generator": (qml.evolve(np.nan * X(0) + Z(0), 1.0), "NaN"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_the_way_out(case):
    state_prep, message = REFUSED[case]
    with pytest.raises((TypeError, ValueError), match=message):
        estimate(state_prep, Z(0))


def test_every_recorded_function_must_give_gates():
    plan = ge.plan(1, 0.1)
    for call in (
        partial(ge.HadamardTest, lambda: qnode(2.0), Z(0), 0.1, 1),
        partial(ge.GradientEstimation.from_phase_oracle, lambda *_: qnode(2.0), plan),
        partial(ge.to_openqasm, lambda: qnode(2.0)),
        partial(ge.correlations, FLIP, lambda time: qnode(time), X(0), X(0), [0.5], 0.1),
    ):
        with pytest.raises(TypeError, match="applies no gates"):
            call()


def test_a_traced_generator_is_refused():
    def value(x):
        return estimate(qml.evolve(qml.s_prod(x, X(0)), 1.0), Z(0))[0]

    with pytest.raises(ValueError, match="Cannot differentiate"):
        qml.grad(value)(qml.numpy.array(0.3))


@pytest.mark.parametrize(("name", "value"), [("MAX_GATES", 500), ("memory", lambda: 10**6)])
def test_a_quantum_function_is_stopped_at_the_limit(name, value, monkeypatch):
    monkeypatch.setattr(limits, name, value)
    calls = []

    def flip(index):
        calls.append(qml.X(index % 2))

    def loops():
        qml.for_loop(100)(lambda _: qml.for_loop(100)(flip)())()

    with pytest.raises(ValueError, match="applies more than 500 gates"):
        ge.estimate(loops, qml.Z(0), 0.1)
    assert len(calls) == 500
    assert not qml.QueuingManager.recording()
