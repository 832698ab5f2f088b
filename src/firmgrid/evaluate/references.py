"""Reference dispatches of a few typical hours, for the states of similar hours to start from.

Pro rata, a large grid overloads dozens of branches in every state, and the same ones each time. A
dispatch that is optimal with every rating lowered has none of those overloads, and keeps a margin
for a state's outages. The hours are chosen by farthest-point clustering of loads and outputs in MW.
A start cannot change an optimum, so none of this needs to be right for a state, or even feasible.
"""

import numpy as np

from firmgrid.arrays import Ints
from firmgrid.evaluate.kernels.batch import new_scratch, solve_one
from firmgrid.evaluate.kernels.dispatch import linked
from firmgrid.evaluate.kernels.dispatcher import TOTAL_ONLY, Dispatcher, References
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States

_RATING_SHARES = 0.7, 0.85, 0.95
"""Each starts from the last, and serves what load that one had to shed."""
_LEAST_EFFECT = 3e-3
"""Generators with less effect on an overload are left alone, and not run to a bound for it."""
_HOURS, _MOST_ROUNDS = 32, 20


def find_references(grid: Grid, dispatcher: Dispatcher) -> References:
    """The dispatcher is one for the grid under DC flow, and is of no other use afterwards."""
    (hours, nearest), buses = _typical_periods(grid), len(grid.buses)
    generation, scratch = np.zeros((len(hours), buses)), new_scratch(grid.fleet, grid.lines)
    tableau = dispatcher.tableau.replace(least_effect=_LEAST_EFFECT)
    dispatcher = linked(dispatcher.replace(tableau=tableau, most_rounds=_MOST_ROUNDS))
    for share in _RATING_SHARES:
        rating, topology = grid.lines.rating * share, dispatcher.topology
        topology.forward[:], topology.backward[:] = rating.T
        dispatcher = dispatcher.replace(lines=grid.lines.replace(rating=rating))
        for row, period in enumerate(hours):
            intact = States.intact(np.array([period]))
            solve_one(dispatcher, grid.fleet, grid.periods, intact, 0, scratch, TOTAL_ONLY)
            found = np.nan_to_num(dispatcher.tableau.value[:buses])
            generation[row] = np.clip(found, 0, scratch.supply)
        dispatcher = dispatcher.replace(references=References.of(generation.copy(), nearest))
    return dispatcher.references


def _typical_periods(grid: Grid) -> tuple[list[int], Ints]:
    """Some periods, from that of most load on, and the nearest of them to each period."""
    periods, fleet = grid.periods, grid.fleet
    shapes = (periods.load_shapes, periods.output_shapes)
    mw = (periods.bus_shape, periods.bus_mw), (fleet.unit_shape, fleet.unit_mw)
    points = np.hstack([x * np.bincount(*y, x.shape[1]) for x, y in zip(shapes, mw, strict=True)])
    points = points[:, np.ptp(points, axis=0) > 0].astype(np.float32)
    hours, nearest = [int(periods.total_load.argmax())], np.zeros(len(points), np.int64)
    distance = np.full(len(points), np.inf)
    while True:
        apart = points - points[hours[-1]]
        new = np.einsum("ps,ps->p", apart, apart)
        nearest[new < distance], distance = len(hours) - 1, np.minimum(new, distance)
        if len(hours) == _HOURS or not distance.any():
            return hours, nearest
        hours.append(int(distance.argmax()))
