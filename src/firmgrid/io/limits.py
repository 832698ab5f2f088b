"""The largest input that is read. Each limit is far above real use, and is checked early."""

FILE_BYTES = 2**30
CASE_BYTES = 2**28
UNPACKED_BYTES = 2**29
ARRAY_BYTES = 2**32
SETTINGS_BYTES = 2**20
ROWS = 2_000_000
COLUMNS = 20_000
CELLS = 100_000_000
SHEET_CELLS = 20_000_000
BUSES = 1_000_000
HOURS = 1_000_000
LINE_CHARACTERS = 2**22


def exceeded(limit: int, things: str) -> str:
    """The message for input past a limit."""
    return f"has more than {limit:,} {things}, which is the limit"
