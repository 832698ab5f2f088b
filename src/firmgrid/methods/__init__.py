"""Ways to produce weighted states, and to turn their outcomes into a result."""
