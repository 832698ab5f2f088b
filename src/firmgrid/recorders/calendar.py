"""When load is lost: on how many days, in which months and at which hours of the day."""

import math

import numpy as np

from firmgrid.arrays import Ints
from firmgrid.model.calendar import MONTHS
from firmgrid.recorders.batch import Batch
from firmgrid.recorders.kernels.tallying import LNS, LOLP
from firmgrid.recorders.recorder import IN_TIME, Recorder, Setting
from firmgrid.results.findings import Findings
from firmgrid.results.hours import differs_by_hour
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.system.grid import Grid


def daily_peaks(grid: Grid) -> Ints:
    """The period with the least margin in each day. A single period stands for every day."""
    layout, margin = grid.calendar, grid.ceiling - grid.periods.total_load
    if not differs_by_hour(grid):
        return np.arange(len(margin))
    first, last = layout.day_edges[:-1, np.newaxis], layout.day_edges[1:, np.newaxis] - 1
    rows = np.minimum(first + np.arange((last - first).max() + 1), last)
    margin = margin.reshape(layout.factors, -1)
    peaks = first.T + margin[:, rows].argmin(axis=2)
    return np.ravel(peaks + margin.shape[1] * np.arange(layout.factors)[:, np.newaxis])


class Calendar(Recorder):
    """The tally `calendar` has hours, then MWh, in each of 12 months and 24 hours of the day.

    The names of the sums end in the calendar's digest, so that those which a checkpoint counted by
    another calendar are not added to.
    """

    order, spans = 60, IN_TIME

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._tag = self.grid.calendar.dates.digest(self.grid.calendar.weather_years)
        self._is_peak = np.isin(np.arange(len(self.grid.ceiling)), daily_peaks(self.grid))

    def record(self, batch: Batch, into: Accumulator) -> None:
        timeline = batch.timeline
        assert timeline is not None
        spell = np.flatnonzero((batch.outcome.lns > 0) & (batch.weight != 0))
        sample, hours = batch.sample[spell], batch.weight[spell] * self.hours
        layout, window = self.grid.calendar, timeline.window[spell]
        row = layout.row(batch.states.period[spell], timeline.start[spell])
        at_peak = hours * self._is_peak[batch.states.period[spell]]
        into.tallies["days" + self._tag] = batch.tally_samples(
            batch.by_column(sample, 0, at_peak, 1)
        )
        new_day = np.diff(window * len(layout.day) + layout.day[row], prepend=-1) != 0
        days = batch.by_column(sample, 0, timeline.window_weight[window] * new_day, 1)
        into.tallies["loss_days" + self._tag] = batch.tally_samples(days)
        amounts = (hours, hours * batch.outcome.lns[spell])
        month, of_day = layout.dates.month[row] - 1, layout.dates.hour_of_day[row]
        columns = [
            batch.by_column(sample, place, amount, places)
            for amount in amounts
            for place, places in ((month, 12), (of_day, 24))
        ]
        into.tallies["calendar" + self._tag] = batch.tally_samples(np.hstack(columns))
        by_both = [np.bincount(24 * month + of_day, amount, 12 * 24) for amount in amounts]
        into.sums["month_and_hour" + self._tag] = np.array(by_both, np.float64).reshape(2, 12, 24)

    def finalise(self, total: Accumulator, findings: Findings) -> None:
        import pandas as pd

        tally, hours = total.tallies.get("calendar" + self._tag), self.hours
        if tally is None or tally.samples < total.samples:
            findings.notes.append(
                "The checkpoint's samples were counted by another calendar, so they are left out "
                "of the risk by month, day and hour of the day."
            )
        if tally is None:
            return
        share, longer = self.estimator.unseen_share, self.estimator.bound_factor
        days = {
            key: total.tallies[name + self._tag].estimate(
                0, 0.0, math.ceil(self.grid.calendar.days_a_year), "d", share, bound_factor=longer
            )
            for key, name in (("lole_days", "days"), ("loss_days", "loss_days"))
            if name + self._tag in total.tallies  # a checkpoint of format 1 has no `loss_days`
        }
        if self.grid.stores and "loss_days" in days:  # stores move the loss away from the peak
            days["lole_days"] = days["loss_days"]
        findings.indices |= days
        caps = [hours * self.estimator.cap(total.tallies["losses"], x) for x in (LOLP, LNS)]

        def risk(row: int) -> dict[str, Estimate]:
            own, peak_mw = share / (1 if row < 12 else 24), self.estimator.ceilings[LNS]
            return {
                "lole": tally.estimate(row, 0.0, hours, "h", own, caps[LOLP], longer),
                "eens": tally.estimate(
                    36 + row, 0.0, hours * peak_mw, "MWh", own, caps[LNS], longer
                ),
            }

        findings.breakdowns["months"] = [
            {"month": name, **risk(row)} for row, name in enumerate(MONTHS)
        ]
        findings.breakdowns["hours_of_day"] = [
            {"hour": hour, **risk(12 + hour)} for hour in range(24)
        ]
        lole, eens = total.sums["month_and_hour" + self._tag].reshape(2, -1) / tally.samples
        month, hour = np.divmod(np.arange(12 * 24), 24)
        findings.details["month_and_hour"] = pd.DataFrame(
            {"month": month + 1, "hour": hour, "lole": lole, "eens": eens}
        )
