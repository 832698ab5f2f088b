"""From states to load not served: the master LP and the evaluator that proves its answers."""
