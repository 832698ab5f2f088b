"""Immutable, validated descriptions of a power system."""
