"""The steps that Numba's loops apply. ``passes`` and ``gates`` can be imported without Numba."""

LANES = 4
"""The columns that make one vector in the compiled loops. States have a multiple of it."""
