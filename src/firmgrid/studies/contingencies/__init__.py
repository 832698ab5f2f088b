"""Single and double outages, ranked by their risk."""
