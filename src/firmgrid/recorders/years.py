"""How whole years differ: the list of them, their spread, and the share with no loss."""

import math
from typing import TYPE_CHECKING

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.recorders.batch import Batch
from firmgrid.recorders.recorder import Recorder
from firmgrid.results.findings import Findings
from firmgrid.results.study_result import Row
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import SUM, Tally
from firmgrid.system.grid import Grid

if TYPE_CHECKING:
    import pandas as pd


_PERCENTILES = (50, 90, 95, 99)
_TAIL = 0.05
_LEAST_BEYOND = 5
"""Years that must lie beyond a percentile for it to be given."""


def yearly_mean(tally: Tally, row: int, unit: str, event: float) -> Estimate:
    """`event` is about what one event that was not seen would add to a year."""
    found = tally.estimate(row, 0.0, max(event, tally.sums[row, SUM] / tally.samples), unit)
    return Estimate(found.value, found.stderr, unit)


class Years(Recorder):
    """The log has each year's kind, LOLP, eLNS and events; then LOLP and eLNS less the control."""

    order, spans = 80, ("year",)

    def record(self, batch: Batch, into: Accumulator) -> None:
        assert batch.timeline is not None
        assert batch.timeline.years is not None
        events, kind = batch.interruptions, batch.timeline.years.first_period // self.hours
        losses = batch.by_sample(batch.hit, batch.harm_of(batch.outcome, batch.hit))
        counts = batch.by_column(events.sample, 0, 1.0 * (events.is_new & (events.column == 0)), 1)
        into.logs["years"] = [np.column_stack([kind, losses[:, :2], counts, batch.harm()[:, :2]])]

    def finalise(self, total: Accumulator, findings: Findings) -> None:
        hours, years = self.hours, np.vstack(total.logs["years"])
        yearly = {
            "lole": (years[:, 1] * hours, "h"),
            "eens": (years[:, 2] * hours, "MWh"),
            "lolf": (years[:, 3], "events"),
        }
        lossy = Tally.of(np.sign(years[:, 2:3]), len(years)).estimate(0, 0.0, 1.0, "")
        findings.years = len(years)
        findings.indices["loss_free_years"] = Estimate(1 - lossy.value, lossy.stderr, "")
        if findings.indices["lolp"].value and len(years) * _TAIL >= _LEAST_BEYOND:
            findings.breakdowns["spread"] = [_spread(name, *x) for name, x in yearly.items()]
        findings.details["years"] = _years_table(self.grid, years, yearly)
        findings.details["convergence"] = _convergence_table(
            years[:, 4:] * hours, self.estimator.known[:2] * hours
        )


def _spread(name: str, values: Floats, unit: str) -> Row:
    """Percentiles, with errors from the order statistics beside them, and the worst 5 %'s mean."""
    ordered, count = np.sort(values), len(values)

    def quantile(share: float) -> float:
        return float(ordered[min(max(math.ceil(share * count) - 1, 0), count - 1)])

    row: dict[str, object] = {"index": name}
    for percent in (p for p in _PERCENTILES if count * (100 - p) >= 100 * _LEAST_BEYOND):
        share = percent / 100
        width = 2 * math.sqrt(share * (1 - share) / count)
        stderr = max(
            (quantile(share + width) - quantile(share - width)) / 4, ordered[-1] / count**1.5
        )
        row[f"p{percent}"] = Estimate(quantile(share), stderr, unit)
    threshold = quantile(1 - _TAIL)
    beyond = yearly_mean(
        Tally.of(np.maximum(ordered - threshold, 0)[:, np.newaxis] / _TAIL, count),
        0,
        unit,
        ordered[-1],
    )
    return row | {
        "cvar95": Estimate(threshold + beyond.value, beyond.stderr, unit),
        "worst": float(ordered[-1]),
    }


def _years_table(
    grid: Grid, years: Floats, yearly: dict[str, tuple[Floats, str]]
) -> "pd.DataFrame":
    import pandas as pd

    table, network = pd.DataFrame({"year": np.arange(1, len(years) + 1)}), grid.network
    factor, weather = np.divmod(years[:, 0].astype(np.int64), grid.calendar.weather_years)
    if network.weather_years:
        table["weather_year"] = np.array(network.weather_years)[weather]
    if network.load_uncertainty:
        table["load_factor"] = np.sort([row.factor for row in network.load_uncertainty])[factor]
    return table.assign(**{name: values for name, (values, _) in yearly.items()})


def _convergence_table(sampled: Floats, known: Floats) -> "pd.DataFrame":
    import pandas as pd

    counts = np.unique(
        np.geomspace(min(10, len(sampled)), len(sampled), 100).round().astype(np.int64)
    )
    sums, squares = ((sampled**power).cumsum(axis=0)[counts - 1].T for power in (1, 2))
    stderr = np.sqrt(
        np.maximum(squares - sums**2 / counts, 0) / (counts * np.maximum(counts - 1, 1))
    )
    mean = sums / counts + known[:, np.newaxis]
    columns = {"lole": mean[0], "lole_stderr": stderr[0], "eens": mean[1], "eens_stderr": stderr[1]}
    return pd.DataFrame({"samples": counts, **columns})
