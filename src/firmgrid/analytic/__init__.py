"""Methods that need no random numbers: the capacity outage table, and enumeration."""
