"""Run circuits on the caller's device, and choose what it can run."""
