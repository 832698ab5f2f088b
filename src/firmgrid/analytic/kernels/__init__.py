"""The compiled loops of the capacity outage table."""
