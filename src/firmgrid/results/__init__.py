"""Estimates, the tallies that they come from, and results on disk."""
