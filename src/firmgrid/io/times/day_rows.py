"""A table with a row for each day and a column for each hour, as one with a row for each hour."""

import re
from collections.abc import Iterator
from itertools import islice

from firmgrid.errors import Problem
from firmgrid.io.names import Heading
from firmgrid.io.sheet import Row, Sheet
from firmgrid.io.time_columns import holds_times
from firmgrid.io.times.labels import HOURS, PERIODS, role
from firmgrid.io.times.stamps import is_date, split
from firmgrid.io.weather_years import weather_column

_NUMBERED = re.compile(r"(?:h|he|hr|hour|hour[ _]?ending|p|sp|period)?[ _-]?(\d\d?)", re.IGNORECASE)
_COLUMNS_A_DAY = (24, 25, 48, 50, 96, 100)
_FIRST_ROWS = 3


class DayRows(Sheet):
    """Each hour keeps the row number of its day. A blank cell is an hour that is not there."""

    def __init__(self, days: Sheet, labels: list[int], hours: dict[int, str], name: str) -> None:
        self.grid, self.header_row = days.grid, days.header_row
        self._days, self._labels, self._hours = days, labels, hours
        clock = ":" in next(iter(hours.values()))
        own = (Heading("time" if clock else "period"), Heading(name))
        self.headings = [*(days.headings[at] for at in labels), *own]
        others = (x for at, x in enumerate(days.headings) if at not in (*labels, *hours))
        self.unused = [heading.name for heading in others if not heading.blank]

    def rows(self, problems: list[Problem]) -> Iterator[Row]:
        for number, cells in self._days.rows(problems):
            day = [cells[at] for at in self._labels]
            for at, hour in self._hours.items():
                if cells[at].strip():
                    yield number, [*day, hour, cells[at]]


def by_hour(sheet: Sheet, name: str) -> DayRows | None:
    """The table as the one series `name`, if its headings count the hours or periods of a day."""
    hours = {at: hour for at, heading in enumerate(sheet.headings) if (hour := _hour_in(heading))}
    if len(hours) not in _COLUMNS_A_DAY or not _run_on(list(hours.values())):
        return None
    first = [cells for _, cells in islice(sheet.rows([]), _FIRST_ROWS)]
    labels = [
        at
        for at, heading in enumerate(sheet.headings)
        if first and at not in hours and holds_times(heading.name, [cells[at] for cells in first])
    ]
    # Buses can be numbered from 1 to 24 too, but then the rows are hours and not days.
    days = {tuple(split(cells[at]).day for at in labels) for cells in first}
    timed = any(
        role(sheet.headings[at].name) in (HOURS | PERIODS) - {"time"}
        or any(split(cells[at]).minute for cells in first)
        for at in labels
    )
    dated = any(
        role(sheet.headings[at].name) in ("day", "dayofyear") or is_date(split(first[0][at]).day)
        for at in labels
    )
    if timed or not dated or len(days) < len(first):
        return None
    weather = weather_column(sheet)
    return DayRows(sheet, labels + ([] if weather is None else [weather]), hours, name)


def _hour_in(heading: Heading) -> str | None:
    if heading.literal:
        return None
    if numbered := _NUMBERED.fullmatch(heading.name):
        return str(int(numbered[1]))
    day, minute = split(heading.name)
    return None if day or minute is None else "{}:{:02}".format(*divmod(round(minute), 60))


def _run_on(hours: list[str]) -> bool:
    if all(":" in hour for hour in hours):
        return len(set(hours)) == len(hours)
    return hours in ([str(x + first) for x in range(len(hours))] for first in (0, 1))
