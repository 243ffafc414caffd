"""Exact answers from matrices, and small inputs that many tests share."""

import itertools
from functools import reduce

import numpy as np
import pennylane as qml
from scipy.linalg import expm

EMULATOR = "gradest.emulator"
MARKER = 0.7134
"""The angle of a gate that only U holds, so that U can be counted in a circuit."""


def two_qubits():
    qml.RY(MARKER, 0)
    qml.RX(0.4, 1)
    qml.CNOT([0, 1])
    qml.RZ(0.3, 0)
    qml.RY(0.5, 1)


def random_state(num_wires, seed):
    rng = np.random.default_rng(seed)
    state = rng.normal(size=2**num_wires) + 1j * rng.normal(size=2**num_wires)
    return state / np.linalg.norm(state)


def random_hermitian(num_wires, seed):
    rng = np.random.default_rng(seed)
    shape = (2**num_wires,) * 2
    matrix = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return (matrix + matrix.conj().T) / np.linalg.norm(matrix + matrix.conj().T, 2)


def word(letters):
    return qml.pauli.string_to_pauli_word(letters)


def all_words(num_wires):
    return [word("".join(w)) for w in itertools.product("IXYZ", repeat=num_wires)][1:]


def state_of(state_prep, wires):
    ops = qml.tape.make_qscript(state_prep)().operations if callable(state_prep) else [state_prep]
    tape = qml.tape.QuantumScript(ops, [qml.state()])
    return qml.execute([tape], qml.device("default.qubit", wires=list(wires)))[0]


def matrix_of(op, wires):
    if isinstance(op, qml.SparseHamiltonian):
        return op.sparse_matrix(wire_order=list(wires)).toarray()
    return qml.matrix(op, wire_order=list(wires))


def exact(state_prep, observables, wires):
    state = state_of(state_prep, wires)
    values = np.array([np.vdot(state, matrix_of(op, wires) @ state) for op in observables])
    return np.real_if_close(values)


def overlap(state, matrices, x):
    """The paper's <psi| exp(-2i x_1 O_1) ... exp(-2i x_M O_M) |psi>."""
    product = reduce(np.matmul, (expm(-2j * a * m) for a, m in zip(x, matrices, strict=True)))
    return np.vdot(state, product @ state)


def grid(bits):
    return np.arange(2**bits) / 2**bits - 0.5 + 0.5 / 2**bits


def register_probabilities(op, device="lightning.qubit"):
    """Each register's exact outcome distribution, gate by gate."""
    tape = qml.tape.QuantumScript([op], [qml.probs(wires=wires) for wires in op.registers])
    results = qml.execute([tape], qml.device(device))[0]
    return list(results) if len(op.registers) > 1 else [results]


def count_marked(tape):
    """Calls to U or its inverse in all shots of a tape in plain gates."""
    marked = [op for op in tape.operations if op.name == "RY" and abs(op.data[0]) == MARKER]
    return len(marked) * tape.shots.total_shots


def spy_on(monkeypatch, device_class):
    """The list that will receive every tape that devices of this class execute."""
    tapes, execute = [], device_class.execute

    def recording(self, circuits, *args, **kwargs):
        tapes.extend(circuits)
        return execute(self, circuits, *args, **kwargs)

    monkeypatch.setattr(device_class, "execute", recording)
    return tapes
