"""Compiled proofs of the master LP's optimum. What they cannot prove, they leave to HiGHS."""

LOSS_MW = 1e-6
"""More load than this not served is a loss of load."""
