"""The compiled loops of the recorders."""
