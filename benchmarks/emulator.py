"""The emulator"""

import resource
import sys
from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np
import pennylane as qml
from scipy.sparse.linalg import eigsh

import pl_gradest as ge
from benchmarks.gate_level import STATE_PREP, WORDS
from benchmarks.measure import Row, seconds
from pl_gradest.applications.majorana import QubitImages

estimate = partial(ge.estimate, device="gradest.emulator", seed=0)


def _lithium_hydride() -> np.ndarray:
    molecule = qml.qchem.Molecule(["Li", "H"], np.array([[0, 0, 0], [0, 0, 3.0]]))
    hamiltonian, wires = qml.qchem.molecular_hamiltonian(molecule)
    return eigsh(hamiltonian.sparse_matrix(range(wires)), 1, which="SA")[1][:, 0]


def _two_rdm_words() -> Iterator[Row]:
    images, state = QubitImages(12, "jordan_wigner"), _lithium_hydride()
    subsets = [*combinations(range(24), 2), *combinations(range(24), 4)]
    words = [images[sum(1 << index for index in subset)][0] for subset in subsets]
    state_prep, results = qml.StatePrep(state, range(12)), []
    tenth = seconds(lambda: estimate(state_prep, words[::10], 0.01))
    whole = seconds(lambda: results.append(estimate(state_prep, words, 0.01)))
    assert len(results[0].plan.circuits) == 1
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e6)
    exact = [np.vdot(state, word.to_mat(range(12), "csr") @ state).real for word in words]
    yield Row(f"{len(words):,} Majorana words of LiH, epsilon 0.01", whole, "s", at_most=60)
    yield Row("  peak memory of the process", gigabytes, "GB", at_most=2)
    yield Row("  time against a tenth of the words", whole / tenth, "x", at_most=12)
    yield Row("  largest error", np.abs(results[0].values - exact).max(), "", at_most=0.01)


def rows() -> Iterator[Row]:
    """A molecule's 2-RDM, a wide system, and the lead over a state vector."""
    yield from _two_rdm_words()
    layer = qml.BasicEntanglerLayers(np.linspace(0, 1, 20)[None], range(20))
    words = [qml.X(n) @ qml.Z((n + 1) % 20) for n in range(20)]
    yield Row(
        "20 words on 20 qubits, epsilon 0.01", seconds(lambda: estimate(layer, words, 0.01)), "s"
    )

    (tape,) = ge.tapes(ge.plan(WORDS, 0.1, max_wires=19, repetitions=1), STATE_PREP, WORDS)
    lightning, emulator = (
        seconds(partial(qml.execute, [tape], qml.device(name)), 3)
        for name in ("lightning.qubit", "gradest.emulator")
    )
    yield Row("speed-up over lightning.qubit on 19 wires", lightning / emulator, "x", at_least=100)
