"""Nitrogen on the emulator"""

from collections.abc import Iterator

from benchmarks.chemistry import Molecule
from benchmarks.measure import Row, peak_gigabytes, size
from benchmarks.molecules import HYDROGEN, two_rdm


def rows() -> Iterator[Row]:
    """The whole call for the real, spin-conserving 2-RDM."""
    nitrogen = Molecule.of(size("N 0 0 0; N 0 0 2.074", tiny=HYDROGEN))
    spins = [0.5, -0.5] * nitrogen.solved.ncas
    yield from two_rdm("real 2-RDM of N2, by spin", nitrogen, 0.001, 900, real=True, spins=spins)
    yield Row("  peak memory of the process", peak_gigabytes(), "GB", at_most=4)
