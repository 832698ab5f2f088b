"""Generation adequacy by the capacity outage table: exact, or within proven bounds."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from firmgrid.analytic import frequency
from firmgrid.analytic.component_importance import losses_given_sound
from firmgrid.analytic.copper_plate import DOWN, UP, CopperPlate
from firmgrid.analytic.failure_states import likeliest_failures
from firmgrid.analytic.production import (
    unserved_after_each,
)
from firmgrid.analytic.well_being import exact_unhealthy
from firmgrid.arrays import Floats
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options
from firmgrid.recorders.calendar import daily_peaks
from firmgrid.recorders.criticality import component_rows
from firmgrid.recorders.production import production_notes, production_rows
from firmgrid.recorders.well_being import health_indices
from firmgrid.results.delivery_points import add_exact, areas_of
from firmgrid.results.findings import Findings, add_fixed_costs, name_estimates, weather_rows
from firmgrid.results.hours import bounded_hours, differs_by_hour, spread_over_hours
from firmgrid.stats.estimate import Estimate
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.merit_order import energy_costs, merit_order

if TYPE_CHECKING:
    import pandas as pd

_WORK = 1e9
_ROUNDING = 1e-11


def plate_for_convolution(grid: Grid) -> CopperPlate:
    return CopperPlate(grid, _WORK)


class _Measurer:
    """Takes a measure on the plate and, if that is inexact, with outages rounded both ways.

    Each measure only grows, or only shrinks, as more capacity is out; so those two bound it.
    """

    def __init__(self, plate: CopperPlate) -> None:
        self.plates = [plate] if plate.exact else [plate, plate.rounded(DOWN), plate.rounded(UP)]

    def values(self, measure: Callable[[CopperPlate], Floats | float]) -> Floats:
        """Rows for the value, and for the lower and upper bound."""
        found = np.array([np.atleast_1d(measure(plate)) for plate in self.plates])
        return np.array([found[0], found.min(axis=0), found.max(axis=0)])

    def estimates(self, values: Floats, *units: str) -> list[Estimate]:
        return [
            Estimate(value, 0.0, unit)
            if len(self.plates) == 1
            else Estimate.bounded(value, lower * (1 - _ROUNDING), upper * (1 + _ROUNDING), unit)
            for unit, (value, lower, upper) in zip(
                units * values.shape[1], np.maximum(values, 0).T.tolist(), strict=False
            )
        ]

    def __call__(
        self, measure: Callable[[CopperPlate], Floats | float], *units: str
    ) -> list[Estimate]:
        return self.estimates(self.values(measure), *units)


def _less(first: Floats, second: Floats) -> Floats:
    """The difference of two values with bounds."""
    return first - second[[0, 2, 1]]


def convolve_grid(grid: Grid, options: Options, execution: Execution) -> Findings:
    plate, hours = plate_for_convolution(grid), grid.network.hours
    measure = _Measurer(plate)
    losses = measure(lambda one: one.means.losses, "", "MW")
    quality = measure(CopperPlate.quality, "MW") if options.quality else []
    findings = name_estimates(grid, 0, losses, quality)
    if grid.calendar.has_hours:
        findings.indices["lole_days"] = measure(_days, "d")[0]
    _add_frequency(findings, measure)
    add_fixed_costs(findings, grid)
    areas = areas_of(grid)[1]
    add_exact(
        findings, grid, measure(lambda one: one.chance_of_loss(areas), "") if len(areas) else ()
    )
    if grid.network.weather_years:
        by_weather = measure(lambda one: one.means.by_weather.ravel(), "", "MW")
        findings.breakdowns["weather_years"] = weather_rows(grid, by_weather)
    if options.well_being:
        unhealthy = measure.values(exact_unhealthy)
        risk = measure.values(lambda one: one.means.losses[0])
        both = measure.estimates(np.hstack([unhealthy, _less(unhealthy, risk)]), "")
        findings.indices |= health_indices(both[0], both[1], hours)
    if options.production:
        _add_production(findings, measure)
    if options.critical:
        _add_critical(findings, measure)
    if differs_by_hour(grid):
        by_hour = measure.values(lambda one: spread_over_hours(grid, one.means.by_kind))
        findings.details["hours"] = bounded_hours(grid, *by_hour)
    findings.details["outage_table"] = _outage_table(plate)
    if not plate.exact:
        fine, coarse = plate.plate.step_mw, plate.plate.step_mw * plate.plate.stride.max()
        step = f"{fine:g} MW" + f" ({coarse:g} MW for hourly units)" * bool(coarse > fine)
        findings.notes.append(
            f"No affordable step divides every capacity, so outages are counted in steps of "
            f"{step}. Rounding them down and up gives the proven bounds."
        )
    execution.report(1.0)
    return findings


def _days(plate: CopperPlate) -> float:
    grid, peaks = plate.grid, daily_peaks(plate.grid)
    total = float(grid.periods.weight[peaks] @ plate.above(peaks, plate.margin[peaks] + LOSS_MW))
    return total * (grid.calendar.steps if differs_by_hour(grid) else grid.calendar.days_a_year)


def _add_frequency(findings: Findings, measure: _Measurer) -> None:
    if reason := frequency.obstacle(measure.plates[0]):
        findings.notes.append(f"Convolution gives no LOLF or LOLD here: {reason}.")
        return
    hours = measure.plates[0].grid.network.hours
    events = [frequency.frequency(plate) for plate in measure.plates]
    found = {"lolf": (events, "events")}
    if all(events):
        lole = [plate.means.losses[0] * hours for plate in measure.plates]
        found["lold"] = [float(time / count) for time, count in zip(lole, events, strict=True)], "h"
    for name, (values, unit) in found.items():
        # A frequency need not grow with the outages, so this spread is an error and not a bound.
        findings.indices[name] = Estimate(values[0], max(values) - min(values), unit)


def _add_production(findings: Findings, measure: _Measurer) -> None:
    grid = measure.plates[0].grid
    order, costs = merit_order(grid), energy_costs(grid)
    left = measure.values(unserved_after_each) * grid.network.hours
    energy = _less(left[:, :-1], left[:, 1:])[:, np.argsort(order)]
    # Summed by parts, every term but the last grows with the outages, which keeps the bounds tight.
    rises = np.diff(costs[order], prepend=0.0)
    total = _less(left[:, :-1] @ rises, left[:, -1] * costs.max(initial=0.0))
    columns = {
        "energy": measure.estimates(energy, "MWh"),
        "cost": measure.estimates(energy * costs, "$"),
    }
    findings.breakdowns["production"] = production_rows(grid, dict(columns))
    findings.indices["operating_cost"] = measure.estimates(total[:, np.newaxis], "$")[0]
    findings.notes += production_notes(grid)
    if any(unit.start_cost or unit.stop_cost for unit in grid.generators):
        findings.notes.append("Starts and stops are costed by the sequential method only.")


def _add_critical(findings: Findings, measure: _Measurer) -> None:
    grid = measure.plates[0].grid
    losses = measure.values(lambda plate: losses_given_sound(plate).ravel()).reshape(3, -1, 2)
    sound = np.array([1 - process.probability for process in grid.outages.processes])
    avoided = _less(losses[:, :1], losses[:, 1:]) * sound[:, np.newaxis]
    excess = measure.estimates(avoided.reshape(3, -1), "", "MW")
    findings.breakdowns["components"] = component_rows(grid, excess, findings.indices["eens"].value)
    findings.breakdowns["failure_states"], note = likeliest_failures(grid)
    findings.notes += [note] if note else []


def _outage_table(plate: CopperPlate) -> "pd.DataFrame":
    """For the period with the most capacity: in most networks, the whole fleet's."""
    import pandas as pd

    period, timed = plate.grid.ceiling.argmax(axis=0, keepdims=True), not frequency.obstacle(plate)
    table = next(plate.tables(period, frequency=timed))[1]
    tails = table[:, ::-1].cumsum(axis=1)[:, ::-1]
    out = np.arange(table.shape[1]) * plate.plate.step_mw
    columns = {
        "out_mw": out.round(9),
        "available_mw": (plate.grid.ceiling[period] - out).round(9),
        "probability": table[0],
        "cumulative_probability": np.minimum(tails[0], 1.0),
    }
    if timed:
        columns["cumulative_frequency"] = (
            np.maximum(tails[1], 0.0) * (out > 0) * plate.grid.network.hours
        )
    return pd.DataFrame({name: column[table[0] > 0] for name, column in columns.items()})
