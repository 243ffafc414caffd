"""The sizes past which input is refused. ``docs/reference/limits.md`` explains each."""

import os
from contextlib import suppress
from pathlib import Path

MAX_COUNT = 10**13
"""Observables in a plan made from a count."""
MAX_REGISTERS = 10**6
"""Observables in a run."""
MAX_DIFFICULTY = 1e11
"""The square root of the sum of (scale / epsilon)^2; past it, double precision fails."""
MIN_DELTA = 1e-30
MAX_REPETITIONS = 1001
MIN_BITS = 3
"""Qubits of one index register."""

MAX_DENSE_WIRES = 10
"""Wires of an observable or gate that is known only as a matrix."""
MAX_TRAINED_MATRIX_WIRES = 4
"""Wires of a gate or observable whose matrix entries are differentiated."""
MAX_TRAINED_STATE_WIRES = 8
"""Wires of a state, or of an evolution by terms that do not commute, that is differentiated."""
MAX_CHAIN_RULE_ENTRIES = 2 * 10**7
"""Derivatives of a circuit's parameters that are read from Torch or JAX. Past it, we warn."""
MAX_DIAGONAL_WIRES = 20
"""Wires that hold the outcome of a random variable."""
MAX_PAULI_TERMS = 100_000
"""Pauli words into which one matrix is expanded."""
MAX_EXPANDED_TERMS = 2**20
"""Pauli terms of all observables together, where sampling or shadows take them apart."""
MAX_GROUPED_WORDS = 100_000
"""Pauli words that are sorted into commuting groups."""
MAX_TENSOR_ENTRIES = 10**8
"""Entries of a reduced density matrix, or of a grid of correlations that is only priced."""
MAX_RDM_ELEMENTS = 10**7
"""Those of them whose indices ascend, each of which is listed."""
MAX_CI_ORBITALS = 12
"""Orbitals of a CI vector that the solver for PySCF prepares."""
MAX_GATES = 50_000_000
"""Gates in one circuit."""
MAX_SHOTS = 10**8
"""Shots of one circuit."""
MAX_SIMULATION_SECONDS = 3600
"""Predicted time of a run on a state-vector simulator."""
MAX_EMULATION_SECONDS = 5 * 3600
"""Predicted time of a run on the emulator, for each worker that the device was given."""
MAX_EMULATED_WIRES = 24
"""On the emulator: wires of a state vector with its ancillas, and wires of one register."""
MAX_NETWORK_BYTES = 4 << 30
"""On the emulator: the memory that one contraction of a tensor network takes."""
MAX_NETWORK_GATES = 100_000
"""Gates in the light cone that becomes a tensor network."""

_ASSUMED_MEMORY = 8 << 30
_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _left_under_resource_limits() -> list[int]:
    """Return the bytes that are still free under ``ulimit -v`` and ``ulimit -d``."""
    import resource

    mapped = data = 0
    with suppress(OSError):
        mapped, *_, data, _ = map(int, Path("/proc/self/statm").read_text().split())
    return [
        max(limit - pages * resource.getpagesize(), 0)
        for kind, pages in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data))
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY
    ]


def memory() -> int:
    """Return the bytes that this process may use: the least of physical memory and its limits."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _GROUP_LIMITS:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(path).read_text()))
    with suppress(ImportError):
        sizes += _left_under_resource_limits()
    return min(sizes, default=_ASSUMED_MEMORY)
