"""How finely a budget of work lets outages be counted, and which table each unit goes in."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmgrid.analytic.outage_table import Cluster, clusters_of
from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.model.wind import round_step
from firmgrid.system.grid import Grid
from firmgrid.system.numbering import ints, number_rows

_MOST_CELLS = 2**19
_FINEST_MW = 1e-4
# Work is counted in additions to a cell of a dense table. These are the costs of:
_CALL = 1e4  # one array operation from Python, whatever its size
_SPARSE_CELL = 8  # building a cell of a sparse table
_SPARSE_ADDITION = 0.2  # adding a mode to it, where it is crowded
_LOOKUP = 2  # reading it


class Resolution(NamedTuple):
    steady: list[Cluster]
    seasonal: list[Cluster]
    """Their capacity changes seldom enough for a dense table each time, as with maintenance."""
    hourly: list[Cluster]
    step_mw: float
    stride: int
    """Hourly units lose whole multiples of this many steps."""
    exact: bool
    sparse_cells: int
    """About how many a period's sparse table has."""
    season: Ints
    """A number for each period, equal where the seasonal units have the same capacities."""
    epoch: Ints
    """Likewise for the seasonal and hourly units together."""


def lost_mw(grid: Grid, periods: Ints, outages: Ints) -> Floats:
    """What these outages of units take away, a row for each period."""
    fleet, unit = grid.fleet, grid.fleet.outage_part[outages]
    shapes = grid.periods.output_shapes[np.ix_(periods, fleet.unit_shape[unit])]
    lost: Floats = fleet.unit_mw[unit] * shapes * (1 - fleet.remaining_fraction[outages])
    return lost


class _Part:
    """Some of the fleet's clusters, and what sets the cost of their tables."""

    def __init__(self, grid: Grid, clusters: list[Cluster]) -> None:
        self.grid, self.clusters = grid, clusters
        self.units = ints(unit for cluster in clusters for unit in cluster.units)
        self.outages = np.flatnonzero(np.isin(grid.fleet.outage_part, self.units))

    @cached_property
    def epoch(self) -> Ints:
        shapes = np.unique(self.grid.fleet.unit_shape[self.units])
        return number_rows(self.grid.periods.output_shapes[:, shapes])

    @property
    def epochs(self) -> int:
        return int(self.epoch.max()) + 1

    @cached_property
    def amounts_mw(self) -> Floats:
        """Every amount that one outage can take away."""
        grid, amounts = self.grid, [np.zeros(1)]
        shapes = grid.fleet.unit_shape[grid.fleet.outage_part[self.outages]]
        for shape in np.unique(shapes):
            shares = np.unique(grid.periods.output_shapes[:, shape]) if shape else np.ones(1)
            sizes = np.unique(grid.lost_mw[self.outages[shapes == shape]])
            amounts.append(np.outer(shares, sizes).ravel())
        return np.concatenate(amounts)

    @cached_property
    def mean_mw(self) -> float:
        fleet, shares = self.grid.fleet, self.grid.periods.output_shapes.mean(axis=0)
        return float(fleet.unit_mw[self.units] @ shares[fleet.unit_shape[self.units]])

    @cached_property
    def states(self) -> int:
        """The most amounts that can be out in a period; n like two-state units have n + 1."""
        fleet, states = self.grid.fleet, 1
        alike: Counter[tuple[float, int]] = Counter()
        for one in self.clusters:
            modes = [mode for process in one.processes for mode in process.modes]
            if one.common or modes[1:]:
                states *= math.prod(len(process.modes) + 1 for process in one.processes)
            else:
                alike[self.grid.lost_mw[modes[0].outages[0]], fleet.unit_shape[one.units[0]]] += 1
        return states * math.prod(count + 1 for count in alike.values())


