"""The time of day of each row, from numbered hours or periods, or from its place in its day."""

from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.io.times.labels import (
    BEGINNING,
    ENDING,
    HOURS,
    PERIODS,
    Labels,
    TimeError,
    each,
    not_hourly,
    number_in,
    position_after,
    required,
    role,
    says,
)
from firmgrid.io.times.stamps import (
    DAY_MINUTES,
)
from firmgrid.model.calendar import may_change_clocks

_PERIODS_A_DAY = (24, 48, 72, 96, 144, 288)


def numbered_minutes(column: Labels, named: Mapping[str, Labels], days: Ints | None) -> Ints | None:
    """The start of each numbered hour or period. None if the numbers only count the rows."""
    numbers = required(column, each(column.cells, number_in), "the number of an hour or a period")
    is_hour, restarts = role(column.heading) in HOURS, np.flatnonzero(np.diff(numbers) < 0)
    if days is None and not (
        len(restarts) and 23 <= numbers[restarts[0]] <= (25 if is_hour else 300)
    ):
        steps = np.diff(numbers)
        # Hours that are counted through still show their gaps, and any steps shorter than an hour.
        if is_hour and len(steps) > 1 and 0 < np.median(steps) <= 1 and (steps != 1).any():
            return np.asarray(np.rint(60 * (numbers - numbers[0])), np.int64)
        return None
    if days is not None and not len(restarts) and (days[0] != days[-1] or numbers.max() > 300):
        return minutes_by_position(column, days)  # the numbers run on through the days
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


def minutes_by_position(column: Labels, days: Ints) -> Ints:
    """Where only dates are given, the rows of each day divide it equally."""
    new_day = np.diff(days, prepend=days[0] - 1) != 0
    counts = np.bincount(np.cumsum(new_day))[1:]
    usual = np.median(counts[1:-1]) if len(counts) > 2 else counts.max()
    a_day = next((n for n in _PERIODS_A_DAY if usual <= n * 25 / 24), 0)
    if not a_day or (len(counts) > 2 and usual < a_day * 23 / 24) or usual == 1 < len(counts):
        raise not_hourly(column)
    position = position_after(new_day)
    if len(counts) > 1 and counts[0] < a_day * 23 / 24:  # the first day starts late
        position[: counts[0]] += a_day - counts[0]
    return _by_the_clock(position * (DAY_MINUTES // a_day), days, DAY_MINUTES // a_day)


def _hour_minutes(
    column: Labels, hours: Floats, named: Mapping[str, Labels], days: Ints | None
) -> Ints:
    within = [named[name] for name in named if name in PERIODS | {"minute"}]
    # An hour that fills several rows is divided by another column, or else by position.
    new_hour = np.diff(hours, prepend=-1) != 0
    rows = int(np.median(np.bincount(np.cumsum(new_hour))[1:]))
    past = np.zeros(len(hours))
    if rows > 1 and within:
        part = required(within[0], each(within[0].cells, number_in), "a number")
        if role(within[0].heading) == "minute":
            past = part - part.min()
        else:
            past = (part - part.min()) % rows * 60 / rows
    elif rows > 1:
        past = position_after(new_hour) % rows * 60 / rows
    steps = np.diff(hours)
    length = min(float(np.median(steps[steps > 0])), 1) if (steps > 0).any() else 1
    ending = says(ENDING, column) or hours.max() >= 24 or hours.min() > 0
    ending &= hours.min() > 0 and not (says(BEGINNING, column) and hours.max() < 24)
    minutes = np.rint(60 * (hours - length * ending) + past).astype(np.int64)
    return _by_the_clock(minutes, days, round(60 * length / rows))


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
