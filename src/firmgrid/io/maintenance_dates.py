"""Planned outages that are given by dates, as hours of the study period."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from firmgrid.errors import InputError, Problem
from firmgrid.io.indirect import IN_UNITS_ROW
from firmgrid.io.origins import Origin
from firmgrid.io.records import Reading
from firmgrid.io.times.stamps import DAY_MINUTES, Stamp, day_number, from_serial, has_year, split
from firmgrid.model.calendar import LEAP_YEAR, Calendar, Times
from firmgrid.model.naming import listed
from firmgrid.model.unit_models import Maintenance

_MINUTE = np.timedelta64(1, "m")
_UNPLACED: dict[str, Any] = {"first_hour": 1, "duration_h": 0}
_A_YEAR = np.timedelta64(366, "D")


class _Dated(NamedTuple):
    """A row of maintenance whose hours are not yet known."""

    at: int
    """Its place in the table."""
    file: str
    row: int
    cells: Mapping[str, Any]
    """`start`, and `end` or `length_h`."""
    headings: Mapping[str, str]

    def problem(self, column: str, cause: str) -> Problem:
        return Problem(cause, self.file, self.row, self.headings.get(column, column))


class DatedOutages:
    """The rows of the maintenance `table` that wait for the calendar, which is read after them."""

    def __init__(self, table: list[Any]) -> None:
        self._table, self._dated = table, list[_Dated]()

    def take(self, reading: Reading, file: str, origins: list[Origin]) -> None:
        """The dates in a table of planned outages or of generators that is about to be added."""
        records: list[Any] = reading.records
        headings = {IN_UNITS_ROW.get(name, name): x for name, x in reading.headings.items()}
        if "start" not in headings:
            return
        for at, (cells, row) in enumerate(zip(reading.indirect, reading.row_numbers, strict=True)):
            place, record = len(self._table), records[at]
            if isinstance(record, Maintenance):
                if isinstance(record.duration_h, int):
                    cells = {"length_h": record.duration_h} | cells
                place, records[at] = place + at, dataclasses.replace(record, **_UNPLACED)
            elif cells := {IN_UNITS_ROW[x]: cells[x] for x in IN_UNITS_ROW if x in cells}:
                self._table.append(Maintenance(record.name, **_UNPLACED))
                origins.append(Origin(file, [row]))
            else:
                continue
            self._dated.append(_Dated(place, file, row, cells, headings))

    def place(self, calendar: Calendar | None, rows: int, years: int) -> list[str]:
        """Set their hours among the `rows` of the profiles, and say how."""
        if not self._dated or rows < years:
            return []
        dates = calendar or Calendar.conventional(rows // years, years)
        return list(_place(self._table, self._dated, dates, years, calendar is not None))


def _place(
    table: list[Any], dated: Sequence[_Dated], calendar: Calendar, years: int, is_real: bool
) -> Iterator[str]:
    """`is_real` if the calendar's year is known."""
    stamps = (_stamp(one, x) for one in dated for x in ("start", "end") if x in one.cells)
    whole_days = not any(stamp.minute for stamp in stamps)
    spans = _spans(dated, whole_days)
    times = calendar.times[: len(calendar) // years].astype("datetime64[m]")
    # An hour counts if the unit is out in any part of it.
    spans[:, 0] = spans[:, 0].astype("datetime64[h]")
    during = [(times >= start) & (times < end) for start, end in spans]
    note = (
        "Planned outages are placed by their dates" + ", the last day included" * whole_days + "."
    )
    if not (is_real and years == 1 and np.any(during)):
        if spans[:, 0].max() - spans[:, 0].min() >= _A_YEAR:
            cause = (
                "is more than a year after the first outage, and the profiles have no dates that "
                "say which year is studied: keep the outages of one year"
            )
            raise InputError(dated[int(spans[:, 0].argmax())].problem("start", cause))
        hours = _in_any_year(times)
        during = [np.isin(hours, _in_any_year(_hours_of(*span))) for span in spans]
        note += " Their year is not that of the profiles, so only the month and the day count."
    yield note
    outside = []
    for one, out in zip(dated, during, strict=True):
        starts = np.flatnonzero(out & ~np.roll(out, 1))
        if len(starts) > 1:
            cause = "falls in the study period more than once: give it the year of the profiles"
            raise InputError(one.problem("start", cause))
        first = int(starts[0]) + 1 if len(starts) else 1
        table[one.at] = dataclasses.replace(table[one.at], first_hour=first, duration_h=out.sum())
        outside += [f"{table[one.at].generator} from {one.cells['start']}"] * (not out.any())
    if outside:
        yield f"These planned outages lie outside the study period: {listed(outside)}."


def _spans(dated: Sequence[_Dated], whole_days: bool) -> Times:
    """The start and the end of each, with day and month in the only order that fits them all."""
    readings, refusals = [], []
    dotted = any("." in str(one.cells.get("start")) for one in dated)
    for day_first in (True,) if dotted else (False, True):
        try:
            readings.append(np.array([_span(one, day_first, whole_days) for one in dated]))
        except InputError as error:
            refusals.append(error)
    if not readings:
        raise max(refusals, key=lambda error: error.problems[0].row or 0)
    for at in np.flatnonzero((readings[0] != readings[-1]).any(axis=1)).tolist():
        cause = "may have the day or the month first: write the year first, as in 2030-04-01"
        raise InputError(dated[at].problem("start", cause))
    return readings[0]


def _span(one: _Dated, day_first: bool, whole_days: bool) -> tuple[np.datetime64, np.datetime64]:
    start = _time(one, "start", day_first)
    if "end" in one.cells or "length_h" not in one.cells:
        end = _time(one, "end", day_first)
        # A spreadsheet keeps a date as its midnight.
        if whole_days or _stamp(one, "end").minute is None:
            end += DAY_MINUTES * _MINUTE
        if end <= start and not has_year(_stamp(one, "end").day):
            end += _A_YEAR - DAY_MINUTES * _MINUTE * (end >= np.datetime64(f"{LEAP_YEAR}-03"))
    else:
        end = start + round(60 * min(one.cells["length_h"], 1e6)) * _MINUTE
    if end < start or (end == start and "end" in one.cells):
        raise InputError(one.problem("end", "is not after the start"))
    return start, end


def _stamp(one: _Dated, column: str) -> Stamp:
    if column not in one.cells:
        raise InputError(one.problem(column, "is blank"))
    return split(from_serial(one.cells[column]))


def _time(one: _Dated, column: str, day_first: bool) -> np.datetime64:
    stamp = _stamp(one, column)
    if (day := day_number(stamp.day, day_first, LEAP_YEAR)) is None:
        cause = f"{one.cells[column]!r} is not a date, such as 2030-04-01"
        raise InputError(one.problem(column, cause))
    return np.datetime64(day * DAY_MINUTES + round(stamp.minute or 0), "m")


def _hours_of(start: np.datetime64, end: np.datetime64) -> Times:
    return np.arange(start, min(end, start + _A_YEAR), 60 * _MINUTE)


def _in_any_year(times: Times) -> Any:
    """A number for the month, the day and the hour."""
    months = times.astype("datetime64[M]")
    hours = (times - months).astype("timedelta64[h]").astype(np.int64)
    return months.astype(np.int64) % 12 * 31 * 24 + hours
