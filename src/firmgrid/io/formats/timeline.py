"""Series with steps of any length, as series of hours."""

import math
from typing import Any

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.errors import InputError
from firmgrid.io import limits
from firmgrid.io.formats.draft import Draft
from firmgrid.model.calendar import Calendar, local_times

_ROUNDING = 1e-6
_MOST_OVERLAPS = 0.25
"""The share of steps that may run into the next, as one does when the clocks go back."""
UNDATED = "the study period starts at midnight on 1 January"


class Timeline:
    """Steps of these lengths in hours. It sets the draft's study period and its calendar.

    `starts` has the time at which each step begins, or just the first, as dates or ISO texts.
    """

    def __init__(self, durations: Floats, draft: Draft, starts: Any = ()) -> None:
        if not np.all((durations > 0) & (durations <= limits.HOURS)):
            raise draft.error(f"every time step must be above 0 and at most {limits.HOURS:,} h")
        self._durations = durations
        self._ends = np.concatenate([[0], np.cumsum(durations)])
        self._hours = draft.hours = math.floor(self._ends[-1] + _ROUNDING)
        self._whole = bool(np.all(durations % 1 == 0))
        if self._hours > limits.HOURS:
            raise draft.error(limits.exceeded(limits.HOURS, "hours"))
        if not self._hours:
            raise draft.error("covers less than an hour")
        if not self._whole:
            what = "each hour has the mean of its time steps, which hides shorter shortfalls"
            draft.remarks.assumed(what, caveat=True)
        elif durations.max() > 1:
            draft.remarks.assumed("each hour of a longer time step has its values", caveat=True)
        if self._ends[-1] - self._hours > _ROUNDING:
            draft.remarks.dropped("the last hour, which is incomplete", caveat=True)
        if len(starts):
            self._date(starts, draft)

    def hourly(self, values: Floats) -> Floats:
        """The mean in each hour, which keeps the energy."""
        if self._whole:
            return np.repeat(values, self._durations.astype(int))
        energy = np.concatenate([[0], np.cumsum(values * self._durations)])
        means = np.diff(np.interp(np.arange(self._hours + 1), self._ends, energy))
        # Rounding error must not make a constant vary, or take a zero below 0.
        return np.asarray(np.clip(means.round(7), values.min(), values.max()))

    def _date(self, starts: Any, draft: Draft) -> None:
        try:
            times = local_times(starts)
        except InputError:
            draft.remarks.assumed(f"{UNDATED}, as its times cannot be read", caveat=True)
            return
        hours, begins = np.arange(self._hours), self._ends[: len(times)]
        apart = np.diff(times) / np.timedelta64(1, "h")
        if len(times) > 1 and np.mean(apart < np.diff(begins) - 1 / 60) > _MOST_OVERLAPS:
            draft.remarks.assumed(f"{UNDATED}, as its steps outlast their dates", caveat=True)
            return
        step = np.searchsorted(begins, hours + _ROUNDING) - 1
        calendar = Calendar(times[step] + np.rint(60 * (hours - begins[step])).astype("m8[m]"))
        if draft.calendar not in (None, calendar):
            what = "series with different dates are matched row by row, under those of the first"
            draft.remarks.assumed(what, caveat=True)
        draft.calendar = draft.calendar or calendar


def period_starts(year: Floats, month: Floats, day: Floats, period: Floats) -> list[str]:
    """The times of periods that divide each day, counting from 1, as ISO texts."""
    minute = np.rint((period - 1) * 1440 / max(period.max(), 24))
    parts = np.column_stack([year, month, day, minute // 60, minute % 60]).tolist()
    return ["{:04.0f}-{:02.0f}-{:02.0f}T{:02.0f}:{:02.0f}".format(*row) for row in parts]
