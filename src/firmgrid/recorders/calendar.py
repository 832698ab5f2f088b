"""When load is lost: on how many days, in which months and at which hours of the day."""

import numpy as np

from firmgrid.arrays import Ints
from firmgrid.recorders.batch import Batch
from firmgrid.recorders.kernels.tallying import LNS, LOLP
from firmgrid.recorders.recorder import IN_TIME, Recorder, Setting
from firmgrid.results.findings import Findings
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.system.grid import Grid

_MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_MONTHS = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
]


def month_of(hours: int) -> Ints:
    """The month of each hour of a study period that starts on 1 January."""
    days = _MONTH_DAYS + (np.arange(12) == 1) * (hours == 8784)
    return np.resize(np.repeat(np.arange(12), 24 * days), hours)


def daily_peaks(grid: Grid) -> Ints:
    """The period with the least margin in each day, a row for each year."""
    steps, days = grid.calendar.steps, -(-grid.calendar.steps // 24)
    margin = (grid.ceiling - grid.periods.total_load).reshape(-1, steps)
    padded = np.pad(margin, ((0, 0), (0, 24 * days - steps)), constant_values=np.inf)
    hours = padded.reshape(len(margin), days, 24).argmin(axis=2) + 24 * np.arange(days)
    peaks: Ints = hours + steps * np.arange(len(margin))[:, np.newaxis]
    return peaks


class Calendar(Recorder):
    """The tally `calendar` has hours, then MWh, in each of 12 months and 24 hours of the day."""

    order, spans = 60, IN_TIME

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self._month = month_of(self.hours)
        self._is_peak = np.isin(np.arange(len(self.grid.ceiling)), daily_peaks(self.grid))

    def record(self, batch: Batch, into: Accumulator) -> None:
        timeline = batch.timeline
        assert timeline is not None
        spell = np.flatnonzero((batch.outcome.lns > 0) & (batch.weight != 0))
        sample, hours = batch.sample[spell], batch.weight[spell] * self.hours
        hour, window = timeline.start[spell].astype(np.int64), timeline.window[spell]
        at_peak = hours * self._is_peak[batch.states.period[spell]]
        into.tallies["days"] = batch.tally_samples(batch.by_column(sample, 0, at_peak, 1))
        new_day = np.diff(window * self.hours + hour // 24, prepend=-1) != 0
        days = batch.by_column(sample, 0, timeline.window_weight[window] * new_day, 1)
        into.tallies["loss_days"] = batch.tally_samples(days)
        amounts = (hours, hours * batch.outcome.lns[spell])
        month = self._month[hour]
        of_day = hour % 24
        columns = [
            batch.by_column(sample, place, amount, places)
            for amount in amounts
            for place, places in ((month, 12), (of_day, 24))
        ]
        into.tallies["calendar"] = batch.tally_samples(np.hstack(columns))
        by_both = [np.bincount(24 * month + of_day, amount, 12 * 24) for amount in amounts]
        into.sums["month_and_hour"] = np.array(by_both, np.float64).reshape(2, 12, 24)

    def finalise(self, total: Accumulator, findings: Findings) -> None:
        import pandas as pd

        tally, hours, share = total.tallies["calendar"], self.hours, self.estimator.unseen_share
        longer = self.estimator.bound_factor
        days = {
            key: total.tallies[name].estimate(
                0, 0.0, -(-hours // 24), "d", share, bound_factor=longer
            )
            for key, name in (("lole_days", "days"), ("loss_days", "loss_days"))
            if name in total.tallies  # a checkpoint of format 1 has no `loss_days`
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
            {"month": name, **risk(row)} for row, name in enumerate(_MONTHS)
        ]
        findings.breakdowns["hours_of_day"] = [
            {"hour": hour, **risk(12 + hour)} for hour in range(24)
        ]
        lole, eens = total.sums["month_and_hour"].reshape(2, -1) / total.samples
        month, hour = np.divmod(np.arange(12 * 24), 24)
        findings.details["month_and_hour"] = pd.DataFrame(
            {"month": month + 1, "hour": hour, "lole": lole, "eens": eens}
        )
