"""The types of the arrays that the whole package shares."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Bits = NDArray[np.uint8]
Indices = NDArray[np.uint32]
"""Unsigned, so that Numba need not look for negative ones."""
