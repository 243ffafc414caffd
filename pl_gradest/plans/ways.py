"""The ways to pose an RDM, of which each method names those that may be its cheapest."""

from typing import NamedTuple


class Way(NamedTuple):
    """A choice of the means that an RDM is read from, and of how they share its error."""

    sectors: bool
    """Whether a move is one mean for its real part and one for its imaginary, or Pauli words."""
    power: float
    """The exponent in the tolerances: the more means of a kind, the looser they are."""


FAMILIES = Way(True, 1 / 3)
"""The least sum of 1 / tolerance^2 over the probes."""
ONE_BY_ONE = Way(True, 1 / 2)
"""The least sum of 1 / tolerance."""
EVEN = Way(True, 0)
"""For shots that many means share, where the tightest tolerance sets their number."""
WORDS = Way(False, 0)
"""The way that needs no ancilla."""
WAYS = (FAMILIES, ONE_BY_ONE, EVEN, WORDS)
