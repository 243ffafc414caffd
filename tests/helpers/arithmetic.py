"""Tell whether this machine rounds as another did."""

import hashlib
import math

import numpy as np
import scipy


def arithmetic():
    """A digest of the last digits of the routines that the planner uses."""
    x = np.random.default_rng(0).uniform(0.1, 3, (60, 12))
    results = [
        *(f(x) for f in (np.exp, np.log, np.sin, np.cos, np.cosh, np.sum, np.fft.fft)),
        *(np.vectorize(f)(x) for f in (math.exp, math.log, math.erfc)),
        x**1.3,
        x.T @ x,
        x @ x[0],
        np.linalg.qr(x, "r"),
        scipy.linalg.lstsq(x[:, 1:], x[:, 0])[0],
    ]
    versions = f"{np.__version__} {scipy.__version__}".encode()
    return hashlib.sha256(versions + b"".join(each.tobytes() for each in results)).hexdigest()
