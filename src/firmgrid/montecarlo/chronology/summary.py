"""What only a simulation in time can tell: how often, how long, when, and how years differ."""

import math
from collections.abc import Sequence

import numpy as np

from firmgrid.analytic.production import energy_costs, production_notes, production_rows
from firmgrid.arrays import Floats
from firmgrid.model.resources import Storage
from firmgrid.montecarlo.chronology.ledger import Damage
from firmgrid.montecarlo.chronology.logs import convergence_table, events_table, years_table
from firmgrid.montecarlo.chronology.stores import ACCOUNTS
from firmgrid.recorders.shortfall import Reader, loss_ceilings, ratio_stderr
from firmgrid.results.findings import KW_PER_MW, Findings
from firmgrid.results.study_result import Row
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.stats.tally import SUM, Tally
from firmgrid.system.grid import Grid

MOST_EVENTS = 100_000
_PERCENTILES = (50, 90, 95, 99)
_TAIL = 0.05
_LEAST_BEYOND = 5
"""Years that must lie beyond a percentile for it to be given."""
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


def summarise(findings: Findings, harvest: Accumulator, reader: Reader) -> None:
    grid, tallies = reader.grid, harvest.tallies
    hours, years = grid.network.hours, np.vstack(harvest.logs["years"])
    yearly = {
        "lole": (years[:, 1] * hours, "h"),
        "eens": (years[:, 2] * hours, "MWh"),
        "lolf": (years[:, 3], "events"),
    }
    findings.indices["lole_days"] = tallies["days"].estimate(0, 0.0, hours / 24, "d", reader.reach)
    _add_frequencies(findings, harvest, grid)
    if grid.network.damage_functions:
        _add_damage(findings, harvest, reader)
    lossy = Tally.of(np.sign(years[:, 2:3]), len(years)).estimate(0, 0.0, 1.0, "")
    findings.indices["loss_free_years"] = Estimate(1 - lossy.value, lossy.stderr, "")
    if lossy.value and len(years) * _TAIL >= _LEAST_BEYOND:
        findings.breakdowns["spread"] = [_spread(name, *found) for name, found in yearly.items()]
    _add_calendar(findings, harvest, reader)
    if "production" in tallies:
        _add_production(findings, tallies["production"], grid)
    if "stores" in tallies:
        _add_stores(findings, tallies["stores"], grid)
    findings.details["years"] = years_table(grid, years, yearly)
    findings.details["convergence"] = convergence_table(
        years[:, 4:] * hours, reader.known[:2] * hours
    )
    events = np.vstack(harvest.logs["events"])
    findings.details["events"] = events_table(grid, events[:MOST_EVENTS])
    if len(events) > MOST_EVENTS:
        findings.notes.append(f"The list of events holds only the first {MOST_EVENTS:,}.")


def _mean(tally: Tally, row: int, unit: str, event: float) -> Estimate:
    """`event` is about what one event that was not seen would add to a year."""
    found = tally.estimate(row, 0.0, max(event, tally.sums[row, SUM] / tally.samples), unit)
    return Estimate(found.value, found.stderr, unit)


def _add_production(findings: Findings, tally: Tally, grid: Grid) -> None:
    a_day = 24 * grid.fleet.unit_mw
    once = np.ones(len(a_day))
    kinds = {
        "energy": ("MWh", a_day),
        "starts": ("starts", once),
        "stops": ("stops", once),
        "cost": ("$", a_day * energy_costs(grid)),
    }
    columns: dict[str, Sequence[Estimate]] = {
        name: [_mean(tally, 4 * unit + n, label, event) for unit, event in enumerate(events)]
        for n, (name, (label, events)) in enumerate(kinds.items())
    }
    findings.breakdowns["production"] = production_rows(grid, columns)
    findings.indices["operating_cost"] = _mean(tally, 4 * len(a_day), "$", 0.0)
    findings.notes += production_notes(grid)


