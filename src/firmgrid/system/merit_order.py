"""The order in which units are loaded."""

import math

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.system.grid import Grid
from firmgrid.system.numbering import floats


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
