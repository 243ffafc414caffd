"""The numbers that define a circuit, and the proof that they keep the guarantee for every state."""
