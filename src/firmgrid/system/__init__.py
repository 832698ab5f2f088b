"""The network as arrays: its periods, its failure processes and batches of its states."""
