"""Reference dispatches: what a few typical hours prove, for the states of similar hours to start from.

Pro rata, a large grid overloads dozens of branches in every state, and the same ones each time. A
dispatch that is optimal with every rating lowered has none of those overloads, and keeps a margin
for a state's outages. The hours are chosen by farthest-point clustering of loads and outputs in MW.
A start cannot change an optimum, so none of this needs to be right for a state, or even feasible.
"""

from collections.abc import Callable

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.kernels.dispatcher import References
from firmgrid.system.grid import Grid

RATING_SHARE = 0.7
_HOURS = 32


def find_references(grid: Grid, dispatch: Callable[[int], Floats]) -> References:
    """`dispatch` gives the generation by bus in a period, with ratings at `RATING_SHARE`."""
    hours, nearest = _typical_periods(grid)
    return References.of(np.array([dispatch(period) for period in hours]), nearest)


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
