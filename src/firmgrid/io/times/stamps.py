"""Dates and times of day, as spreadsheets, meters and markets write them."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from firmgrid.model.calendar import MONTHS

DAY_MINUTES = 1440
_EPOCH = datetime(1970, 1, 1)
_EXCEL_EPOCH = datetime(1899, 12, 30)
_CLOCK = re.compile(
    r"(?<![\d:+])(\d\d?)(?::(\d\d)(?::(\d\d)(?:[.,]\d+)?)?|(?=\s*[ap]\.?m\b))\s*(?:([ap])\.?m\b)?",
    re.IGNORECASE,
)
# 20240701, 2024070118, 20240701T1800 or 20240701:1810
_COMPACT = re.compile(r"([12]\d{3})([01]\d)([0-3]\d)(?:[T:_ ]?([0-2]\d)(\d\d)?(?:\d\d)?Z?)?")
# 2024-07-01 18, 1.7.2024 18.00 or 01/07/2024 18h00
_BARE_HOUR = re.compile(r"(\d{1,4}[-./]\d\d?[-./]\d{1,4})[T ]+(\d\d?)(?:[.h](\d\d)?(?:\.\d\d)?)?")
_DECIMAL = re.compile(r"\d+(?:[.,]\d*)?")
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_ZONE = re.compile(r"(?<=\d{4}-\d\d-\d\d)(Z|[+-]\d\d:\d\d)\Z")
_FILLERS = {"t", "st", "nd", "rd", "th", "at", "of", "年", "月", "日"}
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
# How a spreadsheet's 24:00 comes out of a cell that holds a time of day.
_MIDNIGHTS = {"1 day, 0:00:00", "1 days 00:00:00", "1900-01-01 00:00:00"}


class Stamp(NamedTuple):
    """What one cell says."""

    day: str
    """The text of its date, if it has one."""
    minute: float | None
    """Its time of day; 24:00 is 1440."""


def split(cell: str) -> Stamp:
    """A cell's date and time. Of a range, its start; an offset from UTC leaves the clock as it is.

    >>> split("7/1/2024 6:30 PM"), split("01.07.2024 23:00 - 02.07.2024 00:00 (CET)")
    (Stamp(day='7/1/2024', minute=1110), Stamp(day='01.07.2024', minute=1380))
    """
    cell = _ZONE.sub("", cell.strip())
    if cell in _MIDNIGHTS:
        return Stamp("", DAY_MINUTES)
    if compact := _COMPACT.fullmatch(cell):
        return Stamp("-".join(compact.groups()[:3]), _minute(compact[4], compact[5]))
    if bare := _BARE_HOUR.fullmatch(cell):
        return Stamp(bare[1], _minute(bare[2], bare[3]))
    # SAS writes 01JUL2024:18:00:00.
    if clock := _CLOCK.search(cell := re.sub(r"(?<=[A-Za-z]\d{4}):", " ", cell)):
        hour = int(clock[1])
        if clock[4] and hour <= 12:
            hour = hour % 12 + 12 * (clock[4].lower() == "p")
        seconds = int(clock[3] or 0)
        minute = 60 * hour + int(clock[2] or 0) + (seconds / 60 if seconds else 0)
        if minute <= DAY_MINUTES + 60 and int(clock[2] or 0) < 60:
            before, after = cell[: clock.start()].strip(), cell[clock.end() :]
            return Stamp(before or (after if is_date(after) else ""), minute)
    return Stamp(cell, None)


def from_serial(cell: str) -> str:
    """A spreadsheet's day number or a Unix time as a timestamp. Any other cell stays as it is."""
    if _DECIMAL.fullmatch(text := cell.strip()):
        number = float(text.replace(",", "."))
        if 18_264 <= number < 73_051:  # 1950 to 2099
            return str(_EXCEL_EPOCH + timedelta(minutes=round(number * DAY_MINUTES)))
        for seconds in (number, number / 1000):
            if 3e8 <= seconds < 4e9 and seconds % 60 == 0:
                return str(_EPOCH + timedelta(seconds=seconds))
    return cell


def is_date(text: str) -> bool:
    """Whether this is a date, in either order of day and month, with or without its year."""
    return any(day_number(text, day_first, 2000) is not None for day_first in (True, False))


def has_year(text: str) -> bool:
    """Whether a date has all three of its parts."""
    return len(_tokens(text)) == 3


@lru_cache(maxsize=2**12)
def day_number(text: str, day_first: bool, year: int) -> int | None:
    """Days since 1970, or None if this is no date. `year` is for a date that has none."""
    tokens = _tokens(text)
    if len(tokens) == 2 and not _DECIMAL.fullmatch(text):
        tokens = [*tokens, str(year)]
    if len(tokens) != 3 or max(map(len, tokens)) > 9:
        return None
    if len(tokens[0]) == 4 and tokens[0].isdecimal():
        years, month, day = tokens
    elif not tokens[1].isdecimal() or (day_first and tokens[0].isdecimal()):
        day, month, years = tokens
    else:
        month, day, years = tokens
    try:
        number = int(years) + (len(years) == 2) * (2000 if int(years) < 69 else 1900)
        found = date(number, month_number(month) or 0, int(day))
    except ValueError:
        return None
    return (found - _EPOCH.date()).days if 1000 <= number < 9999 else None


def month_number(text: str) -> int | None:
    """From 1 to 12, of a number or an English name of three letters or more."""
    text = text.strip().rstrip(".").casefold()
    if text.isdecimal():
        return int(text) if len(text) <= 2 and 1 <= int(text) <= 12 else None
    named = (n for n, name in enumerate(MONTHS, 1) if name.casefold().startswith(text))
    return next(named, None) if len(text) >= 3 else None


def _tokens(text: str) -> Sequence[str]:
    words = _TOKEN.findall(text.casefold())
    return [word for word in words if word not in _FILLERS and not word.startswith(_WEEKDAYS)]


def _minute(hour: str | None, minute: str | None) -> int | None:
    return None if hour is None else 60 * int(hour) + int(minute or 0)
