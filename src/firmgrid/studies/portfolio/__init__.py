"""Choosing the set of projects of least total cost, by Benders decomposition."""
