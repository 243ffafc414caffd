"""Classical shadows in random Pauli bases. Start with ``schedule.py``."""
