"""The circuits, one PennyLane operation a file."""
