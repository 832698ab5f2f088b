"""Outage tables of the units whose capacity changes by the hour: a sparse one for each period."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from firmgrid.analytic.kernels.sparse import Scratch, Sparse, Stages, add_stages, fill_above
from firmgrid.analytic.outage_table import Cluster, Weigh, own_chances
from firmgrid.arrays import Floats, Ints
from firmgrid.system.numbering import floats, ints

_CROWDED = 4
"""A pass over every cell is vectorised, and so pays if one cell in this many is in use."""


class _Stage(NamedTuple):
    stay: float
    chances: Sequence[float]
    shift: Ints
    """A row for each mode and a column for each table."""
    opens: bool = False
    common: bool = False


@dataclass(frozen=True)
class SparseTables:
    sparse: Sparse
    rows: Ints
    """The row of `sparse` for each period."""
    examples: Ints
    """A period for each row."""
    steps_lost: Callable[[Ints, Ints], Ints]
    """By period and outage."""
    step_mw: float

    @classmethod
    def nothing_out(
        cls,
        periods: Ints,
        epoch: Ints,
        steps_lost: Callable[[Ints, Ints], Ints],
        step_mw: float,
        stride: int,
    ) -> "SparseTables":
        """Neighbours in `periods` with the same epoch share a row."""
        new = np.diff(epoch, prepend=-1) != 0
        none = np.zeros(new.sum(), np.int64)
        sparse = Sparse(stride, np.arange(len(none) + 1), none, np.ones(len(none)), none)
        return cls(sparse, new.cumsum() - 1, periods[new], steps_lost, step_mw)

    def take(self, chosen: Ints) -> "SparseTables":
        return replace(self, rows=self.rows[chosen])

    def add(self, clusters: Sequence[Cluster], weigh: Weigh = own_chances) -> "SparseTables":
        """The tables with these clusters convolved in."""
        if not clusters:
            return self
        before, stages = self.sparse, list(self._stages(clusters, weigh))
        cells = before.most + 1 + sum(stage.shift.max(axis=0) for stage in stages)
        count, width = np.diff(before.first), int(cells.max())
        for stage in stages:
            count = np.minimum(count * (1 + np.count_nonzero(stage.shift, axis=0)), cells)
        after = before.replace(
            first=np.zeros_like(before.first),
            out=np.empty(count.sum(), np.int64),
            chance=np.empty(count.sum()),
            most=np.empty_like(before.most),
        )
        packed = Stages(
            first=np.cumsum([0, *(len(stage.chances) for stage in stages)]),
            stay=floats(stage.stay for stage in stages),
            chance=floats(chance for stage in stages for chance in stage.chances),
            shift=np.vstack([stage.shift for stage in stages]).T.copy(),
            opens=np.array([stage.opens for stage in stages]),
            common=np.array([stage.common for stage in stages]),
        )
        work = Scratch(np.zeros(width), np.zeros(width, np.bool_), np.empty(width), np.empty(width))
        add_stages(before, packed, _CROWDED * count > cells, work, after)
        return replace(self, sparse=after)

    def above(self, table: Floats, limits_mw: Floats) -> Floats:
        """Over outages of more than each limit: the probability, then the first moment in MW.

        The outage is that of a dense `table` plus the period's own. The last axis of the limits
        goes by period.
        """
        rows = np.broadcast_to(self.rows, limits_mw.shape).flatten()
        tail, found = np.empty((len(table) + 1, 2)), np.empty((2, len(rows)))
        fill_above(table, self.sparse, rows, self.step_mw, limits_mw.flatten(), tail, found)
        return found.reshape(2, *limits_mw.shape)

    def _stages(self, clusters: Sequence[Cluster], weigh: Weigh) -> Iterator[_Stage]:
        """Two-state units that lose the same in every row make one stage, by how many are out."""
        modes = [mode for one in clusters for process in one.processes for mode in process.modes]
        lost = self.steps_lost(self.examples, ints(x for mode in modes for x in mode.outages))
        by_outage = iter(lost.T // self.sparse.stride)
        alike: dict[bytes, list[_Stage]] = {}
        for cluster in clusters:
            for position, process in enumerate(cluster.processes):
                shift = np.array([sum(next(by_outage) for _ in m.outages) for m in process.modes])
                opens = bool(cluster.common) and position == 0
                stage = _Stage(*weigh(process), shift, opens, process is cluster.common)
                if cluster.common or len(shift) > 1:
                    yield stage
                else:
                    alike.setdefault(shift.tobytes(), []).append(stage)
        for twins in alike.values():
            stay, *chances = reduce(np.convolve, (floats([s.stay, *s.chances]) for s in twins))
            yield _Stage(stay, chances, np.arange(1, len(twins) + 1)[:, None] * twins[0].shift)
