"""Amplitude estimation beside Qiskit's IQAE, in queries at epsilon 0.01 and delta 0.05"""

from collections.abc import Iterator
from importlib.util import find_spec

import numpy as np
import pennylane as qml

import pl_gradest as ge
from benchmarks.measure import Row, size

EPSILON, DELTA, SHOTS_A_ROUND = 0.01, 0.05, 30
VALUES = np.linspace(-0.9, 0.9, size(12, tiny=1))


def _iqae(value: float, delta: float, seed: int) -> tuple[int, float]:
    """Queries and error for one mean, which is 1 - 2 * amplitude."""
    from qiskit import QuantumCircuit
    from qiskit.primitives import StatevectorSampler
    from qiskit_algorithms import EstimationProblem, IterativeAmplitudeEstimation

    circuit = QuantumCircuit(1)
    circuit.ry(np.arccos(value), 0)
    sampler = StatevectorSampler(default_shots=SHOTS_A_ROUND, seed=np.random.default_rng(seed))
    algorithm = IterativeAmplitudeEstimation(EPSILON / 2, delta, sampler=sampler)
    result = algorithm.estimate(EstimationProblem(circuit, [0]))
    # Each shot prepares the state once, and each Grover step twice. The first power is a dummy.
    queries = SHOTS_A_ROUND * sum(2 * power + 1 for power in result.powers[1:])
    return queries, abs(1 - 2 * result.estimation - value)


def rows() -> Iterator[Row]:
    """IQAE's cost depends on the value, so it is averaged over 12 values and multiplied by M."""
    for count, best_possible in size([(16, 13_282), (64, 62_715)], tiny=[(1, np.nan)]):
        angles = np.arccos(np.resize(VALUES, count))
        runs = [
            ge.estimate(qml.RY(a, 0), qml.Z(0), EPSILON, DELTA / count, method="amplitude", seed=n)
            for n, a in enumerate(angles)
        ]
        ours = sum(run.queries for run in runs)
        error = max(abs(run[0] - np.cos(a)) for run, a in zip(runs, angles, strict=True))
        yield Row(f"M = {count}: method='amplitude'", ours, "queries")
        yield Row("  largest error", error, "")
        yield Row(
            "  against an ideal Slepian window (computed)", ours / best_possible, "x", None, 1.15
        )
        if find_spec("qiskit_algorithms"):
            queries, errors = np.transpose(
                [_iqae(v, DELTA / count, n) for n, v in enumerate(VALUES)]
            )
            yield Row(
                f"M = {count}: IQAE, {SHOTS_A_ROUND} shots a round",
                count * queries.mean(),
                "queries",
            )
            yield Row("  largest error", errors.max(), "")
