"""Gradients of variational circuits: a probe after each trainable gate, closed by the cost."""

from pl_gradest.applications.gradient.transform import gradient

__all__ = ["gradient"]
