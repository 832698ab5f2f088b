"""The table `hours`: the risk in each hour of the study period, in each weather year."""

from typing import TYPE_CHECKING, Any

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.system.grid import Grid

if TYPE_CHECKING:
    import pandas as pd


def differs_by_hour(grid: Grid) -> bool:
    """Whether the grid has a period for each hour, rather than load levels or one for them all."""
    return grid.calendar.has_hours and grid.calendar.steps == grid.network.hours


def spread_over_hours(grid: Grid, by_kind: Floats, power: int = 1) -> Floats:
    """Share out what each kind of period adds to a mean among the hours of that kind.

    The last axis goes by kind, and then by hour. Variances are shared with `power` 2.
    """
    kind, weight = grid.period_kind, grid.periods.weight
    share = weight / np.maximum(np.bincount(kind, weight)[kind], 1e-300)
    parts = by_kind[..., kind] * share**power
    summed: Floats = parts.reshape(*parts.shape[:-1], grid.calendar.factors, -1).sum(axis=-2)
    return summed


def bounded_hours(grid: Grid, value: Floats, lower: Floats, upper: Floats) -> "pd.DataFrame":
    """The table of values that are proven to lie within bounds."""
    stderr = np.maximum(value - lower, upper - value)
    bounds = {"lower": lower, "upper": upper} if stderr.any() else {}
    return hour_table(grid, value, stderr=stderr, **bounds)


def hour_table(grid: Grid, value: Floats, **errors: Floats) -> "pd.DataFrame":
    """Each array has two rows: what each hour adds to the system's LOLP, and to its eLNS."""
    import pandas as pd

    network, years = grid.network, grid.calendar.weather_years
    calendar, hours = network.effective_calendar, network.hours
    columns: dict[str, Any] = {"hour": np.tile(np.arange(1, hours + 1), years)}
    if network.weather_years:
        columns["weather_year"] = np.repeat(np.array(network.weather_years, object), hours)
    if network.calendar:
        columns["timestamp"] = calendar.times.astype("datetime64[s]")
    load = (grid.periods.weight * grid.periods.total_load).reshape(-1, hours * years).sum(axis=0)
    columns |= {"month": calendar.month, "hour_of_day": calendar.hour_of_day}
    columns["load_mw"] = load * hours * years
    scales = {"lolp": hours * years, "elns": hours * years, "lole": hours, "eens": hours}
    for row, (name, scale) in enumerate(scales.items()):
        columns[name] = value[row % 2] * scale
        columns |= {f"{name}_{part}": both[row % 2] * scale for part, both in errors.items()}
    # By chance, a weather year can get more than its share of the samples.
    columns["lolp"] = np.minimum(columns["lolp"], 1.0)
    return pd.DataFrame(columns)
