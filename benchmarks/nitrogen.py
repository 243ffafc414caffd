"""Nitrogen on the emulator"""

from collections.abc import Iterator

from benchmarks.chemistry import Molecule
from benchmarks.measure import Row, peak_gigabytes
from benchmarks.molecules import two_rdm


def rows() -> Iterator[Row]:
    """The whole call for the real, spin-conserving 2-RDM."""
    nitrogen, spins = Molecule.of("N 0 0 0; N 0 0 2.074"), [0.5, -0.5] * 10
    yield from two_rdm("real 2-RDM of N2, by spin", nitrogen, 0.001, 900, real=True, spins=spins)
    yield Row("  peak memory of the process", peak_gigabytes(), "GB", at_most=4)
