"""One module for each kind of result: what to sum from samples, and what the sums mean."""
