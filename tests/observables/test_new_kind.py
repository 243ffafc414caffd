"""A new kind of involution needs only its circuit, its terms, and the case that makes it."""

from dataclasses import dataclass

import numpy as np
import pennylane as qml
import pytest
from reference import EMULATOR, exact, random_state, two_qubits, word

import pl_gradest as ge
from pl_gradest.emulator.kernels import make_kernel
from pl_gradest.observables import reading
from pl_gradest.observables.kinds.involution import Involution
from pl_gradest.observables.splitting import Split, split_operator


@dataclass(frozen=True)
class Swap(Involution):
    """SWAP is -1 on the singlet alone. T turns the singlet to |11>, and then marks it."""

    @property
    def num_ancillas(self):
        return 1

    @property
    def rough_gates(self):
        return 3

    def terms(self):
        return qml.SWAP(self.wires).pauli_rep

    def _rotation(self, ancillas):
        mark = qml.Toffoli([*self.wires, ancillas[0]])
        return [qml.CNOT(self.wires), qml.H(self.wires[0]), mark], ancillas[0]


@dataclass(frozen=True)
class Shrunk(Involution):
    """0.6 X, as the block of an involution that moves its ancilla."""

    @property
    def num_ancillas(self):
        return 1

    @property
    def rough_gates(self):
        return 3

    def terms(self):
        return 0.6 * qml.X(self.wires[0]).pauli_rep

    def _rotation(self, ancillas):
        tilt = qml.RY(np.arccos(0.6), ancillas[0])
        return [qml.H(self.wires[0]), tilt, qml.CNOT([*self.wires, ancillas[0]])], ancillas[0]


@dataclass(frozen=True)
class Tilted(Involution):
    """(X + Z) / sqrt 2, with no ancilla."""

    @property
    def rough_gates(self):
        return 1

    def terms(self):
        return (qml.X(self.wires[0]) + qml.Z(self.wires[0])).pauli_rep / np.sqrt(2)

    def _rotation(self, ancillas):
        return [qml.RY(-np.pi / 4, self.wires[0])], self.wires[0]


@pytest.fixture
def built(monkeypatch):
    """Adds the cases, and lists the involutions that they make."""
    kinds, made = {qml.SWAP: (Swap, 1), qml.H: (Tilted, 1), qml.X: (Shrunk, 1 / 0.6)}, []

    def split(op, name):
        if type(op) not in kinds:
            return split_operator(op, name)
        kind, weight = kinds[type(op)]
        made.append(kind(op.wires.labels))
        return Split(0, {made[-1]: weight})

    monkeypatch.setattr(reading, "split_operator", split)
    return made


OBSERVABLES = [qml.SWAP([1, 0]), qml.H(1), qml.X(0), word("YY")]


@pytest.mark.parametrize("device", ["lightning.qubit", EMULATOR])
@pytest.mark.parametrize(
    "method", ["gradient", "amplitude", "sampling", "shadows", "hybrid", "auto"]
)
def test_every_method_estimates_it(built, method, device):
    options = {"max_wires": 12} if device != EMULATOR else {}
    epsilon = 0.2 if options else 0.1
    result = ge.estimate(
        two_qubits, OBSERVABLES, epsilon, method=method, device=device, seed=0, **options
    )
    assert {type(involution) for involution in built} == {Swap, Tilted, Shrunk}
    assert np.abs(result.values - exact(two_qubits, OBSERVABLES, [0, 1])).max() < epsilon


def test_it_shares_ancillas_with_the_other_kinds(built):
    wide = qml.sum(*(qml.X(n) @ qml.Y(n + 1) for n in range(6)))
    observables = [*OBSERVABLES, wide, qml.Projector(random_state(2, 1), [2, 0])]
    state = qml.StatePrep(random_state(7, 0), range(7))
    result = ge.estimate(state, observables, 0.003, device=EMULATOR, seed=0)
    assert np.abs(result.values - exact(state, observables, range(7))).max() < 0.003


@pytest.mark.parametrize("involution", [Swap((2, 0)), Shrunk((1,)), Tilted((2,))])
def test_its_kernel_is_an_involution_whose_block_is_the_observable(involution):
    kernel, states = make_kernel(involution, 3, True), random_state(6, 0).reshape(4, 8, 2)
    assert np.allclose(kernel(kernel(states)), states)
    assert np.allclose(kernel.block(states), involution.terms().to_mat(range(3)) @ states)
