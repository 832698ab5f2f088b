"""Expected energy and cost of each unit, loaded in merit order on the copper plate."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from firmgrid.analytic.outage_table import Cluster, convolve, nothing_out
from firmgrid.analytic.sparse_table import SparseTables
from firmgrid.arrays import Floats, Ints
from firmgrid.errors import InputError
from firmgrid.system.merit_order import merit_order
from firmgrid.system.numbering import floats, ints

if TYPE_CHECKING:
    from firmgrid.analytic.copper_plate import CopperPlate

_MOST_COMMON_MODES = 10


def unserved_after_each(plate: "CopperPlate") -> Floats:
    """The mean load left in MW before any unit is loaded, and after each in merit order."""
    grid, clusters = plate.grid, plate.clusters
    groups = [cluster for cluster in clusters if cluster.common]
    if len(groups) > _MOST_COMMON_MODES:
        raise InputError(
            f"convolution finds production for up to {_MOST_COMMON_MODES} common modes of "
            "generators: use the sequential method"
        )
    (periods, weights), order = grid.distinct_periods, merit_order(grid).tolist()
    left = np.zeros(len(order) + 1)
    for struck in itertools.product([False, True], repeat=len(groups)):
        chances = [group.common.probability for group in groups if group.common]
        chance = math.prod(p if hit else 1 - p for p, hit in zip(chances, struck, strict=True))
        out = {unit for group in itertools.compress(groups, struck) for unit in group.units}
        running = [unit for unit in order if unit not in out]
        loaded = np.cumsum([0, *(unit not in out for unit in order)])
        for season in plate.seasons(periods):
            for chosen, empty in plate.sparse_tables(periods, season, ()):
                unserved = _load_in_turn(plate, running, periods[chosen], empty)
                left += chance * np.array([weights[chosen] @ mw for mw in unserved])[loaded]
    return left


def _load_in_turn(
    plate: "CopperPlate", units: Sequence[int], periods: Ints, hourly: SparseTables
) -> Iterator[Floats]:
    """The mean load left in each period of a season, at first and after each unit.

    Until the capacity loaded passes the load, that is linear in the mean outage and needs no table.
    """
    grid, fleet, step_mw = plate.grid, plate.grid.fleet, plate.plate.step_mw
    own = {
        grid.outages.part[process.modes[0].outages[0]]: process
        for cluster in plate.clusters
        for process in cluster.members
    }
    is_hourly = {unit for cluster in plate.hourly for unit in cluster.units}
    shapes, lost = grid.periods.output_shapes[periods].T.copy(), plate.lost(periods[0])
    table, margin, mean_out = nothing_out(), -grid.periods.total_load[periods], np.zeros(1)
    for_table: list[Cluster] = []
    for_hourly: list[Cluster] = []
    yield -margin
    for unit in units:
        margin = margin + fleet.unit_mw[unit] * shapes[fleet.unit_shape[unit]]
        if process := own.get(unit):
            outages = ints(mode.outages[0] for mode in process.modes)
            steps = plate.steps_lost(periods, outages) if unit in is_hourly else lost[outages]
            mean_out = mean_out + steps @ floats(m.probability * step_mw for m in process.modes)
            (for_hourly if unit in is_hourly else for_table).append(Cluster((unit,), (process,)))
        short, passed = mean_out - margin, np.flatnonzero(margin > 0)
        if len(passed):
            table, hourly = convolve(table, for_table, lost), hourly.add(for_hourly)
            for_table, for_hourly = [], []
            chance, moment = hourly.take(passed).above(table[0], margin[passed] + 1e-9)
            short[passed] = moment - chance * margin[passed]
        yield short
