"""Columns that are kept beside a table's own, and look as if they should count."""

from collections import defaultdict
from collections.abc import Iterable

from firmgrid.io.headings import is_descriptive
from firmgrid.model.columns import FLAG_WORDS, Record, flag_word

_SIGNS = "+-.,$€£<>~ "
_FLAGS = {*FLAG_WORDS, "x", "open", "closed"}


def unused_columns(records: Iterable[Record]) -> list[str]:
    """The extra columns of one table in which at least half of the cells are numbers or flags."""
    cells: dict[tuple[type[Record], str], set[str]] = defaultdict(set)
    for record in records:
        for heading, cell in record.extra.items():
            cells[type(record), heading].add(cell)
    return [
        heading
        for (kind, heading), own in cells.items()
        if not is_descriptive(heading, kind) and 2 * sum(map(_counts, own)) >= len(own)
    ]


def _counts(cell: str) -> bool:
    return cell.lstrip(_SIGNS)[:1].isdigit() or flag_word(cell) in _FLAGS
