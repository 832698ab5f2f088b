"""The bottleneck audit: where a network loses load, and what would relieve it."""
