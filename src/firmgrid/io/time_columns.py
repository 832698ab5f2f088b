"""The columns that label the rows of an hourly table, and the time at which each row begins."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.io.diagnostics import shown
from firmgrid.io.names import key
from firmgrid.io.timestamps import (
    DAY_MINUTES,
    Stamp,
    day_number,
    from_serial,
    has_year,
    is_date,
    month_number,
    split,
)
from firmgrid.model.calendar import COMMON_YEAR, LEAP_YEAR, Times, may_change_clocks

HOUR_BEGINNING = "hour_beginning"
_HOURS = {"h", "he", "hb", "hr", "hour", "hours", "hourofday", "hourofyear", "hod", "time"} | {
    *("hourending", "hourend", "hrend", "hrending", "hourbeginning", "hourstarting", "hourstart"),
    *("oprhr", "operatinghour", "tradinghour", "deliveryhour", "stunde", "heure", "hora", "ora"),
}
_PERIODS = {"period", "interval", "halfhour", "sp", "isp", "block", "timeblock"} | {
    *("settlementperiod", "tradingperiod", "tradinginterval", "deliveryinterval", "periodid"),
}
_STAMPS = {"date", "datetime", "snapshot", "time", "timestamp", "datum", "fecha"} | {
    *("settlementdate", "tradingdate", "deliverydate", "operatingdate", "unixtime", "epoch"),
}
_PARTS = {"year", "month", "day", "dayofmonth", "dayofyear", "doy", "minute"}
_OTHERS = {"week", "weekday", "dayofweek", "dst", "dstflag", "index", "step", "t", "timestep"}
TIME_HEADINGS = frozenset(_HOURS | _PERIODS | _STAMPS | _PARTS | _OTHERS | {"unnamed:0"})

_ENDING = re.compile(
    r"\Ahe\Z|end(ing)?(time|date|utc|local|[a-z]{1,2}[sdp]t)?\Z|ending|\Aend|\Ato\Z"
)
_BEGINNING = re.compile(r"\Ahb\Z|begin|start|\Afrom\Z")
_UNIVERSAL = re.compile(r"utc|gmt")
# The repeated hour of autumn is marked in many ways: 2*, 02X, 2B, 2 DST.
_NUMBERED = re.compile(r"(?:HE?|P)?\s*(\d{1,7}(?:[.,]\d+)?)\s*(?:\*|[A-Z]{1,3}|-\s*\d+)?", re.I)
_PERIODS_A_DAY = (24, 48, 72, 96, 144, 288)
_FIRST_ROWS = 24

T = TypeVar("T")


class Labels(NamedTuple):
    """A column that is no profile."""

    heading: str
    cells: Sequence[str]


class TimeError(ValueError):
    """A fault in a column of times. `row` counts the table's rows from 0."""

    def __init__(self, cause: str, column: str, row: int | None = None) -> None:
        super().__init__(cause)
        self.column, self.row = column, row


@dataclass
class RowTimes:
    """When each row begins, by the local clock."""

    starts: Times
    column: str
    step_minutes: int
    dated: bool
    """Otherwise only the times of day were given, and the first day is 1 January."""
    notes: list[str] = field(default_factory=list)


def holds_times(heading: str, first_cells: Sequence[str]) -> bool:
    """Whether a column may say when its rows are, judged by its heading or its first cells."""
    return key(heading) in TIME_HEADINGS or _mostly(first_cells, _is_stamp)


def read_times(columns: Sequence[Labels]) -> RowTimes | None:
    """None if the columns give neither dates nor times of day. Raises `TimeError`."""
    # Of several, the local clock is preferred to UTC, and the start of an interval to its end.
    ranked = sorted(columns, key=lambda c: [_says(one, c) for one in (_UNIVERSAL, _ENDING)])
    stamped = {one: _stamps(one) for one in map(_without_serials, ranked) if _is_stamped(one)}
    dated = next((one for one, stamps in stamped.items() if stamps[0].day), None)
    timed = next((one for one, stamps in stamped.items() if _has_times(stamps)), None)
    named = {key(one.heading): one for one in reversed(ranked) if one not in stamped}
    notes: list[str] = []
    days = _days(dated, stamped[dated], notes) if dated else _days_by_parts(named, notes)
    counters = [one for name, one in named.items() if name in _HOURS | _PERIODS]
    counters = [one for one in reversed(counters) if _mostly(one.cells, _NUMBERED.fullmatch)]
    if timed:
        column, minutes = timed, _minutes(timed, stamped[timed])
    elif counters:
        column = min(counters, key=lambda one: key(one.heading) in _PERIODS)
        numbered = _numbered_minutes(column, named, days)
        if numbered is None:
            return None
        minutes = numbered
    elif days is not None:
        column = dated or next(named[name] for name in named if name.startswith(("day", "doy")))
        minutes = _minutes_by_position(column, days)
    else:
        return None
    is_dated = days is not None
    if days is None:
        new_day = np.diff(minutes, prepend=minutes[0]) < -DAY_MINUTES // 4
        days = np.cumsum(new_day) + (day_number("1 Jan", True, COMMON_YEAR) or 0)
    elif timed and timed is not dated:  # 00:00 may close the day whose date it carries
        closes = (minutes[1:] == 0) & (minutes[:-1] >= DAY_MINUTES - 60) & (np.diff(days) == 0)
        minutes[1:][closes] = DAY_MINUTES
    starts = days * DAY_MINUTES + minutes
    step = _step(column, starts)
    if timed and _marks_ends(timed, minutes, step, notes):
        starts = starts - step
    return RowTimes(starts.astype("datetime64[m]"), column.heading, step, is_dated, notes)


