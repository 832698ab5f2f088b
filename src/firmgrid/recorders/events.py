"""The list of the losses of load in whole years, with the outages at the start of each."""

from typing import TYPE_CHECKING

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.recorders.batch import Batch
from firmgrid.recorders.recorder import Recorder
from firmgrid.results.findings import Findings
from firmgrid.stats.accumulator import Accumulator
from firmgrid.system.grid import Grid

if TYPE_CHECKING:
    import pandas as pd


MOST_EVENTS = 100_000
_OUTAGES_LOGGED = 12


class Events(Recorder):
    """The log has year, start, hours, MWh, peak MW, the number of outages, and the first few."""

    spans = ("year",)

    def record(self, batch: Batch, into: Accumulator) -> None:
        timeline, events, states = batch.timeline, batch.interruptions, batch.states
        assert timeline is not None
        assert timeline.years is not None
        own = np.flatnonzero(events.column == 0)
        spell, place = events.first_spell[own], np.arange(_OUTAGES_LOGGED)
        first, count = states.first[spell], np.diff(states.first)[spell]
        padded = np.append(states.outages, np.zeros(_OUTAGES_LOGGED, np.int64))
        outages = np.where(place < count[:, np.newaxis], padded[first[:, np.newaxis] + place], -1)
        figures = (x[own] for x in (events.hours, events.energy, events.peak))
        year = timeline.years.number[events.sample[own]]
        start = np.maximum(timeline.start[spell], 0)
        into.logs["events"] = [np.column_stack([year, start, *figures, count, outages])]

    def compact(self, total: Accumulator) -> None:
        events = total.logs["events"]
        while sum(map(len, events[:-1])) > MOST_EVENTS:
            events.pop()

    def finalise(self, total: Accumulator, findings: Findings) -> None:
        events = np.vstack(total.logs["events"])
        table = _events_table(self.grid, events[:MOST_EVENTS])
        findings.details["events"] = _with_dates(table, self.grid, np.vstack(total.logs["years"]))
        if len(events) > MOST_EVENTS:
            findings.notes.append(f"The list of events holds only the first {MOST_EVENTS:,}.")


def _events_table(grid: Grid, events: Floats) -> "pd.DataFrame":
    import pandas as pd

    names = np.array([*grid.outages.names, "filling"], object)
    counts = events[:, 5]
    outages = events[:, 6:]
    described = [
        ",".join(sorted(set(own[:count]))) + ",..." * (count > len(own))
        for count, own in zip(counts.astype(int).tolist(), names[outages.astype(int)], strict=True)
    ]
    table = pd.DataFrame(events[:, 1:5], columns=["start_h", "duration_h", "energy_mwh", "peak_mw"])
    table.insert(0, "year", events[:, 0].astype(np.int64) + 1)
    return table.assign(outages=pd.Series(described, dtype=str))


def _with_dates(events: "pd.DataFrame", grid: Grid, years: Floats) -> "pd.DataFrame":
    """The log of the `years` says in which weather year each of them fell."""
    network, layout = grid.network, grid.calendar
    first_period = years[events["year"].to_numpy() - 1, 0].astype(np.int64) * layout.steps
    start = events["start_h"].to_numpy()
    if network.weather_years:
        labels = np.array(network.weather_years, object)
        events = events.assign(weather_year=labels[layout.weather_year(first_period)])
    if network.calendar:
        past_the_hour = (start % 1 * 3600).astype("timedelta64[s]")
        hour = network.calendar.times[layout.row(first_period, start)]
        events = events.assign(timestamp=hour + past_the_hour)
    return events
