"""What is known of means that are counted and not listed, so that any number can be priced."""

import math
from typing import NamedTuple

from pl_gradest.plans.tolerances import Classes, Pool


class Tally(NamedTuple):
    """What a program would tell of a problem's classes, in which a width above 1 is a family."""

    paired: tuple[bool, ...]
    """For each class, whether its means are the real and imaginary parts of complex values."""
    commuting: bool
    """Whether all probes commute."""
    joint: bool = False
    """Whether to bound the two parts of each complex value together."""
    pools: tuple[Pool, ...] = ()
    """If any probes may rest: for each class, the pool that holds a probe for each of its means."""

    def radii(self, classes: Classes) -> list[float]:
        """For each class, the radius of the disc that a pair may err in, or else its tolerance."""
        return [
            min(math.sqrt(2) * kind.tolerance, 1.0) if is_paired else kind.tolerance
            for kind, is_paired in zip(classes, self.paired, strict=True)
        ]
