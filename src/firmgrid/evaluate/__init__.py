"""From states to load not served: the master LP, and the evaluators that solve it."""
