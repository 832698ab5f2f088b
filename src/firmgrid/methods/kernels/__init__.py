"""The compiled loops of the methods."""
