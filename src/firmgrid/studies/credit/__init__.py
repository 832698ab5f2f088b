"""Capacity credit: what resources are worth in load carried, or in firm capacity replaced."""
