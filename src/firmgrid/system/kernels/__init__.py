"""The arrays that compiled code reads."""

LOSS_MW = 1e-6
"""More load than this not served is a loss of load."""
