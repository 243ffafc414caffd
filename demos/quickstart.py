r"""
Quickstart
==========

Estimate observables that do not commute, all in one circuit. First two of them gate by gate, then
255 on the emulator.

We start with the ground state of H2. One double excitation of the Hartree-Fock state reaches it,
and its angle follows from the Hamiltonian's lowest eigenvector.
"""

import itertools

import numpy as np
import pennylane as qml

import pl_gradest as ge

molecule = qml.qchem.Molecule(["H", "H"], np.array([[0.0, 0.0, 0.0], [0.0, 0.0, 1.4]]))
hamiltonian, num_wires = qml.qchem.molecular_hamiltonian(molecule)
wires = range(num_wires)
energies, vectors = np.linalg.eigh(qml.matrix(hamiltonian, wire_order=wires))
ground = vectors[:, 0]
angle = -2 * np.arctan((ground[0b0011] / ground[0b1100]).real)


def ground_state():
    qml.BasisState(qml.qchem.hf_state(2, num_wires), wires)
    qml.DoubleExcitation(angle, wires)


def exact(observable):
    return np.vdot(ground, qml.matrix(observable, wire_order=wires) @ ground).real


print(f"H2 ground state: {energies[0]:.4f} Ha")

######################################################################
# Gate by gate
# ------------
#
# These two terms of the Hamiltonian anticommute, so no single measurement reads both. Each gets
# a register of its own, and one shot of one circuit reads them together.

observables = {"Z0": qml.Z(0), "Y0 X1 X2 Y3": qml.Y(0) @ qml.X(1) @ qml.X(2) @ qml.Y(3)}
result = ge.estimate(ground_state, observables, epsilon=0.1, max_wires=17, seed=1)

print(f"\n{'observable':<14}{'estimate':>10}{'exact':>10}{'error':>10}")
for name, observable in observables.items():
    value = exact(observable)
    print(f"{name:<14}{result[name]:>10.4f}{value:>10.4f}{abs(result[name] - value):>10.4f}")
print(f"\nMeasured on {result.device}, with {result.queries} queries.\n{result.plan}")

######################################################################
# Hundreds of observables
# -----------------------
#
# The method wins from about five observables, and a state vector holds three or four registers.
# The emulator samples each register's outcome without holding them all. Here are all 255 Pauli
# words of the four qubits, ten times more precisely.

spellings = ["".join(letters) for letters in itertools.product("IXYZ", repeat=num_wires)][1:]
words = [qml.pauli.string_to_pauli_word(spelling) for spelling in spellings]
result = ge.estimate(ground_state, words, epsilon=0.01, device="gradest.emulator", seed=1)

largest = np.abs(result.values - [exact(word) for word in words]).max()
print(f"\n{len(words)} words to within 0.01, measured on {result.device}:")
print(f"largest error {largest:.4f}, with {result.queries:,} queries.\n")
print(ge.compare(words, epsilon=0.01))
