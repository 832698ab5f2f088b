"""Expected energy and cost of each unit, loaded in merit order on the copper plate."""

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from firmgrid.analytic.outage_table import Cluster, convolve, mean_above, nothing_out
from firmgrid.arrays import Floats
from firmgrid.errors import InputError
from firmgrid.system.merit_order import merit_order

if TYPE_CHECKING:
    from firmgrid.analytic.copper_plate import CopperPlate

_MOST_COMMON_MODES = 10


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
