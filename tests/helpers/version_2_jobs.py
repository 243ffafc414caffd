"""The jobs whose plans, counts, values and gates release 0.2.0 saved in fixtures/plans_v2.json.

The saved numbers depend on everything in this file, so it must not change either.
"""

import hashlib
from collections import Counter

import numpy as np
import pennylane as qml

MAX_EXACT_WIRES = 13
_WHOLE = {"PauliX", "PauliY", "PauliZ", "Hadamard", "S", "T", "RX", "RY", "RZ", "PhaseShift"}
_WHOLE |= {"CNOT", "CZ", "Toffoli", "MultiControlledX", "QubitUnitary", "GlobalPhase"}


def state_prep():
    qml.RY(0.7, 0)
    qml.RX(1.1, 1)
    qml.CNOT([0, 1])
    qml.RZ(0.4, 0)


def word(letters):
    return qml.pauli.string_to_pauli_word(letters)


WORDS = [word("XX"), word("ZI"), word("YX")]
MATRICES = [word("XX") + 0.3 * word("ZI") - 0.5 * word("YZ"), 0.4j * word("ZY") + 0.7 * word("XI")]
WIDE_WORDS = [
    word("Z" + "".join("IXYZ"[(37 * n * n + 11 * n) >> 2 * k & 3] for k in range(6)))
    for n in range(1, 22)
]
# The last word weighs so little that it is not measured.
SIZES = np.array([0.2] * 20 + [0.0005])
SUMS = [qml.dot(SIZES * np.cos(k * np.arange(21) + 1), WIDE_WORDS) for k in range(1, 7)]
COMPLEX_SUMS = [
    qml.dot(SIZES * np.exp(1j * k * np.arange(21) + 1j), WIDE_WORDS) for k in range(1, 7)
]
COMPLEX = {"raise": 0.5 * word("XI") + 0.5j * word("YI"), "z": 2 * word("IZ") + qml.I(0)}
LOPSIDED = [qml.X(0), *(word(f"{n:05b}".replace("0", "I").replace("1", "Z")) for n in range(1, 32))]

# Each job is its observables, its epsilon, and the other arguments of ``ge.plan``.
JOBS = {
    "one word": (WORDS[:1], 0.2, {}),
    "words": (WORDS, 0.4, {}),
    "commuting words": ([word("XX"), word("ZZ")], 0.3, {}),
    "rounds": (WORDS[:2], 0.2, {"max_register_qubits": 3}),
    "groups": (WORDS, [0.2, 0.3, 0.4], {"max_wires": 10}),
    "medians": (WORDS[:2], 0.3, {"repetitions": 5}),
    "medians in rounds": (WORDS[:1], 0.1, {"repetitions": 3, "max_register_qubits": 3}),
    "long sum": (SUMS[:1], 0.8, {}),
    "matrices": (MATRICES, 0.6, {}),
    "shared words": (SUMS, 0.5, {}),
    "shared words, narrow": (SUMS, 0.25, {"max_register_qubits": 4}),
    "complex shared words in groups": (COMPLEX_SUMS, 0.5, {"max_wires": 70}),
    "probs, hybrid": ([qml.probs([1, 0])], 0.2, {"method": "hybrid"}),
    "lopsided, hybrid": (LOPSIDED, [0.05] + [0.5] * 31, {"method": "hybrid"}),
}
for method in ("gradient", "sampling", "amplitude", "shadows"):
    JOBS[f"probs, {method}"] = ([qml.probs([1, 0])], 0.2, {"method": method})
    JOBS[f"density matrix, {method}"] = ([qml.density_matrix([0, 1])], 0.25, {"method": method})
    JOBS[f"complex, {method}"] = (COMPLEX, [0.3, 0.6], {"method": method})
for method in ("sampling", "amplitude", "shadows"):
    JOBS[f"words, {method}"] = (WORDS, 0.3, {"method": method})
    JOBS[f"sums, {method}"] = ([SUMS[0], COMPLEX_SUMS[1]], 0.9, {"method": method})
    JOBS[f"matrices, {method}"] = (MATRICES, 0.6, {"method": method})
del JOBS["sums, shadows"]  # thousands of circuits


def written_out(operations, known):
    """Elementary gates. An operation that recurs is decomposed once, and kept in ``known``."""
    for op in operations:
        if id(op) not in known:
            whole = op.name in _WHOLE or not op.has_decomposition
            known[id(op)] = op, [op] if whole else written_out(op.decomposition(), known)
    return [gate for op in operations for gate in known[id(op)][1]]


def gate_summary(tapes):
    """A tally of the gates, a digest of their order and wires, and a checksum of their angles.

    The checksum is a smooth function of the angles, so rounding in their last bits is harmless.
    """
    gates = written_out([op for tape in tapes for op in tape.operations], {})
    distinct = {id(gate): gate for gate in gates}
    lines = {key: f"{gate.name} {gate.wires.tolist()}" for key, gate in distinct.items()}
    scalars = {key: [x for x in gate.data if np.ndim(x) == 0] for key, gate in distinct.items()}
    layout = [lines[id(gate)] for gate in gates]
    layout += [f"measure {tape.measurements[0].wires.tolist()}" for tape in tapes]
    angles = np.array([x for gate in gates for x in scalars[id(gate)]], dtype=float)
    return {
        "tally": dict(Counter(gate.name for gate in gates)),
        "digest": hashlib.sha256("\n".join(layout).encode()).hexdigest(),
        "angles": round(float(np.cos(angles + np.arange(len(angles))).sum()), 7),
    }


def outline(tapes):
    """One number for each narrow circuit, which changes with its exact outcome distribution."""
    exactly = [
        tape.copy(measurements=[qml.probs(tape.measurements[0].wires)], shots=None)
        for tape in tapes
        if len(tape.wires) <= MAX_EXACT_WIRES
    ]
    chances = qml.execute(exactly, qml.device("lightning.qubit"))
    return [round(float(each @ np.cos(np.arange(len(each)))), 9) for each in chances]
