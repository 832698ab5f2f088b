"""The indices of each weather year, from the samples that fell in it."""

import numpy as np

from firmgrid.execution.options import Options
from firmgrid.recorders.batch import Batch
from firmgrid.recorders.kernels.tallying import LNS, LOLP
from firmgrid.recorders.recorder import Recorder
from firmgrid.results.findings import Findings
from firmgrid.results.indices import over_period
from firmgrid.results.study_result import Row
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.tally import Tally
from firmgrid.system.grid import Grid


class WeatherYears(Recorder):
    """The sum `weather` counts each one's samples, by their weights."""

    order = 30

    @classmethod
    def wanted(cls, grid: Grid, options: Options) -> bool:
        return bool(grid.network.weather_years)

    def record(self, batch: Batch, into: Accumulator) -> None:
        calendar, timeline = self.grid.calendar, batch.timeline
        count, year = calendar.weather_years, calendar.weather_year(batch.states.period)
        if timeline is None:
            seen = np.bincount(year, batch.weight, count)
        elif timeline.years:
            seen = np.bincount(calendar.weather_year(timeline.years.first_period), None, count)
        else:
            seen = np.full(count, batch.size / count)
        into.sums["weather"], marks = seen.astype(np.float64), np.eye(count)[year[batch.hit]]
        found, control = (
            marks[:, :, np.newaxis] * batch.harm_of(one, batch.hit)[:, np.newaxis, :2]
            for one in (batch.outcome, batch.control)
        )
        shape = len(marks), 2 * count
        into.tallies["weather"] = batch.tally(
            batch.hit, found.reshape(shape), control.reshape(shape)
        )

    def finalise(self, total: Accumulator, findings: Findings) -> None:
        """One that got no samples has no row."""
        rows: list[Row] = []
        control = self.estimator.control
        # Which year a weighted sample falls in is part of its chance. A mean over the year's own
        # weights would have their noise, which the tally does not show.
        weighted = self.setting.span == "day" or "weights" in total.sums
        for year, label in enumerate(self.grid.network.weather_years):
            if count := round(total.sums["weather"][year]):
                tally = Tally(count, total.tallies["weather"].sums[2 * year : 2 * year + 2])
                known = control.means.by_weather[year] if control else [0.0, 0.0]
                factor = 1
                if weighted:
                    tally, factor = Tally(total.samples, tally.sums), len(total.sums["weather"])
                share = [mean / factor for mean in known]
                found = (self.estimator.loss(tally, index, share) for index in (LOLP, LNS))
                lolp, elns = (one.scaled(factor, one.unit) for one in found)
                lolp = lolp.at_most(1.0)
                rows.append({"weather_year": label, **over_period(lolp, elns, self.hours)})
        findings.breakdowns["weather_years"] = rows
