"""Keep a run's plans and counts, so that the same call goes on after an interruption.

Start with ``backend.py``. A run without a checkpoint uses nothing in this folder.
"""
