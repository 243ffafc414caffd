"""The gates inside the templates, and the program of steps that they run."""
