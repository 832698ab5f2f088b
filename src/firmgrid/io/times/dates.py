"""The date of each row, from one column or from columns of its parts."""

from collections.abc import Mapping, Sequence

import numpy as np

from firmgrid.arrays import Ints
from firmgrid.io.times.labels import (
    Labels,
    each,
    mostly,
    number_in,
    position_after,
    required,
)
from firmgrid.io.times.stamps import (
    Stamp,
    day_number,
    has_year,
    month_number,
)
from firmgrid.model.calendar import COMMON_YEAR, LEAP_YEAR

_NO_YEAR = "The dates of the profiles have no year, so they are shown from {}."


def stamped_days(column: Labels, stamps: Sequence[Stamp], notes: list[str]) -> Ints:
    """Day and month are read in the order that gives valid dates, and then the fewest jumps."""
    texts = _filled_down([stamp.day for stamp in stamps])
    dotted = "." in texts[0]
    readings = [_day_numbers(texts, day_first) for day_first in (dotted, not dotted)]
    fewest = min(readings, key=lambda days: days.count(None))
    required(column, fewest, "a date")
    valid = [np.array(days, np.int64) for days in readings if None not in days]
    jumps = [np.count_nonzero(np.abs(np.diff(days)) > 1) for days in valid]
    days = valid[jumps.index(min(jumps))]
    if len(valid) == 2 and jumps[0] == jumps[1] and (valid[0] != valid[1]).any():
        notes.append(
            f"The date {texts[0]!r} is read as {np.datetime64(int(days[0]), 'D')}; "
            "if day and month are the other way round, write the year first."
        )
    return days if has_year(texts[0]) else _in_nominal_years(days, notes)


def days_by_parts(named: Mapping[str, Labels], notes: list[str]) -> Ints | None:
    """From columns of year, month and day, or of year and day of the year."""

    def whole(column: Labels, what: str, least: int, most: int) -> Ints:
        numbers = each(_filled_down(column.cells), number_in)
        fit = [n if n is not None and least <= n <= most else None for n in numbers]
        return required(column, fit, what).astype(np.int64)

    year, month = named.get("year"), named.get("month")
    day = named.get("day")
    if year and not 1000 <= (number_in(year.cells[0]) or 0) < 9999:
        year = None  # it counts the years of a plan
    years = whole(year, "a year", 1000, 9998) if year else None
    if month and not day and "dayofyear" not in named:
        day = _days_of_whole_months(month)
    if month and day and mostly(day.cells, number_in) and mostly(month.cells, month_number):
        months = required(month, each(_filled_down(month.cells), month_number), "a month")
        in_years = np.full(len(months), LEAP_YEAR) if years is None else years
        parts = zip(in_years, months.astype(int), whole(day, "a day", 1, 366), strict=True)
        texts = ["{}-{}-{}".format(*one) for one in parts]
        dates = required(Labels(day.heading, texts), _day_numbers(texts, False), "a date")
        days = dates.astype(np.int64)
        return _in_nominal_years(days, notes) if years is None else days
    if ordinal := named.get("dayofyear"):
        count = whole(ordinal, "a day of the year", 1, 366)
        if years is None:
            first = LEAP_YEAR if count.max() == 366 else COMMON_YEAR
            years = first + np.cumsum(np.diff(count, prepend=count[0]) < -300)
            notes.append(_NO_YEAR.format(first))
        new_year = (years - 1970).astype("datetime64[Y]").astype("datetime64[D]")
        return np.asarray(new_year.astype(np.int64) + count - 1)
    return None


def _days_of_whole_months(month: Labels) -> Labels | None:
    """Months with no column of days give dates only if each has a row for every hour."""
    months = np.array([x or 0 for x in each(_filled_down(month.cells), month_number)])
    new_month = np.diff(months, prepend=-1) != 0
    days = np.bincount(np.cumsum(new_month))[1:] / 24
    usual = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])[months[new_month]]
    if not ((days == usual) | ((days == 29) & (usual == 28))).all():
        return None
    return Labels(month.heading, [str(x) for x in position_after(new_month) // 24 + 1])


def _filled_down(cells: Sequence[str]) -> list[str]:
    """A date is often written only on the first row of its day."""
    above = ""
    return [above := cell if cell.strip() else above for cell in cells]


def _day_numbers(texts: Sequence[str], day_first: bool) -> list[int | None]:
    return each(texts, lambda text: day_number(text, day_first, LEAP_YEAR))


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
