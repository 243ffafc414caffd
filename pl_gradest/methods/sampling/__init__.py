"""Plain sampling of commuting groups. Start with ``schedule.py``."""
