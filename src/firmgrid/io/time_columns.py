"""The time at which each row of an hourly table begins, from the columns that label it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from firmgrid.arrays import Ints
from firmgrid.io.times.dates import days_by_parts, stamped_days
from firmgrid.io.times.labels import (
    BEGINNING,
    ENDING,
    HEADINGS,
    HOURS,
    PERIODS,
    STAMPS,
    UNIVERSAL,
    Labels,
    each,
    mostly,
    not_hourly,
    number_in,
    required,
    role,
    says,
)
from firmgrid.io.times.periods import minutes_by_position, numbered_minutes
from firmgrid.io.times.stamps import (
    DAY_MINUTES,
    Stamp,
    day_number,
    from_serial,
    has_year,
    is_date,
    month_number,
    split,
)
from firmgrid.model.calendar import COMMON_YEAR, Times

HOUR_BEGINNING = "hour_beginning"
TIME_HEADINGS = HEADINGS
_SAVED = re.compile(r"[1-9]\d{3}-\d\d-\d\d \d\d:00")
_LIKE_A_TIME = re.compile(r"\d:\d\d|\d.*\b(19|20)\d\d\b|\b(19|20)\d\d\b.*\d")


@dataclass
class RowTimes:
    """When each row begins, by the local clock."""

    starts: Times
    column: str
    step_minutes: int
    dated: bool
    """Otherwise only the times of day were given, and the first day is 1 January."""
    notes: list[str] = field(default_factory=list)
    as_saved: bool = False
    """Whether `save` could have written them, so that each row is one hour, in that order."""


def holds_times(heading: str, first_cells: Sequence[str]) -> bool:
    """Whether a column may say when its rows are, judged by its heading or its first cells."""
    return role(heading) in TIME_HEADINGS or mostly(first_cells, _looks_like_a_time)


def holds_stamps(first_cells: Sequence[str]) -> bool:
    """Whether these are dates or times, as even numbers such as 2024070118 are."""
    return mostly(first_cells, _is_stamp)


def not_understood(columns: Sequence[Labels], times: RowTimes | None) -> Labels | None:
    """If no dates were found, a column that seems to give them."""

    def seems_dated(column: Labels) -> bool:
        if holds_stamps(column.cells):
            return False
        if role(column.heading) == "month":
            return len(set(column.cells)) > 1 or month_number(column.cells[0]) != 1
        worded = mostly(column.cells, lambda cell: number_in(cell) is None)
        named = role(column.heading) in STAMPS or mostly(column.cells, _looks_like_a_time)
        return worded and named

    return None if times and times.dated else next(filter(seems_dated, columns), None)


def read_times(columns: Sequence[Labels]) -> RowTimes | None:
    """None if the columns give neither dates nor times of day. Raises `TimeError`."""
    if len(columns) == 1 and (saved := _as_saved(columns[0])):
        return saved
    # Of several, the local clock is preferred to UTC, and the start of an interval to its end.
    ranked = sorted(columns, key=lambda c: [says(one, c) for one in (UNIVERSAL, ENDING)])
    stamped = {
        one: _stamps(one) for one in map(_without_serials, ranked) if holds_stamps(one.cells)
    }
    dated = next((one for one, stamps in stamped.items() if _has_dates(stamps)), None)
    timed = next((one for one, stamps in stamped.items() if _has_times(stamps)), None)
    named = {role(one.heading): one for one in reversed(ranked) if one not in stamped}
    notes: list[str] = []
    days = stamped_days(dated, stamped[dated], notes) if dated else days_by_parts(named, notes)
    counters = [one for name, one in named.items() if name in HOURS | PERIODS]
    counters = [
        one for one in reversed(counters) if mostly(one.cells, lambda x: number_in(x) is not None)
    ]
    if timed:
        column, minutes = timed, _minutes(timed, stamped[timed])
    elif counters:
        column = min(counters, key=lambda one: role(one.heading) in PERIODS)
        numbered = numbered_minutes(column, named, days)
        if numbered is None:
            return None
        minutes = numbered
    elif days is not None:
        column = dated or named.get("day") or named.get("dayofyear") or named["month"]
        minutes = minutes_by_position(column, days)
    else:
        return None
    is_dated = days is not None
    if days is None:
        new_day = np.diff(minutes, prepend=minutes[0]) < -DAY_MINUTES // 4
        days = np.cumsum(new_day) + (day_number("1 Jan", True, COMMON_YEAR) or 0)
    elif timed:  # 00:00 may close the day whose date it carries
        closes = (minutes[1:] == 0) & (minutes[:-1] >= DAY_MINUTES - 60) & (np.diff(days) == 0)
        closes &= np.diff(days[1:], append=days[-1] + 1) != 0
        minutes[1:][closes] = DAY_MINUTES
    starts = days * DAY_MINUTES + minutes
    step = _step(column, starts)
    if timed and _marks_ends(timed, stamped[timed], minutes, step, notes):
        starts = starts - step
    return RowTimes(starts.astype("datetime64[m]"), column.heading, step, is_dated, notes)


def _as_saved(column: Labels) -> RowTimes | None:
    if column.heading.startswith(HOUR_BEGINNING) and all(map(_SAVED.fullmatch, column.cells)):
        with suppress(ValueError):
            starts = np.array(column.cells, "datetime64[m]")
            return RowTimes(starts, column.heading, 60, dated=True, as_saved=True)
    return None


def _is_stamp(cell: str) -> bool:
    day, minute = split(cell)
    if minute is None:
        return is_date(day) and (has_year(day) or not re.fullmatch(r"[\d\s-]+", day))
    return not day or is_date(day)


def _looks_like_a_time(cell: str) -> bool:
    return _is_stamp(cell) or bool(_LIKE_A_TIME.search(cell))


def _without_serials(column: Labels) -> Labels:
    first = column.cells[0]
    if role(column.heading) in STAMPS and from_serial(first) != first and not _is_stamp(first):
        return Labels(column.heading, tuple(map(from_serial, column.cells)))
    return column


def _stamps(column: Labels) -> list[Stamp]:
    return each(column.cells, split)


def _has_dates(stamps: Sequence[Stamp]) -> bool:
    return any(is_date(stamp.day) for stamp in stamps[:24])


def _has_times(stamps: Sequence[Stamp]) -> bool:
    """A date that a spreadsheet holds comes with 00:00, which is then no time of day."""
    return any(stamp.minute for stamp in stamps) or not _has_dates(stamps)


def _minutes(column: Labels, stamps: Sequence[Stamp]) -> Ints:
    # A spreadsheet shows midnight as the bare date.
    minutes = [0 if minute is None and is_date(day) else minute for day, minute in stamps]
    return required(column, minutes, "a time").round().astype(np.int64)


def _step(column: Labels, starts: Ints) -> int:
    """The usual number of minutes from one row to the next."""
    if len(starts) == 1:
        return 60
    step = int(np.sort(np.abs(np.diff(starts)))[(len(starts) - 2) // 2])
    if not step or 60 % step:
        raise not_hourly(column)
    return step


def _marks_ends(
    column: Labels, stamps: Sequence[Stamp], minutes: Ints, step: int, notes: list[str]
) -> bool:
    """Whether each time is the end of its row's interval, not the start."""
    if says(BEGINNING, column) or says(ENDING, column):
        return not says(BEGINNING, column)
    whole_days = minutes[0] == step and minutes[-1] % DAY_MINUTES == 0 and len(minutes) > 1
    has_24 = minutes.min() > 0 and any(stamp.minute in (0, DAY_MINUTES) for stamp in stamps)
    if ends := bool(whole_days or has_24):
        notes.append(
            f"The times in the column {column.heading!r} run up to midnight, so each is read as "
            f"the end of its interval; if it is the start, call the column {HOUR_BEGINNING!r}."
        )
    return ends
