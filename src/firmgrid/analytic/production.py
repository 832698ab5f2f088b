"""Expected energy and cost of each unit, loaded in merit order on the copper plate."""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from firmgrid.analytic.outage_table import Cluster, convolve, mean_above, nothing_out
from firmgrid.arrays import Floats, Ints
from firmgrid.errors import InputError
from firmgrid.model.naming import listed
from firmgrid.results.study_result import Row
from firmgrid.stats.estimate import Estimate
from firmgrid.system.grid import Grid
from firmgrid.system.numbering import floats

if TYPE_CHECKING:
    from firmgrid.analytic.copper_plate import CopperPlate

_MOST_COMMON_MODES = 10
NO_CONGESTION = "Production is in merit order on the copper plate: congestion is not included."


def energy_costs(grid: Grid) -> Floats:
    """Per MWh, for each unit. Wind, and a generator with no cost, cost nothing."""
    costs = floats((unit.cost_per_mwh for unit in grid.generators), blank=0)
    return np.append(costs, np.zeros(len(grid.farms)))


def merit_order(grid: Grid) -> Ints:
    """Cheapest first, then wind before others and four-state units after them, then by name."""
    peakers, costs = {row.generator for row in grid.network.peaking_units}, energy_costs(grid)

    def place(unit: int) -> tuple[float, int, str]:
        name, is_wind = grid.units[unit].name, unit >= len(grid.generators)
        unpriced_peaker = (
            not is_wind and name in peakers and grid.generators[unit].cost_per_mwh is None
        )
        return (
            math.inf if unpriced_peaker else costs[unit],
            -1 if is_wind else name in peakers,
            name,
        )

    return np.array(sorted(range(len(grid.units)), key=place), np.int64)


def unserved_after_each(plate: "CopperPlate") -> Floats:
    """The mean load left in MW before any unit is loaded, and after each in merit order."""
    grid = plate.grid
    clusters = (*plate.steady, *plate.varying)
    groups = [cluster for cluster in clusters if cluster.common]
    if len(groups) > _MOST_COMMON_MODES:
        raise InputError(
            f"convolution finds production for up to {_MOST_COMMON_MODES} common modes of "
            "generators: use the sequential method"
        )
    own = {
        grid.outages.part[process.modes[0].outages[0]]: [Cluster((), (process,))]
        for cluster in clusters
        for process in cluster.members
    }
    (periods, weights), fleet, order = grid.distinct_periods, grid.fleet, merit_order(grid)
    left = np.zeros(len(order) + 1)
    for struck in itertools.product([False, True], repeat=len(groups)):
        chances = [group.common.probability for group in groups if group.common]
        chance = math.prod(p if hit else 1 - p for p, hit in zip(chances, struck, strict=True))
        out = {unit for group in itertools.compress(groups, struck) for unit in group.units}
        for chosen in plate.by_epoch(periods):
            some, table = periods[chosen], nothing_out()
            lost, margin = plate.lost(some[0]), -grid.periods.total_load[some]
            for position, unit in enumerate((-1, *order.tolist())):
                if unit >= 0 and unit not in out:
                    shape = grid.periods.output_shapes[some, fleet.unit_shape[unit]]
                    margin = margin + fleet.unit_mw[unit] * shape
                    table = convolve(table, own.get(unit, ()), lost)
                short = mean_above(table[0], plate.plate.step_mw, margin)
                left[position] += chance * (weights[chosen] @ short)
    return left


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


def production_notes(grid: Grid) -> list[str]:
    notes, unpriced = [NO_CONGESTION], [g.name for g in grid.generators if g.cost_per_mwh is None]
    if unpriced:
        notes.append(f"These have no cost_per_mwh and run free: {listed(unpriced)}.")
    if grid.stores:
        notes.append("Production leaves out the energy that recharges stores.")
    return notes
