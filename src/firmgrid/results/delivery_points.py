"""Indices of the delivery points and of areas, which still tell something where LOLP is near 1."""

import math
from collections.abc import Sequence

import numpy as np

from firmgrid.arrays import Flags, Floats
from firmgrid.results.findings import Findings
from firmgrid.results.indices import over_period
from firmgrid.results.study_result import Row
from firmgrid.stats.estimate import Estimate
from firmgrid.system.grid import Grid

NO_AREA = "(no area)"


def has_delivery_points(grid: Grid) -> bool:
    return int(np.count_nonzero(grid.highest_load)) > 1


def load_shares(grid: Grid) -> Floats:
    """Each bus's share of the sum of the peak loads."""
    shares: Floats = grid.highest_load / grid.highest_load.sum()
    return shares


def areas_of(grid: Grid) -> tuple[list[str], Flags]:
    """The areas and a row of the buses in each; none, unless the buses are in two or more."""
    names, area = np.unique([bus.area or NO_AREA for bus in grid.buses], return_inverse=True)
    count = len(names) * (len(names) > 1)
    return names[:count].tolist(), area == np.arange(count)[:, np.newaxis]


def summed(findings: Findings, grid: Grid, index: str, weights: Floats | Flags) -> Estimate:
    """A weighted sum of an index of the buses, with proven bounds if those have them."""
    chosen = np.flatnonzero(weights).tolist()
    parts = [findings.bus_indices[grid.buses[bus].name][index] for bus in chosen]
    parts = [x.scaled(float(weights[bus]), x.unit) for x, bus in zip(parts, chosen, strict=True)]
    value = math.fsum(part.value for part in parts)
    if any(part.lower is None or part.confidence for part in parts):
        return Estimate(value, 0.0, parts[0].unit)
    lower, upper = math.fsum(x.lower or 0 for x in parts), math.fsum(x.upper or 0 for x in parts)
    return Estimate.bounded(value, lower, upper, parts[0].unit)


def add_system_minutes(findings: Findings, grid: Grid) -> None:
    """EENS as the minutes for which the whole system would be out at its forecast peak."""
    periods = grid.periods
    forecast = (periods.weight * periods.total_load).reshape(grid.calendar.factors, -1).sum(axis=0)
    weight = periods.weight.reshape(grid.calendar.factors, -1).sum(axis=0)
    peak_mw = float((forecast[weight > 0] / weight[weight > 0]).max())
    if peak_mw:
        findings.indices["system_minutes"] = findings.indices["eens"].scaled(60 / peak_mw, "min")


def add_exact(findings: Findings, grid: Grid, area_lolp: Sequence[Estimate]) -> None:
    """For a method that does not sample, whose values and bounds add up over the buses."""
    if has_delivery_points(grid):
        add_system_minutes(findings, grid)
        findings.indices["mean_bus_lole"] = summed(findings, grid, "lole", load_shares(grid))
        elns = [summed(findings, grid, "elns", buses) for buses in areas_of(grid)[1]]
        if elns:
            findings.breakdowns["areas"] = area_rows(grid, area_lolp, elns)


def area_rows(grid: Grid, lolp: Sequence[Estimate], elns: Sequence[Estimate]) -> list[Row]:
    """By falling EENS."""
    names, members = areas_of(grid)
    rows: list[Row] = [
        {
            "area": name,
            "load_mw": float(grid.highest_load[buses].sum()),
            **over_period(time, mw, grid.network.hours),
        }
        for name, buses, time, mw in zip(names, members, lolp, elns, strict=True)
    ]
    return sorted(rows, key=lambda row: -row["eens"].value)
