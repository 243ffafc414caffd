"""Choose the numbers of a circuit and certify them. NumPy and SciPy only, no PennyLane."""
