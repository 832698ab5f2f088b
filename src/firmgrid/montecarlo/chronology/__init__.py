"""Sequential simulation: events in continuous time, cut into states for the evaluator."""
