"""Dynamic correlations of a Heisenberg chain"""

import time
from collections.abc import Iterator

import numpy as np
import pennylane as qml
from scipy.sparse.linalg import eigsh, expm_multiply

import pl_gradest as ge
from benchmarks.emulator import OPTIONS, compile_first
from benchmarks.measure import Row, size

EPSILON, TIMES = 0.05, np.linspace(0.25, 5, size(20, tiny=2))


def _chain(sites: int, target: float | None = None) -> Iterator[Row]:
    """<Z_j(t) Z_centre> in the ground state of the sum of XX + YY + ZZ on an open chain."""
    wires, centre = range(sites), sites // 2
    hamiltonian = qml.spin.heisenberg("chain", [sites])
    matrix = hamiltonian.sparse_matrix(wires).real
    (energy,), ground = eigsh(matrix, 1, which="SA", v0=np.cos(np.arange(2**sites)))
    spins = np.array([qml.Z(site).sparse_matrix(wires) @ ground[:, 0] for site in wires])
    evolved = expm_multiply(-1j * matrix, spins[centre], TIMES[0], TIMES[-1], len(TIMES))
    exact = spins @ evolved.T * np.exp(1j * energy * TIMES)

    job = hamiltonian, [[qml.Z(site)] for site in wires], qml.Z(centre), TIMES, EPSILON
    wall, cpu = time.perf_counter(), time.process_time()
    result = ge.correlations(qml.StatePrep(ground[:, 0], wires), *job, **OPTIONS)
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    what = f"{sites} sites, each at {len(TIMES)} times up to t = 5, epsilon {EPSILON}"
    yield Row(what, wall, "s", at_most=target)
    yield Row("  CPU time", cpu, "s")
    error = np.abs(result.values - exact).max()
    yield Row("  largest error against exact evolution", error, "", at_most=EPSILON)
    yield Row("  queries", result.queries, "")
    yield Row("  evolution time", result.evolution_time, "")


def rows() -> Iterator[Row]:
    """Every site at every time, in one run."""
    compile_first()
    yield from _chain(size(10, tiny=2))
    yield from _chain(size(14, tiny=4), target=60)