def _says(pattern: re.Pattern[str], column: Labels) -> bool:
    return bool(pattern.search(key(column.heading)))


def _mostly(cells: Sequence[str], test: Callable[[str], object]) -> bool:
    filled = [cell.strip() for cell in cells[:_FIRST_ROWS] if cell.strip()]
    return 2 * sum(bool(test(cell)) for cell in filled) > len(filled)


def _is_stamp(cell: str) -> bool:
    day, minute = split(cell)
    if minute is None:
        return is_date(day) and (has_year(day) or not re.fullmatch(r"[\d\s-]+", day))
    return not day or is_date(day)


def _is_stamped(column: Labels) -> bool:
    return _mostly(column.cells, _is_stamp)


def _without_serials(column: Labels) -> Labels:
    first = column.cells[0]
    if key(column.heading) in _STAMPS and from_serial(first) != first and not _is_stamp(first):
        return Labels(column.heading, tuple(map(from_serial, column.cells)))
    return column


def _stamps(column: Labels) -> list[Stamp]:
    return _each(column.cells, split)


def _each(cells: Sequence[str], read: Callable[[str], T]) -> list[T]:
    known = {cell: read(cell) for cell in set(cells)}
    return [known[cell] for cell in cells]


def _has_times(stamps: Sequence[Stamp]) -> bool:
    """A date that a spreadsheet holds comes with 00:00, which is then no time of day."""
    return any(stamp.minute for stamp in stamps) or not stamps[0].day


def _required(column: Labels, values: Sequence[float | None], what: str) -> Floats:
    if None in values:
        cell = column.cells[row := values.index(None)]
        cause = f"{shown(cell)} is not {what}" if cell.strip() else f"is blank, but needs {what}"
        raise TimeError(cause, column.heading, row)
    return np.array(values, np.float64)


def _minutes(column: Labels, stamps: Sequence[Stamp]) -> Ints:
    # A spreadsheet shows midnight as the bare date.
    minutes = [0 if minute is None and is_date(day) else minute for day, minute in stamps]
    return _required(column, minutes, "a time").astype(np.int64)


def _filled_down(cells: Sequence[str]) -> list[str]:
    """A date is often written only on the first row of its day."""
    above = ""
    return [above := cell if cell.strip() else above for cell in cells]


def _days(column: Labels, stamps: Sequence[Stamp], notes: list[str]) -> Ints:
    """Day and month are read in the order that gives valid dates, and then the fewest jumps."""
    texts = _filled_down([stamp.day for stamp in stamps])
    dotted = "." in texts[0]
    readings = [_day_numbers(texts, day_first) for day_first in (dotted, not dotted)]
    fewest = min(readings, key=lambda days: days.count(None))
    _required(column, fewest, "a date")
    valid = [np.array(days, np.int64) for days in readings if None not in days]
    jumps = [np.count_nonzero(np.abs(np.diff(days)) > 1) for days in valid]
    days = valid[jumps.index(min(jumps))]
    if len(valid) == 2 and jumps[0] == jumps[1] and (valid[0] != valid[1]).any():
        notes.append(
            f"The date {texts[0]!r} is read as {np.datetime64(int(days[0]), 'D')}; "
            "if day and month are the other way round, write the year first."
        )
    return days if has_year(texts[0]) else _in_nominal_years(days, notes)


def _day_numbers(texts: Sequence[str], day_first: bool) -> list[int | None]:
    return _each(texts, lambda text: day_number(text, day_first, LEAP_YEAR))


