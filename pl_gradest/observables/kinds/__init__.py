"""One file for each kind of involution. ``involution.py`` has the interface that they share."""
