"""What a study found, and its files."""
