"""Results for people: plots, and the report as one HTML file."""
