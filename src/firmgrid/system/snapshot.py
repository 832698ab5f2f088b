"""One state spelled out in MW: the right-hand sides of the master LP."""

from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States


class Snapshot(NamedTuple):
    supply: Floats
    demand: Floats
    in_service: Flags
    rating: Floats
    """Of each branch in each direction."""
    stores: Floats
    """The lowest and highest injection of each store's discharge, then of its charge."""


def snapshot_of(grid: Grid, states: States, state: int = 0) -> Snapshot:
    """The state with every store idle."""
    fleet, period, units = grid.fleet, states.period[state], len(grid.units)
    outages = states.outages[states.first[state] : states.first[state + 1]]
    share, shapes = np.ones(len(grid.parts)), grid.periods.output_shapes[period]
    if farms := states.wind.shape[1]:
        share[units - farms : units] = states.wind[state]
    np.minimum.at(share, fleet.outage_part[outages], fleet.remaining_fraction[outages])
    available = fleet.unit_mw * share[:units] * shapes[fleet.unit_shape]
    supply = np.bincount(fleet.unit_bus, available, len(grid.buses)).astype(np.float64)
    if states.discharge.shape[1]:
        np.add.at(supply, fleet.store_bus, states.discharge[state])
    return Snapshot(
        supply=supply,
        demand=grid.loads(period),
        in_service=share[units:] > 0,
        rating=grid.lines.rating * shapes[grid.lines.shape],
        stores=np.zeros((2 * len(grid.stores), 2)),
    )


def reference_buses(grid: Grid, in_service: Flags) -> Ints:
    """One bus of each island. Solvers stumble over angles that nothing holds in place."""
    from scipy import sparse

    lines, buses = grid.lines, len(grid.buses)
    tying = in_service & (lines.susceptance != 0)
    ends = lines.from_bus[tying], lines.to_bus[tying]
    links = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(buses, buses))
    islands = sparse.csgraph.connected_components(links, directed=False)[1]
    return np.unique(islands, return_index=True)[1]


def part_shares(grid: Grid, states: States) -> Floats:
    """By state and part: the share of its capacity that outages leave."""
    size, outages = len(states.period), states.outages[: states.first[-1]]
    state = np.repeat(np.arange(size), np.diff(states.first))
    shares = np.ones((size, len(grid.parts)))
    np.minimum.at(
        shares, (state, grid.fleet.outage_part[outages]), grid.fleet.remaining_fraction[outages]
    )
    return shares
