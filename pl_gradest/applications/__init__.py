"""Further jobs, each a thin layer that turns its input into a problem."""
