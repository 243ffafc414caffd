"""Seeded trees of PennyLane operators, each beside its matrix from NumPy and SciPy alone."""

from functools import reduce
from typing import NamedTuple

import numpy as np
import pennylane as qml
import pytest
from reference import random_hermitian, random_state
from scipy.linalg import expm, fractional_matrix_power

WIRES = [0, 1, 2, 3]
IDENTITY = np.eye(2 ** len(WIRES))
INTERFACES = ["float", "numpy", "autograd", "trainable", "torch", "torch32", "jax"]


def converter(interface):
    """The function that makes a parameter of this interface."""
    if interface.startswith("torch"):
        torch = pytest.importorskip("torch")
        single = {False: torch.float32, True: torch.complex64}
        return lambda x: torch.tensor(
            np.array(x), dtype=single[np.iscomplexobj(x)] if interface == "torch32" else None
        )
    if interface == "jax":
        return pytest.importorskip("jax.numpy").array
    if interface in ("autograd", "trainable"):
        return lambda x: qml.numpy.array(x, requires_grad=interface == "trainable")
    return np.array if interface == "numpy" else lambda x: x


def state_after(gates, wires=WIRES):
    tape = qml.tape.QuantumScript(gates, [qml.state()])
    (state,) = qml.execute([tape], qml.device("default.qubit", wires), diff_method="backprop")
    return np.asarray(qml.math.toarray(state))


def unitary_of(gates, wires=WIRES):
    """The product of the matrices of gates that hold no other operators."""
    matrices = (qml.math.toarray(gate.matrix(wire_order=wires)) for gate in gates)
    return reduce(lambda done, matrix: matrix @ done, matrices, np.eye(2 ** len(wires)))


def fingerprint(op):
    """Every number that an operator holds, the cached Pauli terms included."""
    if not isinstance(op, qml.operation.Operator):
        return np.array(qml.math.toarray(op)).tolist()
    parts = qml.pytrees.flatten(op, lambda x: x is not op and isinstance(x, qml.operation.Operator))
    terms = {word: fingerprint(value) for word, value in (op.pauli_rep or {}).items()}
    return [op.name, op.wires.tolist(), terms, *map(fingerprint, parts[0])]


class Node(NamedTuple):
    op: qml.operation.Operator
    matrix: np.ndarray


