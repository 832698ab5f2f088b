"""Series with steps of any length, as series of hours."""

import math

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.io import limits
from firmgrid.io.formats.draft import Draft

_ROUNDING = 1e-6


class Timeline:
    """Steps of these lengths in hours. It sets the draft's study period."""

    def __init__(self, durations: Floats, draft: Draft) -> None:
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

    def hourly(self, values: Floats) -> Floats:
        """The mean in each hour, which keeps the energy."""
        if self._whole:
            return np.repeat(values, self._durations.astype(int))
        energy = np.concatenate([[0], np.cumsum(values * self._durations)])
        means = np.diff(np.interp(np.arange(self._hours + 1), self._ends, energy))
        # Rounding error must not make a constant vary, or take a zero below 0.
        return np.asarray(np.clip(means.round(7), values.min(), values.max()))
