"""Questions about a network that take more than one assessment to answer."""
