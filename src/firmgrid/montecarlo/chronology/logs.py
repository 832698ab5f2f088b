"""The logs of a simulation as tables: its years, its convergence and its events."""

from typing import TYPE_CHECKING

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.system.grid import Grid

if TYPE_CHECKING:
    import pandas as pd


def years_table(grid: Grid, years: Floats, yearly: dict[str, tuple[Floats, str]]) -> "pd.DataFrame":
    import pandas as pd

    table, network = pd.DataFrame({"year": np.arange(1, len(years) + 1)}), grid.network
    factor, weather = np.divmod(years[:, 0].astype(np.int64), grid.calendar.weather_years)
    if network.weather_years:
        table["weather_year"] = np.array(network.weather_years)[weather]
    if network.load_uncertainty:
        table["load_factor"] = np.sort([row.factor for row in network.load_uncertainty])[factor]
    return table.assign(**{name: values for name, (values, _) in yearly.items()})


def convergence_table(sampled: Floats, known: Floats) -> "pd.DataFrame":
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


def events_table(grid: Grid, events: Floats) -> "pd.DataFrame":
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
