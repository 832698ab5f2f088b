"""What a run was asked for, and where it runs: threads, Dask and checkpoints."""
