"""Estimates, the running sums that they come from, and their errors."""
