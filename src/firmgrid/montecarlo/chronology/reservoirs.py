"""A guess at what long-duration stores hold in each week, from a few whole years.

A look-back that starts with an empty reservoir would have to reach back for months. One that starts
from its usual level is nearly right at once, and random checks of the whole past remove the rest.
"""

from collections import deque

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.execution.options import Options
from firmgrid.model.resources import Storage
from firmgrid.montecarlo.chronology.years import YearSimulator, years_per_chunk
from firmgrid.system.grid import Grid

_LONG_H, _TRIAL_YEARS = 48, 32


def usual_levels(grid: Grid, options: Options) -> dict[Storage, Floats | None]:
    """None for a store that half as much use again, and a day's more, could have emptied."""
    long = [x for x in grid.network.storage if x.energy_mwh > _LONG_H * x.power_mw]
    if not long or not options.evaluator.shortcuts:
        return {}
    simulator = YearSimulator(grid, options, None, 0.0)
    kinds = len(grid.ceiling) // grid.network.hours
    numbers = np.arange(max(_TRIAL_YEARS, 3 * kinds))
    for some in np.array_split(numbers, -(-len(numbers) // years_per_chunk(grid))):
        deque(simulator.simulate(some), 0)
    assert simulator.operator is not None
    levels: dict[Storage, Floats | None] = {}
    for store in long:
        steps, total, least = simulator.operator.seen[:, grid.stores.index(store)].T
        weeks, lowest = np.flatnonzero(steps), least.min()
        usual = np.interp(np.arange(len(steps)), weeks, total[weeks] / steps[weeks])
        levels[store] = usual if lowest > (usual.max() - lowest) / 2 + 24 * store.power_mw else None
    return levels