def choose_resolution(grid: Grid, work: float, tiers: int) -> Resolution:
    """Take the cheapest split into seasonal and hourly units, then the finest steps for it.

    Only the hourly units' stride, and not the step of the rest, pays for the number of hours.
    """
    fleet = grid.fleet
    # Tables that grow from the smallest unit up stay short for longest.
    clusters = sorted(clusters_of(grid), key=lambda one: sum(fleet.unit_mw[x] for x in one.units))
    whole = _Part(grid, clusters)
    span_mw = float(fleet.unit_mw[whole.units].sum())
    steady, varying = _split(clusters, fleet.unit_shape > 0)
    cells = min(_MOST_CELLS, work / (len(whole.outages) + 4))
    step_mw, exact = _choose_step(whole.amounts_mw, span_mw, cells)
    if not varying:
        return Resolution(steady, [], [], step_mw, 1, exact, 1, whole.epoch, whole.epoch)

    def per_dense_cell(seasonal: _Part) -> float:
        return len(whole.outages) + seasonal.epochs * (len(seasonal.outages) + 4)

    def per_sparse_cell(hourly: _Part) -> float:
        built = hourly.epochs * (_SPARSE_CELL + _SPARSE_ADDITION * len(hourly.outages))
        return built + _LOOKUP * (2 + tiers) * len(grid.distinct_periods[0])

    def cost(split: Sequence[_Part]) -> float:
        seasonal, hourly = split
        sparse_cells = min(hourly.states, hourly.mean_mw / step_mw + 1)
        dense = per_dense_cell(seasonal) * (span_mw / step_mw + _CALL)
        return dense + per_sparse_cell(hourly) * sparse_cells

    every = _Part(grid, varying)
    splits = (
        [every if len(part) == len(varying) else _Part(grid, part) for part in split]
        for split in _candidates(grid, varying)
    )
    seasonal, hourly = min(splits, key=cost)
    if work / per_dense_cell(seasonal) < cells:
        step_mw, exact = _choose_step(whole.amounts_mw, span_mw, work / per_dense_cell(seasonal))
    stride, affordable = 1, min(_MOST_CELLS, max(work / per_sparse_cell(hourly), 2))
    if min(hourly.states, hourly.mean_mw / step_mw) > affordable:
        stride_mw, divides = _choose_step(hourly.amounts_mw, hourly.mean_mw, affordable)
        stride, exact = max(round(stride_mw / step_mw), 1), exact and divides
    size = math.ceil(min(hourly.states, hourly.mean_mw / (stride * step_mw) + 1))
    return Resolution(
        steady,
        seasonal.clusters,
        hourly.clusters,
        step_mw,
        stride,
        exact,
        size,
        seasonal.epoch,
        every.epoch,
    )


def _candidates(grid: Grid, varying: list[Cluster]) -> list[tuple[list[Cluster], list[Cluster]]]:
    """All seasonal; only those that are either on or off, as by maintenance; or none."""
    shapes = grid.periods.output_shapes
    partial = np.count_nonzero(shapes * (1 - shapes), axis=0)[grid.fleet.unit_shape] > 0
    return [(varying, []), _split(varying, partial), ([], varying)]


def _split(clusters: list[Cluster], marked: Flags) -> tuple[list[Cluster], list[Cluster]]:
    """Those with no marked unit, and the rest."""
    parts: tuple[list[Cluster], list[Cluster]] = [], []
    for cluster in clusters:
        parts[any(marked[unit] for unit in cluster.units)].append(cluster)
    return parts


def _choose_step(amounts_mw: Floats, span_mw: float, cells: float) -> tuple[float, bool]:
    """The largest step that divides every amount, if it needs no more than `cells`."""
    finest = amounts_mw / _FINEST_MW
    if np.allclose(finest, np.rint(finest), rtol=1e-13, atol=1e-7):
        step = int(np.gcd.reduce(np.rint(finest).astype(np.int64))) / round(1 / _FINEST_MW)
        if span_mw <= step * cells or step == 0:
            return step or 1.0, True
    return round_step(span_mw / cells), False
