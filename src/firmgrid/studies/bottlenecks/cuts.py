"""Naming the sets of branches behind which generation is bottled, and summing what each costs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.stats.kernels import LEAST, MOST
from firmgrid.stats.tally import Tally
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW

_MEASURES = 3
"""Of a cut in a state: the MW that it keeps from load, their cost, and 1 for the time."""
_SUMS = _MEASURES * Tally.empty(1).sums.size


class Cut(NamedTuple):
    kind: str
    at_limit: Flags
    out: Flags
    tally: Tally


def islands(grid: Grid, removed: Flags) -> Ints:
    """For each row of branches that are taken away, a label for each bus's island."""
    buses, lines = len(grid.buses), grid.lines
    _, first, kind = np.unique(
        np.packbits(removed, axis=1), axis=0, return_index=True, return_inverse=True
    )
    # One graph holds a copy of the network for each distinct row.
    copy, branch = np.nonzero(~removed[first])
    ends = copy * buses + lines.from_bus[branch], copy * buses + lines.to_bus[branch]
    graph = sparse.coo_array((np.ones(len(copy)), ends), shape=(len(first) * buses,) * 2)
    labels = sparse.csgraph.connected_components(graph, directed=False)[1]
    return labels.astype(np.int64).reshape(len(first), buses)[kind.ravel()]


def crossing(grid: Grid, labels: Ints) -> Flags:
    """Whether each branch joins two islands."""
    across: Flags = labels[:, grid.lines.from_bus] != labels[:, grid.lines.to_bus]
    return across


def cut_log(congested: bool, at_limit: Flags, out: Flags, lost: Floats, weights: Floats) -> Floats:
    """A row for each distinct cut among some states: its key, then the sums of its tally."""
    rows = lost[:, 0] > LOSS_MW
    keys = np.packbits(np.column_stack([np.full(len(out), congested), at_limit, out])[rows], axis=1)
    x = (np.column_stack([lost, np.ones(len(lost))]) * weights[:, np.newaxis])[rows]
    sums = np.stack([x != 0, x, x**2, x, x, x], axis=2)
    return merged(np.hstack([keys, sums.reshape(len(x), _SUMS)]))


def merged(log: Floats) -> Floats:
    """The log with one row for each key."""
    keys, cut = np.unique(log[:, :-_SUMS].astype(np.uint8), axis=0, return_inverse=True)
    cut, parts = cut.ravel(), log[:, -_SUMS:].reshape(len(log), _MEASURES, _SUMS // _MEASURES)
    empty = np.tile(Tally.empty(_MEASURES).sums, (len(keys), 1, 1))
    sums = empty.copy()
    np.add.at(sums, cut, parts)
    for column, extreme in ((LEAST, np.minimum), (MOST, np.maximum)):
        sums[:, :, column] = empty[:, :, column]
        extreme.at(sums[:, :, column], cut, parts[:, :, column])
    return np.hstack([keys, sums.reshape(len(keys), _SUMS)])


def read_log(grid: Grid, log: Floats, samples: int) -> Iterator[Cut]:
    branches = len(grid.branches)
    for row in log:
        bits = np.unpackbits(row[:-_SUMS].astype(np.uint8)).astype(np.bool_)
        yield Cut(
            kind="congestion" if bits[0] else "islanding",
            at_limit=bits[1 : 1 + branches],
            out=bits[1 + branches : 1 + 2 * branches],
            tally=Tally(samples, row[-_SUMS:].reshape(_MEASURES, -1)),
        )


def buses_behind(grid: Grid, cut: Cut) -> list[str]:
    """Those that the cut parts from the largest piece. Under DC flow there may be none."""
    labels = islands(grid, (cut.at_limit | cut.out)[np.newaxis])[0]
    main = np.bincount(labels).argmax()
    return [bus.name for bus in grid.network.buses if labels[grid.bus_index[bus.name]] != main]