def _days_by_parts(named: Mapping[str, Labels], notes: list[str]) -> Ints | None:
    """From columns of year, month and day, or of year and day of the year."""

    def whole(column: Labels, what: str, least: int, most: int) -> Ints:
        numbers = _each(_filled_down(column.cells), _number)
        fit = [n if n is not None and least <= n <= most else None for n in numbers]
        return _required(column, fit, what).astype(np.int64)

    year, month = named.get("year"), named.get("month")
    day = named.get("dayofmonth") or named.get("day")
    if year and not 1000 <= (_number(year.cells[0]) or 0) < 9999:
        year = None  # it counts the years of a plan
    years = whole(year, "a year", 1000, 9998) if year else None
    if month and day and _mostly(day.cells, _number) and _mostly(month.cells, month_number):
        months = _required(month, _each(_filled_down(month.cells), month_number), "a month")
        in_years = np.full(len(months), LEAP_YEAR) if years is None else years
        parts = zip(in_years, months.astype(int), whole(day, "a day", 1, 366), strict=True)
        texts = ["{}-{}-{}".format(*one) for one in parts]
        dates = _required(Labels(day.heading, texts), _day_numbers(texts, False), "a date")
        days = dates.astype(np.int64)
        return _in_nominal_years(days, notes) if years is None else days
    if ordinal := named.get("dayofyear") or named.get("doy"):
        count = whole(ordinal, "a day of the year", 1, 366)
        if years is None:
            first = LEAP_YEAR if count.max() == 366 else COMMON_YEAR
            years = first + np.cumsum(np.diff(count, prepend=count[0]) < -300)
            notes.append(_NO_YEAR.format(first))
        new_year = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]")
        return np.asarray(new_year.astype(np.int64) + count - 1)
    return None


_NO_YEAR = "The dates of the profiles have no year, so they are shown from {}."


def _in_nominal_years(days: Ints, notes: list[str]) -> Ints:
    """Dates read as of a leap year, in years that go up at each January and fit any 29 February."""
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    passed = np.cumsum(np.diff(days, prepend=days[0]) < -300)
    leap_days = passed[dates == np.datetime64(f"{LEAP_YEAR}-02-29")]
    first = LEAP_YEAR - int(leap_days[0]) if len(leap_days) else COMMON_YEAR
    notes.append(_NO_YEAR.format(first))
    moved = (months + 12 * (first - LEAP_YEAR + passed)).astype("datetime64[D]") + (dates - months)
    return np.asarray(moved.astype(np.int64))


def _number(cell: str) -> float | None:
    found = _NUMBERED.fullmatch(cell.strip())
    return float(found[1].replace(",", ".")) if found else None


def _numbered_minutes(
    column: Labels, named: Mapping[str, Labels], days: Ints | None
) -> Ints | None:
    """The start of each numbered hour or period. None if the numbers only count the rows."""
    numbers = _required(column, _each(column.cells, _number), "the number of an hour or a period")
    is_hour, restarts = key(column.heading) in _HOURS, np.flatnonzero(np.diff(numbers) < 0)
    if days is None and not (
        len(restarts) and 23 <= numbers[restarts[0]] <= (25 if is_hour else 300)
    ):
        steps = np.diff(numbers)
        # Hours that are counted through still show their gaps, and any steps shorter than an hour.
        if is_hour and len(steps) > 1 and 0 < np.median(steps) <= 1 and (steps != 1).any():
            return np.asarray(np.rint(60 * (numbers - numbers[0])), np.int64)
        return None
    if days is not None and not len(restarts) and (days[0] != days[-1] or numbers.max() > 300):
        return _minutes_by_position(column, days)  # the numbers run on through the days
    if is_hour and numbers.max() >= 100 and not (numbers % 100 >= 60).any():
        numbers = numbers // 100 + numbers % 100 / 60  # 0030 to 2400
    if is_hour and numbers.max() <= 25:
        return _hour_minutes(column, numbers, named, days)
    last = np.median(numbers[restarts]) if len(restarts) else numbers.max()
    from_one = bool(numbers.min() > 0)
    if len(restarts) and not any(abs(last + (not from_one) - n) <= n / 24 for n in _PERIODS_A_DAY):
        if days is None:
            return None
        cause = f"has {last:g} periods a day, but a period must last an hour or 5 to 30 minutes"
        raise TimeError(cause, column.heading)
    a_day = next((n for n in _PERIODS_A_DAY if last <= n * 25 / 24), _PERIODS_A_DAY[-1])
    step = DAY_MINUTES // a_day
    return _by_the_clock(np.rint((numbers - from_one) * step).astype(np.int64), days, step)


