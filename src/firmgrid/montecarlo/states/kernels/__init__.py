"""The compiled loop that draws states."""
