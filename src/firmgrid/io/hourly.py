"""From the rows of a table of profiles to whole hours, in weather years of equal length."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.io.time_columns import RowTimes
from firmgrid.model.calendar import Calendar, Times, is_leap_day, may_change_clocks, written


@dataclass
class Hours:
    """Series by the hour. `row` is where in the table each hour starts, counting from 0."""

    series: dict[str, Floats]
    row: Ints
    year: Ints
    """The number of each hour's weather year."""
    times: Times | None = None
    notes: list[str] = field(default_factory=list)

    def take(self, chosen: Ints) -> "Hours":
        series = {name: values[chosen] for name, values in self.series.items()}
        times = None if self.times is None else self.times[chosen]
        return Hours(series, self.row[chosen], self.year[chosen], times, self.notes)


def to_hours(series: Mapping[str, Floats], year: Ints, times: RowTimes | None) -> Hours:
    """Put the rows in order, average short steps, and drop leap days that make years unequal."""
    hours = Hours(dict(series), np.arange(len(year)), year)
    if times is None:
        return hours
    hours.times, hours.notes = times.starts, list(times.notes)
    if not times.as_saved:
        hours = _averaged(_in_order(hours, times.starts, times.step_minutes), times.step_minutes)
    return _without_leap_days(hours)


def calendar_of(hours: Hours, dated: bool, years: int) -> Calendar | None:
    """Times of day with no dates need a calendar only if they say more than the rows' order."""
    if hours.times is None:
        return None
    if dated:
        return Calendar(hours.times)
    by_year = hours.times.reshape(years, -1)
    days_in = by_year[:, :1].astype("datetime64[D]") - by_year[0, 0].astype("datetime64[D]")
    calendar = Calendar((by_year - days_in).ravel())
    if not calendar.hour_of_day[0] and not any(calendar.breaks(years)):
        return None
    hours.notes.append(
        f"The profiles have no dates, so their first day is shown as {calendar.dates[0]}."
    )
    return calendar


def _in_order(hours: Hours, times: Times, step: int) -> Hours:
    """Sort rows that are out of order, such as newest first, if they then run on without a break.

    One step back is left alone: it is a year that was cut in two and swapped, or a repeat.
    """
    within = np.diff(hours.year) == 0
    steps = np.diff(times)[within].astype(np.int64)
    if 2 * np.count_nonzero(steps == -step) > len(steps):
        # Reversed, not sorted, so that the two hours of an autumn night stay apart.
        order = np.lexsort((-hours.row, hours.year))
    else:
        order = np.lexsort((times, hours.year))
        back = (steps < 0) & (steps != step - 60)
        sorted_steps = np.diff(times[order])[within].astype(np.int64)
        if (
            np.count_nonzero(back) <= 1
            or np.count_nonzero(sorted_steps != step) > len(steps) / 1000
        ):
            return hours
    hours.notes.append("The rows of the profiles were not in order of time, so they were sorted.")
    return hours.take(order)


def _averaged(hours: Hours, step: int) -> Hours:
    assert hours.times is not None
    times, hour = hours.times, hours.times.astype("datetime64[h]")
    steps = np.diff(times).astype(np.int64)
    same = (hour[1:] == hour[:-1]) & (np.diff(hours.year) == 0) & (steps >= (step == 60))
    # In autumn the clock runs through one hour twice; elsewhere rows of one hour belong together.
    for row in np.flatnonzero((steps < 0) & (hour[1:] == hour[:-1])).tolist():
        same[row] = not (steps[row] == step - 60 and may_change_clocks(hour[row] + 1))
    if not same.any():
        return hours
    first = np.flatnonzero(np.append(True, ~same))
    counts = np.diff(first, append=len(times))
    averaged = hours.take(first)
    for name, values in hours.series.items():
        means = np.add.reduceat(values, first) / counts
        # Rounding must not make a constant vary, or take a share above 1.
        least, most = (bound.reduceat(values, first) for bound in (np.minimum, np.maximum))
        averaged.series[name] = np.clip(means, least, most)
    steps_of = f"{step}-minute steps" if step < 60 else "steps shorter than an hour"
    averaged.notes.append(
        f"The profiles have {steps_of}, which were averaged to hours; shorter peaks are not seen."
    )
    repeated = np.flatnonzero(same & (steps <= 0)) + 1
    short = first[counts < 60 // step]
    for rows, what in ((repeated, "a repeated time"), (short, "a gap")):
        if len(rows):
            averaged.notes.append(
                f"The hour from {written(hour[rows[:1]])[0]} has {what}"
                + f", as do {len(rows) - 1:,} more" * (len(rows) > 1)
                + "; such an hour is the mean of the rows that it has."
            )
    return averaged


def _without_leap_days(hours: Hours) -> Hours:
    assert hours.times is not None
    kept = np.flatnonzero(~is_leap_day(hours.times))
    lengths, without = (set(np.bincount(year).tolist()) for year in (hours.year, hours.year[kept]))
    if len(lengths) == 1 or len(without) != 1:
        return hours
    hours.notes.append("29 February was left out, so that the weather years are equally long.")
    return hours.take(kept)
