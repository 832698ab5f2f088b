"""One state spelled out in MW: the right-hand sides of the master LP."""

from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.flow.grid import Grid
from firmgrid.flow.kernels.states import States


class Snapshot(NamedTuple):
    supply: Floats
    demand: Floats
    in_service: Flags


def snapshot_of(grid: Grid, states: States, state: int = 0) -> Snapshot:
    fleet, period, units = grid.fleet, states.period[state], len(grid.units)
    outages = states.outages[states.first[state] : states.first[state + 1]]
    share = np.ones(len(grid.parts))
    np.minimum.at(share, fleet.outage_part[outages], fleet.outage_leaves[outages])
    available = fleet.unit_mw * share[:units] * grid.periods.output_shapes[period, fleet.unit_shape]
    supply = np.bincount(fleet.unit_bus, available, len(grid.buses)).astype(np.float64)
    return Snapshot(supply, grid.loads(period), share[units:] > 0)


def reference_buses(grid: Grid, in_service: Flags) -> Ints:
    """One bus of each island. Solvers stumble over angles that nothing holds in place."""
    from scipy import sparse

    ends, buses = (grid.from_bus[in_service], grid.to_bus[in_service]), len(grid.buses)
    links = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(buses, buses))
    islands = sparse.csgraph.connected_components(links, directed=False)[1]
    return np.unique(islands, return_index=True)[1]
