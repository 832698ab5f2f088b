"""Expansion planning: alternatives compared on the same states, and the best set of them."""
