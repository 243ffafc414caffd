"""The jobs whose plans, counts and values version 0.1.0 saved in fixtures/baselines_v1.json."""

import numpy as np
import pennylane as qml
from reference import random_hermitian, word

PROJECTORS = [qml.Projector([a, b], [1, 0]) for a in (0, 1) for b in (0, 1)] + [word("ZI")]
TABLES = [
    qml.Hermitian(np.diag([0.3, -1, 0.5, 1]), [0, 1]),
    qml.Hermitian(np.diag([0.0, 1, 0, 0]), [0, 1]),
    qml.Hermitian(random_hermitian(2, 0), [0, 1]),
    *map(word, ["ZZ", "XX", "YY", "XZ", "ZX"]),
]
LONG_SUM = [sum(0.1 * qml.Z(w) for w in range(1, 7)) + 0.4 * qml.X(0), qml.Z(0)]
JOBS = {"projectors": (PROJECTORS, 0.3), "tables": (TABLES, 0.3), "long sum": (LONG_SUM, 0.8)}
JOBS["lopsided"] = (
    [qml.X(0), *(word(f"{n:05b}".replace("0", "I").replace("1", "Z")) for n in range(1, 32))],
    [0.05] + [0.5] * 31,
)
CASES = [
    (job, method)
    for job in JOBS
    for method in ("sampling", "amplitude", "shadows", "hybrid")
    if job != "lopsided" or method == "hybrid"
]


def outline(tapes):
    """One number for each circuit of a rival method, which changes with its distribution."""
    exactly = [
        tape.copy(measurements=[qml.probs(tape.measurements[0].wires)], shots=None)
        for tape in tapes
        if tape[0].name != "GradientEstimation"
    ]
    chances = qml.execute(exactly, qml.device("lightning.qubit"))
    return [round(float(each @ np.cos(np.arange(len(each)))), 9) for each in chances]
