"""Composite power-system adequacy."""
