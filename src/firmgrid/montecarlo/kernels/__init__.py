"""Random streams for compiled code."""
