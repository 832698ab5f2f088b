"""What a table's look says to a reader: merged cells, hidden rows and subtotals."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import accumulate

from firmgrid.errors import Problem
from firmgrid.io.conversions import Entry
from firmgrid.io.layout import Layout
from firmgrid.io.sheet import Merged, Row, Sheet
from firmgrid.model.naming import listed

_TOTAL = re.compile(r"\b((sub)?totals?|sum)\b", re.IGNORECASE)
_SIZES = ("capacity_mw", "load_mw", "power_mw")
_ROUNDING = 0.01


def unmerge(
    sheet: Sheet, layout: Layout, rows: Sequence[Row], problems: list[Problem]
) -> Iterator[str]:
    """Give each row the cells that it shares with the one above, unless they could be sums."""
    places = (*layout.declared.values(), *layout.indirect.values(), *layout.seasonal.values())
    sizes = {
        place.at
        for place in places
        if place.meaning.field.column.unit in ("MW", "MWh", "A")
        or place.meaning.field.name == "count"
    }
    shared: dict[str, None] = {}
    for number, cells in rows if sheet.grid.typed else ():
        for at, cell in enumerate(cells):
            if not isinstance(cell, Merged):
                continue
            if at in sizes:
                cause = "is merged with the cell above, which may be for each row or for all"
                heading = sheet.headings[at].name
                problems.append(sheet.problem(f"{cause}: give each its own", number, heading))
            cells[at], shared[sheet.headings[at].name] = cell.above, None
    if shared:
        yield f"a merged cell under {listed(map(repr, shared))} holds for each of its rows"


def set_aside(sheet: Sheet, entries: Sequence[Entry]) -> Iterator[str]:
    """Rows may be hidden only by a filter, so they count."""
    if rows := [str(x.row[0]) for x in entries if x.row[0] in sheet.grid.set_aside]:
        yield f"rows that are hidden or struck through count like the others ({listed(rows)})"


def subtotals(
    sheet: Sheet, layout: Layout, entries: Sequence[Entry], problems: list[Problem]
) -> Iterator[str]:
    """Refuse a row such as "Total thermal" if it is the sum of rows next to it, or else name it."""
    column = next((name for name in _SIZES if name in layout.declared), None)
    if column is None or layout.declared[column].heading == column:  # as saved networks have it
        return
    labels = [entry.values.get("name") or entry.values.get("bus") or "" for entry in entries]
    totals = {at: label for at, label in enumerate(labels) if _TOTAL.search(label)}
    sizes = [mw if isinstance(mw := entry.values[column], float) else 0.0 for entry in entries]
    parts, doubtful = [0.0 if at in totals else mw for at, mw in enumerate(sizes)], []
    for at, label in totals.items():
        sums = (*accumulate(reversed(parts[:at])), *accumulate(parts[at:]))
        if sizes[at] and any(math.isclose(mw, sizes[at], rel_tol=_ROUNDING) for mw in sums):
            cause = f"{label!r} is a row of totals: delete it, or rename it if it is really a part"
            problems.append(sheet.problem(cause, entries[at].row[0]))
        else:
            doubtful.append(repr(label))
    if doubtful:
        yield f"{listed(doubtful)} is taken for a part, and not for a row of totals"