def _hour_minutes(
    column: Labels, hours: Floats, named: Mapping[str, Labels], days: Ints | None
) -> Ints:
    within = [named[name] for name in named if name in _PERIODS | {"minute"}]
    # An hour that fills several rows is divided by another column, or else by position.
    new_hour = np.diff(hours, prepend=-1) != 0
    rows = int(np.median(np.bincount(np.cumsum(new_hour))[1:]))
    past = np.zeros(len(hours))
    if rows > 1 and within:
        part = _required(within[0], _each(within[0].cells, _number), "a number")
        if key(within[0].heading) == "minute":
            past = part - part.min()
        else:
            past = (part - part.min()) % rows * 60 / rows
    elif rows > 1:
        past = _position(new_hour) % rows * 60 / rows
    steps = np.diff(hours)
    length = min(float(np.median(steps[steps > 0])), 1) if (steps > 0).any() else 1
    ending = _says(_ENDING, column) or hours.max() >= 24 or hours.min() > 0
    ending &= hours.min() > 0 and not (_says(_BEGINNING, column) and hours.max() < 24)
    minutes = np.rint(60 * (hours - length * ending) + past).astype(np.int64)
    return _by_the_clock(minutes, days, round(60 * length / rows))


def _position(is_first: np.ndarray[tuple[int], np.dtype[np.bool_]]) -> Ints:
    """How many rows each row is below the last one that is marked."""
    rows = np.arange(len(is_first))
    return np.asarray(rows - np.maximum.accumulate(rows * is_first))


def _minutes_by_position(column: Labels, days: Ints) -> Ints:
    """Where only dates are given, the rows of each day divide it equally."""
    new_day = np.diff(days, prepend=days[0] - 1) != 0
    counts = np.bincount(np.cumsum(new_day))[1:]
    usual = np.median(counts[1:-1]) if len(counts) > 2 else counts.max()
    a_day = next((n for n in _PERIODS_A_DAY if usual <= n * 25 / 24), 0)
    if not a_day or (len(counts) > 2 and usual < a_day * 23 / 24) or usual == 1 < len(counts):
        raise _not_hourly(column)
    position = _position(new_day)
    if len(counts) > 1 and counts[0] < a_day * 23 / 24:  # the first day starts late
        position[: counts[0]] += a_day - counts[0]
    return _by_the_clock(position * (DAY_MINUTES // a_day), days, DAY_MINUTES // a_day)


def _by_the_clock(minutes: Ints, days: Ints | None, step: int) -> Ints:
    """Markets number the periods of a day of 23 or 25 hours straight through.

    The clocks are taken to change at 02:00.
    """
    if days is None:
        return minutes
    edges = [0, *(np.flatnonzero(np.diff(days)) + 1).tolist(), len(days)]
    for first, stop in pairwise(edges):
        own, length = minutes[first:stop], (stop - first) * step
        if abs(length - DAY_MINUTES) != 60 or own.max() + step != length:
            continue
        if length > DAY_MINUTES:
            own[:] = np.arange(len(own)) * step
            own[own >= 120] -= 60
        elif stop < len(days) and may_change_clocks(np.datetime64(int(days[first]), "D")):
            own[own >= 120] += 60
    return minutes


def _step(column: Labels, starts: Ints) -> int:
    """The usual number of minutes from one row to the next."""
    if len(starts) == 1:
        return 60
    step = int(np.sort(np.abs(np.diff(starts)))[(len(starts) - 2) // 2])
    if not step or 60 % step:
        raise _not_hourly(column)
    return step


def _not_hourly(column: Labels) -> TimeError:
    first, second = map(shown, column.cells[:2])
    cause = f"must advance one hour a row, or by an equal part of one, but starts {first}, {second}"
    return TimeError(cause, column.heading)


def _marks_ends(column: Labels, minutes: Ints, step: int, notes: list[str]) -> bool:
    """Whether each time is the end of its row's interval, not the start."""
    if _says(_BEGINNING, column) or _says(_ENDING, column):
        return not _says(_BEGINNING, column)
    whole_days = minutes[0] == step and minutes[-1] % DAY_MINUTES == 0 and len(minutes) > 1
    if ends := bool(whole_days or (minutes.max() == DAY_MINUTES and minutes.min() > 0)):
        notes.append(
            f"The times in the column {column.heading!r} run up to midnight, so each is read as "
            f"the end of its interval; if it is the start, call the column {HOUR_BEGINNING!r}."
        )
    return ends
