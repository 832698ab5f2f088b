"""Compiled proofs of the master LP's optimum. What they cannot prove, they leave to HiGHS."""
