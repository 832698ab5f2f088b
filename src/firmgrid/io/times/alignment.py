"""Matching the hours of a further table of profiles with those of the first."""

from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Ints
from firmgrid.model.calendar import Calendar, is_leap_day, written

_LONGEST_YEAR = 8785


class Alignment(NamedTuple):
    """`rows` has the further table's hour for each of the first's; None is row by row."""

    rows: Ints | None
    how: str
    doubtful: bool = False


def align(first: Calendar, other: Calendar) -> Alignment | None:
    """None if there is nothing to say: the times are the same, or they cannot be matched."""
    if first == other:
        return None
    as_long, in_year = len(first) == len(other), (_in_year(first), _in_year(other))
    if not as_long or in_year[0][0] != in_year[1][0]:
        times = (one.times.astype(np.int64) for one in (first, other))
        if (rows := _look_up(*times)) is not None:
            return Alignment(rows, "is matched with the first table of profiles by its times")
        # Another time of day at the start is more likely another time zone than another hour.
        alike = first.hour_of_day[0] == other.hour_of_day[0] and len(other) <= _LONGEST_YEAR
        wanted = in_year[0] - 24 * (is_leap_day(first.times) & ~is_leap_day(other.times).any())
        if alike and (rows := _look_up(wanted, in_year[1])) is not None:
            how = "is of other years than the first table of profiles, and is matched with it"
            return Alignment(rows, f"{how} by month, day and hour")
    if not as_long:
        return None
    row = int(np.argmax(first.times != other.times))
    theirs, ours = written(np.array([other.times[row], first.times[row]]))
    how = (
        f"has {theirs} where the first table of profiles has {ours}; the tables are matched row "
        "by row, and the first gives the dates"
    )
    return Alignment(None, how, doubtful=in_year[0][0] != in_year[1][0] or row > 0)


def _in_year(calendar: Calendar) -> Ints:
    """A number for each month, day and hour, in which 29 February is 24 more than the 28th."""
    day = (calendar.dates - calendar.dates.astype("datetime64[M]")).astype(np.int64)
    return np.asarray((calendar.month * 31 + day) * 24 + calendar.hour_of_day)


def _look_up(wanted: Ints, held: Ints) -> Ints | None:
    """Where each is, if all are. An hour that comes twice in both is matched in turn."""
    order = np.argsort(held, kind="stable")
    place, end = (np.searchsorted(held[order], wanted, side) for side in ("left", "right"))
    again = np.diff(wanted, prepend=wanted[0] - 1) == 0
    return None if (place == end).any() else order[np.minimum(place + again, end - 1)]
