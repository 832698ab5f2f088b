"""Other tools' formats: one reader for each, and what they share."""