class Trees:
    """Draws trees whose parameters belong to one interface."""

    def __init__(self, seed, interface):
        self.rng, self.convert = np.random.default_rng(seed), converter(interface)
        self.interface = interface

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def some(self, wires, least=1, most=3):
        count = self.rng.integers(least, min(most, len(wires)) + 1)
        return self.rng.permutation(wires)[:count].tolist()

    def number(self):
        """Exact in single precision, and past a full turn at times."""
        return float(self.rng.integers(1, 512) / 64 * self.pick([-1, 1]))

    def leaf(self, kind, *values, **options):
        matrix = qml.matrix(kind(*values, **options), wire_order=WIRES)
        return Node(kind(*map(self.convert, values), **options), matrix)

    def word(self, wires):
        factors = [
            self.leaf(self.pick([qml.X, qml.Y, qml.Z, qml.I]), wires=w) for w in self.some(wires)
        ]
        return self.product(factors)

    def product(self, nodes):
        return Node(qml.prod(*(n.op for n in nodes)), reduce(np.matmul, (n.matrix for n in nodes)))

    def scaled(self, factor, node):
        return Node(qml.s_prod(self.convert(factor), node.op), factor * node.matrix)

    def factor(self, wires):
        """A Hermitian operator that holds no others."""
        on, seed = self.some(wires, most=2), self.rng.integers(99)
        match self.pick(["word", "word", "matrix", "bits", "vector", "H"]):
            case "matrix":
                return self.leaf(qml.Hermitian, random_hermitian(len(on), seed), wires=on)
            case "bits":
                bits = self.rng.integers(2, size=len(on))
                return Node(op := qml.Projector(bits, on), qml.matrix(op, WIRES))
            case "vector":
                return self.leaf(qml.Projector, random_state(len(on), seed), wires=on)
            case "H":
                return self.leaf(qml.H, wires=on[0])
        return self.word(wires)

    def operator(self, wires, depth, hermitian=True):
        """A sum of products, Hermitian if asked."""
        if not depth:
            return self.factor(wires)
        parts = [self.operator(wires, self.rng.integers(depth), hermitian) for _ in range(3)]
        first, kinds = parts[0], ["sum", "Hamiltonian", "words", "scaled", "square", "adjoint"]
        match self.pick(
            kinds if hermitian else [*kinds, "prod", "prod", "prod", "complex", "gate"]
        ):
            case "sum":
                return Node(qml.sum(*(p.op for p in parts)), sum(p.matrix for p in parts))
            case "Hamiltonian" | "words" as kind:
                parts = [self.word(wires) for _ in parts] if kind == "words" else parts
                weights = [self.number() / 8 for _ in parts]
                op = qml.Hamiltonian(self.convert(weights), [p.op for p in parts])
                return Node(op, sum(w * p.matrix for w, p in zip(weights, parts, strict=True)))
            case "scaled":
                return self.scaled(self.number() / 4, first)
            case "complex":
                return self.scaled(self.number() / 4 + 0.5j, first)
            case "square":
                return Node(qml.pow(first.op, 2), first.matrix @ first.matrix)
            case "adjoint":
                return Node(qml.adjoint(first.op), first.matrix.conj().T)
            case "gate":
                return self.unitary(wires, depth - 1)
        return self.product(parts)

    def gate(self, wires):
        """A gate or template that holds no others."""
        kinds = [qml.H, qml.T, qml.SX, qml.Y, qml.RX, qml.RZ, qml.Rot, qml.U3, qml.PhaseShift]
        kinds += [qml.CNOT, qml.CRY, qml.ISWAP, qml.IsingXY, qml.SingleExcitation, qml.Toffoli]
        on, seed = self.some(wires), self.rng.integers(99)
        match self.pick(["gate"] * 5 + ["word", "phase", "matrix", "state", "QFT", "layers"]):
            case "word":
                letters = "".join(self.pick("XYZ") for _ in on)
                return self.leaf(qml.PauliRot, self.number(), pauli_word=letters, wires=on)
            case "phase":
                return self.leaf(qml.GlobalPhase, self.number(), wires=on[0])
            case "matrix":
                matrix = expm(3j * random_hermitian(len(on), seed))
                return self.leaf(qml.QubitUnitary, matrix, wires=on)
            case "state":
                return self.leaf(
                    qml.MottonenStatePreparation, random_state(len(on), seed), wires=on
                )
            case "QFT":
                return self.leaf(qml.QFT, wires=on)
            case "layers":
                weights = [[self.number() for _ in on]]
                return self.leaf(qml.BasicEntanglerLayers, np.array(weights), wires=on)
        kind = self.pick([kind for kind in kinds if kind.num_wires <= len(wires)])
        angles = [self.number() for _ in range(kind.num_params)]
        return self.leaf(kind, *angles, wires=self.some(wires, kind.num_wires, kind.num_wires))

    def evolution(self, wires, depth):
        generator, time = self.operator(wires, self.rng.integers(depth + 1)), self.number() / 4
        matrix = expm(-1j * time * generator.matrix)
        match self.pick(["evolve", "exp", "inside", "Trotter"]):
            case "evolve":
                return Node(qml.evolve(generator.op, self.convert(time)), matrix)
            case "exp":
                return Node(qml.exp(generator.op, self.convert(-1j * time)), matrix)
            case "inside":
                return Node(qml.exp(self.scaled(-1j * time, generator).op), matrix)
        first, second = (self.scaled(self.number() / 4, self.word(wires)) for _ in range(2))
        op = qml.TrotterProduct(qml.sum(first.op, second.op), self.convert(time))
        return Node(op, expm(1j * time * first.matrix) @ expm(1j * time * second.matrix))

    def root(self, node):
        """A fractional power where it is well defined: away from the branch cut, and constant."""
        on_cut = np.abs(np.linalg.eigvals(node.matrix) + 1).min() < 0.01
        if on_cut or not node.op.has_matrix or self.interface == "trainable":
            return node
        z = self.pick([0.5, -0.25, 1.5])
        return Node(qml.pow(node.op, z), fractional_matrix_power(node.matrix, z))

    def unitary(self, wires, depth):
        if not depth:
            return self.gate(wires)
        kind = self.pick(
            ["evolution", "evolution", "ctrl", "adjoint", "pow", "root", "prod", "phase"]
        )
        if kind == "evolution":
            return self.evolution(wires, depth)
        if kind == "ctrl" and len(wires) > 1:
            controls = self.some(wires, most=len(wires) - 1)
            values = self.rng.integers(2, size=len(controls)).tolist()
            base = self.unitary([w for w in wires if w not in controls], depth - 1)
            on = qml.matrix(qml.Projector(values, controls), WIRES)
            return Node(qml.ctrl(base.op, controls, values), IDENTITY - on + on @ base.matrix)
        base = self.unitary(wires, depth - 1)
        match kind:
            case "adjoint":
                return Node(qml.adjoint(base.op), base.matrix.conj().T)
            case "pow":
                z = self.pick([-2, -1, 0, 2, 3])
                return Node(qml.pow(base.op, z), np.linalg.matrix_power(base.matrix, z))
            case "root":
                return self.root(base)
            case "phase":
                return self.scaled(self.pick([1j, -1.0]), base)
        return self.product([base, *(self.unitary(wires, depth - 1) for _ in range(2))])
