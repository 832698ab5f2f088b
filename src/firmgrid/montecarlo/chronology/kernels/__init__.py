"""The compiled loops of sequential simulation."""
