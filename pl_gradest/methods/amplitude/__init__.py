"""Amplitude estimation of one mean at a time. Start with ``schedule.py``."""
