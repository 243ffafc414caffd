"""The degrees of a stencil's phase oracles."""

import math

import numpy as np

from pl_gradest import qsp
from pl_gradest.planning.rounds import Stencil
from pl_gradest.planning.windows import Floats


def rough_degrees(taus: Floats, eta: float) -> Floats:
    """Degrees from Kapteyn's bound on the Bessel functions, by Newton's method."""
    exponent = max(-math.log(eta) - 0.4, 0.5)
    order = taus + (1.06 * exponent) ** (2 / 3) * np.cbrt(taus) + 1
    for _ in range(3):
        root = np.sqrt(1 - (taus / order) ** 2)
        slope = np.arccosh(order / taus)
        order = order - (order * (slope - root) - exponent) / slope
    return np.maximum(order - 0.5, 1.0)


def leak_allowance(budget: float, window_miss: float, error: float) -> float:
    """The largest leak amplitude at which the certificate still meets ``budget``."""
    amplitude = math.sqrt(window_miss) + error
    room, slope = max(budget - amplitude**2, 0.0), 1 + amplitude
    return math.sqrt(2 * room / (slope + math.sqrt(slope**2 + room))) * (1 - 1e-9)


def least_degrees(stencil: Stencil, leak_amplitude: float, paired: bool) -> tuple[int, ...] | None:
    """The degrees of least sum whose phase oracles leak at most ``leak_amplitude`` together."""
    copies = 2 if paired else 1
    firsts, errors = zip(*(qsp.error_table(c / copies) for c in stencil.coefficients), strict=True)
    leaks = [copies * np.sqrt(2 * eta) for eta in errors]
    room = leak_amplitude - sum(leak[-1] for leak in leaks)
    if room < 0:
        return None
    # Start from the highest degrees, and take the steps down that leak least.
    steps = np.concatenate([np.maximum.accumulate(np.diff(leak[::-1])) for leak in leaks])
    owners = np.repeat(np.arange(len(leaks)), [len(leak) - 1 for leak in leaks])
    order = np.argsort(steps, kind="stable")
    taken = np.bincount(owners[order][np.cumsum(steps[order]) <= room], minlength=len(leaks))
    return tuple(
        int(first + len(leak) - 1 - down)
        for first, leak, down in zip(firsts, leaks, taken, strict=True)
    )
