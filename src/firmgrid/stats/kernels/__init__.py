"""The compiled loop that fills a tally."""

EVENTS, SUM, SQUARES, LEAST, MOST, PLAIN_SUM = range(6)
"""A row of a tally: over the samples that are not zero. `PLAIN_SUM` leaves out the control."""
