"""Compiled loops of importance sampling."""
