"""The Monte Carlo engine: sample processes, one driver and one stopping rule."""
