"""Which processes are out in each state of a batch, and how badly."""

import numpy as np
from scipy import sparse

from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States


class Severities:
    """An outage's severity is the share of its part that it takes, from 0 to 1."""

    def __init__(self, grid: Grid) -> None:
        outages = grid.outages
        self._processes = len(outages.processes)
        self._process = np.zeros(len(outages.part), np.int64)
        self.of_outage = np.zeros(len(outages.part))
        for index, process in enumerate(outages.processes):
            for first, *_ in (mode.outages for mode in process.modes):
                self._process[first], self.of_outage[first] = (
                    index,
                    1 - outages.remaining_fraction[first],
                )

    def of(self, states: States) -> sparse.csr_array:
        """A row for each state and a column for each process."""
        outages = states.outages[: states.first[-1]]
        entries = self.of_outage[outages], self._process[outages], states.first
        return sparse.csr_array(entries, shape=(len(states.period), self._processes))
