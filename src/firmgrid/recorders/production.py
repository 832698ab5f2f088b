"""Each unit's energy, starts, stops and cost, in merit order."""

from collections.abc import Sequence

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.execution.options import Options
from firmgrid.model.naming import listed
from firmgrid.recorders.batch import Batch
from firmgrid.recorders.recorder import Recorder
from firmgrid.recorders.years import yearly_mean
from firmgrid.results.findings import Findings
from firmgrid.results.study_result import Row
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.estimate import Estimate
from firmgrid.system.grid import Grid
from firmgrid.system.merit_order import energy_costs, merit_order

NO_CONGESTION = "Production is in merit order on the copper plate: congestion is not included."


def production_rows(grid: Grid, columns: dict[str, Sequence[Estimate]]) -> list[Row]:
    """One row for each unit, in merit order, from columns in the order of the grid's units."""
    return [
        {
            "unit": grid.outages.names[unit],
            "capacity_mw": grid.units[unit].capacity_mw,
            **{name: column[unit] for name, column in columns.items()},
        }
        for unit in merit_order(grid).tolist()
    ]


def production_notes(grid: Grid, *, with_inflow: bool = False) -> list[str]:
    notes, unpriced = [NO_CONGESTION], [g.name for g in grid.generators if g.cost_per_mwh is None]
    if unpriced:
        notes.append(f"These have no cost_per_mwh and run free: {listed(unpriced)}.")
    if grid.network.peaking_units and grid.flow != "copperplate":
        notes.append("It does count the running of four-state units that only the network needs.")
    if grid.stores:
        notes.append("Production leaves out the energy that recharges stores from the grid.")
    if fed := listed(store.name for store in grid.network.storage if store.inflow_mw):
        notes.append(
            f"The inflow of {fed} saves fuel in the hours of highest load that the reservoir's "
            "limits allow. The reliability indices take that water to be kept for shortfalls."
            if with_inflow
            else f"Production leaves out the inflow of {fed}, and so the fuel that it would save."
        )
    return notes


def yearly_production(grid: Grid, duty: Floats) -> Floats:
    """By year: each unit's energy, starts, stops and cost; then the whole cost."""
    prices = np.zeros((len(grid.units), 3))
    prices[:, 0] = energy_costs(grid)
    for index, unit in enumerate(grid.generators):
        prices[index, 1:] = unit.start_cost, unit.stop_cost
    cost = (duty * prices).sum(axis=2, keepdims=True)
    by_unit = np.concatenate([duty, cost], axis=2).reshape(len(duty), -1)
    return np.hstack([by_unit, cost.sum(axis=1)])


class Production(Recorder):
    order, spans = 90, ("year",)

    @classmethod
    def wanted(cls, grid: Grid, options: Options) -> bool:
        return options.production

    def record(self, batch: Batch, into: Accumulator) -> None:
        duty = batch.timeline and batch.timeline.years and batch.timeline.years.duty
        assert isinstance(duty, np.ndarray)
        into.tallies["production"] = batch.tally_samples(yearly_production(self.grid, duty))

    def finalise(self, total: Accumulator, findings: Findings) -> None:
        grid, tally = self.grid, total.tallies["production"]
        a_day = 24 * grid.fleet.unit_mw
        once = np.ones(len(a_day))
        kinds = {
            "energy": ("MWh", a_day),
            "starts": ("starts", once),
            "stops": ("stops", once),
            "cost": ("$", a_day * energy_costs(grid)),
        }
        columns: dict[str, Sequence[Estimate]] = {
            name: [
                yearly_mean(tally, 4 * unit + n, label, event) for unit, event in enumerate(events)
            ]
            for n, (name, (label, events)) in enumerate(kinds.items())
        }
        findings.breakdowns["production"] = production_rows(grid, columns)
        findings.indices["operating_cost"] = yearly_mean(tally, 4 * len(a_day), "$", 0.0)
        findings.notes += production_notes(grid)
