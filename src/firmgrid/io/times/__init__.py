"""Dates and times in the columns of a table."""
