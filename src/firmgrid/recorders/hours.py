"""The risk in each hour of the study period."""

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.execution.options import Options
from firmgrid.recorders.batch import Batch
from firmgrid.recorders.recorder import Recorder
from firmgrid.results.findings import Findings
from firmgrid.results.hours import bounded_hours, differs_by_hour, hour_table, spread_over_hours
from firmgrid.stats.accumulator import Accumulator
from firmgrid.system.grid import Grid

_SUM, _SQUARES, _PLAIN_SUM = range(3)


class Hours(Recorder):
    """The sum `hours` has, for time and MW less the control: sums, squares and plain sums.

    Independent states are counted by kind of period, so that equal hours pool their samples.
    """

    order = 60

    @classmethod
    def wanted(cls, grid: Grid, options: Options) -> bool:
        return differs_by_hour(grid)

    def record(self, batch: Batch, into: Accumulator) -> None:
        grid, hit, timeline = self.grid, batch.hit, batch.timeline
        found, control = (one.row_lns[one.row[hit]] for one in (batch.outcome, batch.control))
        weight, period = batch.weight[hit], batch.states.period[hit]
        plain = np.array([found > 0, found]) * weight
        rest = plain - np.array([control > 0, control]) * weight
        rest *= np.abs(rest) > 1e-9 * np.abs(weight)
        if timeline is None:
            place, places = grid.period_kind[period], int(grid.period_kind.max()) + 1
        else:  # the spells of one sample in one hour are one observation
            places = self.hours * grid.calendar.weather_years
            keys: Ints = batch.sample[hit] * places + grid.calendar.row(period, timeline.start[hit])
            cells, cell = np.unique(keys, return_inverse=True)
            place = cells % places
            rest, plain = _summed(cell, rest), _summed(cell, plain)
        sums = _summed(place, np.vstack([rest, rest**2, plain]), places)
        into.sums["hours"] = sums.reshape(3, 2, places)
        # A checkpoint of an earlier release has samples that are not in these sums.
        into.sums["hours_samples"] = np.array([float(batch.size)])

    def finalise(self, total: Accumulator, findings: Findings) -> None:
        """As for any estimate, the error counts one more event than was seen."""
        if "hours" not in total.sums:
            return
        sums, samples = total.sums["hours"], float(total.sums["hours_samples"][0])
        scatter = np.maximum(sums[_SQUARES] - sums[_SUM] ** 2 / samples, 0.0)
        variance = scatter / (samples * max(samples - 1, 1))
        for row, name in enumerate(("lolp", "elns")):
            squares, size = sums[_SQUARES, row].sum(), np.abs(sums[_SUM, row]).sum()
            event = squares / size / samples if size else findings.indices[name].stderr
            variance[row] += event**2 * (not self.estimator.is_exact)
        mean = sums[_SUM] / samples
        if self.setting.span == "state":
            mean = spread_over_hours(self.grid, mean)
            variance = spread_over_hours(self.grid, variance, power=2)
        value = np.maximum(self._control() + mean, 0.0)
        findings.details["hours"] = hour_table(self.grid, value, stderr=np.sqrt(variance))

    def finalise_enumeration(self, total: Accumulator, findings: Findings, missing: float) -> None:
        """The outages that were left out, of probability `missing`, shed at most the whole load."""
        grid, control = self.grid, self.estimator.control
        rest, _, lower = spread_over_hours(grid, total.sums["hours"])
        weight, load = grid.periods.weight, grid.periods.total_load
        most = np.array([weight * (load > 0), weight * load]).reshape(2, grid.calendar.factors, -1)
        upper = lower + missing * most.sum(axis=1)
        value = np.clip(self._control() + rest, lower, upper)
        if self.estimator.is_exact:
            lower = upper = value
        elif control and control.exact:
            lower = value
        findings.details["hours"] = bounded_hours(grid, value, lower, upper)

    def _control(self) -> Floats | float:
        control = self.estimator.control
        return spread_over_hours(self.grid, control.means.by_kind) if control else 0.0


def _summed(place: Ints, rows: Floats, places: int = 0) -> Floats:
    return np.array([np.bincount(place, row, places) for row in rows], np.float64)
