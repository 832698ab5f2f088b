"""The date and the time of day of each hour of a network's profiles."""

import hashlib
from collections.abc import Iterator
from datetime import date, datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmgrid.arrays import Ints
from firmgrid.errors import InputError, Problem

Times = NDArray[np.datetime64]

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
COMMON_YEAR, LEAP_YEAR = 2001, 2000
"""The years that stand in where none is given."""
HOUR = np.timedelta64(1, "h")
_BREAKS_NAMED = 5
_BETWEEN_CLOCK_CHANGES = np.timedelta64(60, "D")
_CLOCK_CHANGE_MONTHS = (2, 3, 4, 9, 10, 11)


class Break(NamedTuple):
    """A place where an hour does not follow the one before it."""

    row: int
    """Of the later hour, counting from 0."""
    kind: str
    """`gap`, `repeat`, `step back`, `clock change` or `leap day`."""
    text: str

    @property
    def is_fault(self) -> bool:
        return self.kind not in ("clock change", "leap day")


class Calendar:
    """When each hour of the profiles begins, by the local clock, one weather year after another.

    >>> fiscal = Calendar.starting("2023-07-01 06:00", hours=8784)
    >>> fiscal
    <Calendar of 8784 hours, 2023-07-01 06:00 to 2024-07-01 05:00>
    >>> int(fiscal.month[0]), int(fiscal.hour_of_day[0])
    (7, 6)
    """

    def __init__(self, times: Any) -> None:
        """`times` are dates with times, or ISO texts. A time zone's own clock is kept."""
        self._times = local_times(times).astype("datetime64[h]")
        self._times.flags.writeable = False

    @classmethod
    def starting(cls, start: Any, hours: int) -> "Calendar":
        """Consecutive hours, with no change of the clocks."""
        return cls(local_times([start])[0] + np.arange(hours) * HOUR)

    @classmethod
    def conventional(cls, hours: int, years: int = 1) -> "Calendar":
        """What holds without dates: each study period starts at midnight on 1 January."""
        year, length = (LEAP_YEAR, 8784) if hours == 8784 else (COMMON_YEAR, 8760)
        return cls(np.tile(np.datetime64(f"{year}-01-01T00") + np.arange(hours) % length, years))

    @property
    def times(self) -> Times:
        """The start of each hour."""
        return self._times

    @cached_property
    def dates(self) -> Times:
        """The date of each hour."""
        return _read_only(self._times.astype("datetime64[D]"))

    @cached_property
    def month(self) -> Ints:
        """The month of each hour, from 1 to 12."""
        return _read_only(self._times.astype("datetime64[M]").astype(np.int64) % 12 + 1)

    @cached_property
    def hour_of_day(self) -> Ints:
        """The time at which each hour begins, from 0 to 23."""
        return _read_only(self._times.astype(np.int64) % 24)

    def days(self, years: int = 1) -> Ints:
        """The day of each hour within its weather year, counting from 0. A row for each year."""
        dates = self.dates.reshape(years, -1)
        return np.cumsum(dates != np.hstack([dates[:, :1], dates[:, :-1]]), axis=1)

    def digest(self, years: int = 1) -> str:
        """Of all that can change a result: months, days and times of day. Empty if conventional."""

        def pattern(of: Calendar) -> bytes:
            return np.array([of.month, of.days(years).ravel(), of.hour_of_day], "<i4").tobytes()

        if (own := pattern(self)) == pattern(self.conventional(len(self) // years, years)):
            return ""
        return hashlib.sha256(own).hexdigest()[:16]

    def breaks(self, years: int = 1) -> Iterator[Break]:
        """Each place within a weather year where the next row is not the next hour."""
        rows = np.flatnonzero(np.diff(self._times) != HOUR) + 1
        changed: np.datetime64 | None = None
        for row in rows[rows % (len(self) // years) > 0].tolist():
            before, after = self._times[row - 1 : row + 1]
            settled = changed is None or abs(after - changed) > _BETWEEN_CLOCK_CHANGES
            found = _break_between(row, before, after, settled and may_change_clocks(before + 1))
            changed = after if found.kind == "clock change" else changed
            yield found

    def faults(self, years: int = 1) -> Iterator[Break]:
        """The breaks that neither daylight saving nor a left-out leap day explains."""
        return (one for one in self.breaks(years) if one.is_fault)

    def notes(self, years: int = 1) -> list[str]:
        """What a reader of results should know of the breaks, and of a period of several years."""
        found = list(self.breaks(years))
        faults = [one.text for one in found if one.is_fault]
        changes = [one.text for one in found if one.kind == "clock change"]
        leap_days = ", ".join(one.text for one in found if one.kind == "leap day")
        counted = f"Each row counts as one hour, so the study period has {len(self) // years} h."
        wordings = (
            (faults, f"The hours of the profiles are not consecutive: {{}}. {counted}"),
            (changes, "The timestamps are taken to follow daylight saving: {}."),
            ([leap_days] * bool(leap_days), "The profiles have no 29 February in {}."),
        )
        notes = [wording.format(_some(texts)) for texts, wording in wordings if texts]
        if (length := len(self) // years / 8766) > 1.5:
            notes.append(
                f"The study period is {length:.1f} years long, and LOLE and EENS are its totals. "
                "For yearly figures, give the profiles a column weather_year."
            )
        return notes

    def __len__(self) -> int:
        return len(self._times)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Calendar) and np.array_equal(self._times, other._times)

    def __hash__(self) -> int:
        return hash(self._times.tobytes())

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._times,)

    def __repr__(self) -> str:
        first, last = written(self._times[[0, -1]])
        return f"<Calendar of {len(self)} hours, {first} to {last}>"


def written(times: Times) -> list[str]:
    """Times as text, such as `2024-07-01 18:00`."""
    return [text.replace("T", " ") for text in np.datetime_as_string(times, "m").tolist()]


def local_times(given: Any) -> Times:
    """Times to the nearest minute, each by the clock of its own time zone."""
    given = given.times if isinstance(given, Calendar) else given
    given = getattr(given, "start_time", given)  # of pandas' periods
    try:
        times = np.asarray(given)
        if times.dtype.kind in "OU":
            times = np.array([_without_zone(time) for time in times.tolist()], "datetime64[s]")
    except (TypeError, ValueError):
        times = np.zeros(0)
    if times.dtype.kind != "M" or times.ndim != 1 or not len(times):
        cause = "must be a series of dates with times, such as '2024-07-01 18:00'"
        raise InputError(Problem(cause, "calendar"))
    times = (times.astype("datetime64[s]") + np.timedelta64(30, "s")).astype("datetime64[m]")
    known = (times >= np.datetime64("1000-01-01")) & (times < np.datetime64("9999-12-31"))
    for row in np.flatnonzero(~known).tolist():
        raise InputError(Problem("is blank, or not in the years 1000 to 9999", "calendar", row + 1))
    return np.asarray(times)


def is_leap_day(times: Times) -> NDArray[np.bool_]:
    """Which of these times are on 29 February."""
    months = times.astype("datetime64[M]")
    day = (times.astype("datetime64[D]") - months).astype(np.int64)
    return np.asarray((months.astype(np.int64) % 12 == 1) & (day == 28))


def may_change_clocks(time: np.datetime64) -> bool:
    """Whether this is a night from Friday to Sunday in spring or autumn, when clocks change."""
    moment = time.astype("datetime64[m]").item()
    at_night = moment.hour <= 3 or moment.hour >= 22
    return bool(moment.month in _CLOCK_CHANGE_MONTHS and moment.weekday() >= 4 and at_night)


def _break_between(
    row: int, before: np.datetime64, after: np.datetime64, may_change: bool
) -> Break:
    step = int((after - before) // HOUR)
    previous, first, last, following = written(np.array([before, before + 1, after - 1, after]))
    if step == 2 and may_change:
        return Break(row, "clock change", f"{first} is skipped")
    if step == 0 and may_change:
        return Break(row, "clock change", f"{following} comes twice")
    if step == 25 and is_leap_day(np.array([before + 1, after - 1])).all():
        return Break(row, "leap day", first[:4])
    if step == 2:
        return Break(row, "gap", f"there is a gap of 1 h at {first}")
    if step > 2:
        return Break(row, "gap", f"there is a gap of {step - 1} h from {first} to {last}")
    if step == 0:
        return Break(row, "repeat", f"{following} is repeated")
    return Break(row, "step back", f"time goes back from {previous} to {following}")


def _some(texts: list[str]) -> str:
    more = len(texts) - _BREAKS_NAMED
    return "; ".join(texts[:_BREAKS_NAMED]) + f"; and {more:,} more" * (more > 0)


def _without_zone(time: Any) -> Any:
    if isinstance(time, str):
        return datetime.fromisoformat(time).replace(tzinfo=None)
    if not isinstance(time, date | np.datetime64):
        raise TypeError
    if time != time:  # pandas' NaT, which NumPy does not take
        return None
    return time.replace(tzinfo=None) if isinstance(time, datetime) else time


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array
