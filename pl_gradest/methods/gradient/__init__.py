"""Gradient estimation. Pickles of release 0.3.0 look for its schedule under this name."""

from pl_gradest.methods.gradient.schedule import GradientSchedule, with_turning

__all__ = ["GradientSchedule", "with_turning"]
