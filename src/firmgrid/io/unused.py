"""Columns that are kept beside a table's own, and look as if they should count."""

import re
from collections import defaultdict
from collections.abc import Iterable

from firmgrid.io.headings import is_descriptive
from firmgrid.model.columns import FLAG_WORDS, Record, flag_word

_SIGNS = "+-.,$€£<>~ "
_FLAGS = {*FLAG_WORDS, "x", "open", "closed", *"\u2713\u2714\u2717\u2718\u2611\u2610"}
_DATE = re.compile(r"(?:[a-z]{3,9}|fy|q\d)[ -]?(?:19|20)\d\d|(?:fy|[a-z]{3}-)\d\d", re.IGNORECASE)
_NOT_AS_LISTED = re.compile(
    r"\b(retire[ds]?|retiring|mothballed|decommissioned|de-?rated|out of service|not in service"
    r"|unavailable|offline|planned|proposed|candidate|under construction|normally open)\b",
    re.IGNORECASE,
)


def unused_columns(records: Iterable[Record]) -> list[str]:
    """Extra columns that are half numbers, dates or flags, or have a remark such as "retired"."""
    cells: dict[tuple[type[Record], str], set[str]] = defaultdict(set)
    for record in records:
        for heading, cell in record.extra.items():
            cells[type(record), heading].add(cell)
    return [
        heading
        for (kind, heading), own in cells.items()
        if not is_descriptive(heading, kind)
        if 2 * sum(map(_counts, own)) >= len(own) or any(map(_NOT_AS_LISTED.search, own))
    ]


def _counts(cell: str) -> bool:
    is_figure = cell.lstrip(_SIGNS)[:1].isdigit() or bool(_DATE.fullmatch(cell))
    return is_figure or cell in _FLAGS or flag_word(cell) in _FLAGS
