"""The device ``gradest.emulator``, which holds the system alone in a state vector."""