def _add_stores(findings: Findings, tally: Tally, grid: Grid) -> None:
    rows: list[Row] = []
    for number, store in enumerate(grid.stores):
        unused: tuple[str, ...] = ("unpaid",) if isinstance(store, Storage) else ()
        unused += ("inflow", "spilled") * (not getattr(store, "inflow_mw", 0))
        unused += ("leaked",) * (not getattr(store, "loss_per_h", 0))
        means = {
            name: _mean(
                tally, len(ACCOUNTS) * number + n, "MWh", store.energy_mwh * (name not in unused)
            )
            for n, name in enumerate(ACCOUNTS)
        }
        rows.append({"name": store.name, **means})
    findings.breakdowns["stores"] = rows
    if unpaid := sum(row["unpaid"].value for row in rows):
        findings.notes.append(
            f"EENS includes {unpaid:.4g} MWh that demand response put off and did not pay back. "
            "Under congestion that can be more than the shedding that it avoided."
        )


def _system_and_buses(findings: Findings, grid: Grid) -> list[dict[str, Estimate]]:
    return [findings.indices, *(findings.bus_indices[bus.name] for bus in grid.buses)]


def _add_frequencies(findings: Findings, harvest: Accumulator, grid: Grid) -> None:
    """LOLF and LOLD."""
    losses, counts, both = (harvest.tallies[x] for x in ("losses", "counts", "counts_and_lolp"))
    hours, can_lose = grid.network.hours, loss_ceilings(grid)[::2]
    for column, found in enumerate(_system_and_buses(findings, grid)):
        lolf = counts.estimate(column, 0.0, hours * can_lose[column], "events", 1 / hours)
        found["lolf"] = lolf
        if lolf.value:
            spreads = losses.variance(2 * column), counts.variance(column), both.variance(column)
            stderr = ratio_stderr(found["lolp"], lolf, spreads, losses.samples)
            found["lold"] = Estimate(found["lole"].value / lolf.value, stderr * hours, "h")


def _add_damage(findings: Findings, harvest: Accumulator, reader: Reader) -> None:
    """EIC and IEAR by the damage functions."""
    grid, hours, damage = reader.grid, reader.grid.network.hours, Damage(reader.grid)
    if damage.unpriced:
        findings.notes.append(
            f"There is no EIC: bus {damage.unpriced[0]} has no interruption cost."
        )
        return
    losses, cost, both = (harvest.tallies[x] for x in ("losses", "damage", "damage_and_elns"))
    length = np.full(len(grid.buses), max(reader.reach * hours, 1))
    loads = loss_ceilings(grid)[3::2]
    dearest = damage.cost(np.arange(len(loads)), length, length * loads) / (length * KW_PER_MW)
    ceilings = np.append(dearest.sum(), dearest)
    for column, found in enumerate(_system_and_buses(findings, grid)):
        hourly = cost.estimate(column, 0.0, ceilings[column], "", reader.reach)
        found["eic"] = hourly.scaled(hours * KW_PER_MW, "$")
        if found["elns"].value:
            spreads = cost.variance(column), losses.variance(2 * column + 1), both.variance(column)
            stderr = ratio_stderr(hourly, found["elns"], spreads, losses.samples)
            found["iear"] = Estimate(hourly.value / found["elns"].value, stderr, "$/kWh")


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
    beyond = _mean(
        Tally.of(np.maximum(ordered - threshold, 0)[:, np.newaxis] / _TAIL, count),
        0,
        unit,
        ordered[-1],
    )
    return row | {
        "cvar95": Estimate(threshold + beyond.value, beyond.stderr, unit),
        "worst": float(ordered[-1]),
    }


def _add_calendar(findings: Findings, harvest: Accumulator, reader: Reader) -> None:
    import pandas as pd

    tally, hours = harvest.tallies["calendar"], reader.grid.network.hours
    peak_mw = float(loss_ceilings(reader.grid)[1])

    def risk(row: int) -> dict[str, Estimate]:
        reach = reader.reach / (1 if row < 12 else 24)
        return {
            "lole": tally.estimate(row, 0.0, hours, "h", reach),
            "eens": tally.estimate(36 + row, 0.0, hours * peak_mw, "MWh", reach),
        }

    findings.breakdowns["months"] = [
        {"month": name, **risk(row)} for row, name in enumerate(_MONTHS)
    ]
    findings.breakdowns["hours_of_day"] = [{"hour": hour, **risk(12 + hour)} for hour in range(24)]
    lole, eens = harvest.sums["month_and_hour"].reshape(2, -1) / harvest.samples
    month, hour = np.divmod(np.arange(12 * 24), 24)
    findings.details["month_and_hour"] = pd.DataFrame(
        {"month": month + 1, "hour": hour, "lole": lole, "eens": eens}
    )
