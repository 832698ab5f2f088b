"""Importance sampling: a mixture of tilted distributions, and how it is fitted."""
