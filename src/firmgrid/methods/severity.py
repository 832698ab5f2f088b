"""Which sources are out in each state of a batch, and how badly."""

import numpy as np
from scipy import sparse

from firmgrid.flow.grid import Grid
from firmgrid.flow.kernels.states import States


class Severities:
    """An outage's severity is the share of its part that it takes, from 0 to 1."""

    def __init__(self, grid: Grid) -> None:
        outages = grid.outages
        self._sources = len(outages.sources)
        self._source = np.zeros(len(outages.part), np.int64)
        self.of_outage = np.zeros(len(outages.part))
        for index, source in enumerate(outages.sources):
            for first, *_ in (mode.outages for mode in source.modes):
                self._source[first], self.of_outage[first] = index, 1 - outages.leaves[first]

    def of(self, states: States) -> sparse.csr_array:
        """A row for each state and a column for each source."""
        outages = states.outages[: states.first[-1]]
        entries = self.of_outage[outages], self._source[outages], states.first
        return sparse.csr_array(entries, shape=(len(states.period), self._sources))
