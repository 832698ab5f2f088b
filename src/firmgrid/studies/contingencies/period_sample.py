"""The periods in which each contingency is solved: all that differ, or a stratified sample."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.system.grid import Grid

LEAST_PERIODS = 6
_CROWDING = 2.5
"""How much narrower the strata are where the margin is least."""


@dataclass(frozen=True)
class PeriodSample:
    """The last `2 * strata` periods are drawn two from each stratum; any others are certain."""

    period: Ints
    weight: Floats
    strata: int = 0

    @classmethod
    def of(cls, grid: Grid, most: int, seed: int) -> "PeriodSample":
        periods, weights = grid.distinct_periods
        if len(periods) <= most:
            return cls(periods, weights)
        load = grid.periods.total_load[periods]
        order = np.argsort(grid.ceiling[periods] - load, kind="stable")
        certain = np.unique([order[0], load.argmax()])
        order = order[~np.isin(order, certain)]
        edges = np.append(0, weights[order].cumsum())
        shares = np.linspace(0, 1, (most - len(certain)) // 2 + 1) ** _CROWDING
        cuts = np.unique(np.searchsorted(edges, shares * edges[-1]).clip(max=len(order)))
        random = np.random.default_rng(seed % 2**64)
        points = np.concatenate([random.uniform(edges[a], edges[b], 2) for a, b in pairwise(cuts)])
        drawn = order[np.searchsorted(edges, points, "right").clip(1, len(order)) - 1]
        weight = np.append(weights[certain], np.repeat(np.diff(edges[cuts]) / 2, 2))
        return cls(periods[np.append(certain, drawn)], weight, len(cuts) - 1)

    def mean(self, values: Floats) -> Floats:
        """For each row of values by period: its mean over time, and that mean's standard error."""
        parts = values * self.weight
        drawn = parts[:, len(self.period) - 2 * self.strata :]
        variance = ((drawn[:, ::2] - drawn[:, 1::2]) ** 2).sum(axis=1)
        if self.strata:
            # A loss in few periods can fall between the draws, so count one more like it.
            variance += np.abs(drawn).max(axis=1) ** 2 / (np.count_nonzero(drawn, axis=1) + 1) ** 2
            variance += (np.abs(values).max(axis=1) * self.weight[-2 * self.strata :].min()) ** 2
        return np.column_stack([parts.sum(axis=1), np.sqrt(variance)])

    def hardest(self, grid: Grid) -> Ints:
        """Where in the sample the largest load of each ray is. Serving those serves the rest."""
        order = np.argsort(-grid.periods.total_load[self.period], kind="stable")
        return order[np.unique(grid.periods.ray[self.period[order]], return_index=True)[1]]
