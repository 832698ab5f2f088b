"""Drawing independent states."""
