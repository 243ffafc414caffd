"""A plan written the plain way: each doubly-controlled evolution as ``qml.PauliRot`` pairs.

The windows, angles, reflections and transforms are the package's own, so only the oracle differs.
"""

import math
from collections.abc import Sequence

import pennylane as qml
from pennylane.operation import Operator

import pl_gradest as ge
from pl_gradest.algorithm.circuit.phases import SignalSequence
from pl_gradest.algorithm.circuit.registers import grid_transform, place_values, window_state
from pl_gradest.gates import invert


def plain_tape(
    state_prep: Sequence[Operator], words: Sequence[str], plan: ge.Plan
) -> qml.tape.QuantumScript:
    """A paired plan's one circuit for these words, with exact probabilities of its registers."""
    (circuit,), system = plan.circuits, list(range(len(words[0])))
    test, signal, *free = range(len(system), plan.num_wires)
    registers = [[free.pop(0) for _ in range(r.bits)] for r in circuit.registers]
    sequence = SignalSequence(signal, test, system, tuple(state_prep))

    gates = list(state_prep)
    for register, wires in zip(circuit.registers, registers, strict=True):
        gates += window_state(register.taps, wires)
    for term in circuit.round.terms:
        oracle = [qml.RX(math.pi / 2, test)]
        for word, register, wires in zip(words, circuit.registers, registers, strict=True):
            for value, bit in place_values(wires):
                # exp(-i y V) under the test wire, whose projector is (1 - Z) / 2.
                angle = -term.scale * register.step * value / 2
                letters, targets = "Z" + word, [bit, *system]
                oracle.append(qml.PauliRot(angle, letters, targets))
                oracle.append(qml.PauliRot(-angle, "Z" + letters, [test, *targets]))
        oracle.append(qml.H(test))
        gates += sequence.gates(oracle, term.tau, term.degree)
    gates += [*sequence.leave, *(g for wires in registers for g in invert(grid_transform(wires)))]
    return qml.tape.QuantumScript(gates, [qml.probs(wires=wires) for wires in registers])
