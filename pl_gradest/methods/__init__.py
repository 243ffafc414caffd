"""One file for each estimation method: its schedule, its circuits and their size."""
