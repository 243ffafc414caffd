"""The estimation methods: one file or folder each, listed in ``table.py``."""
