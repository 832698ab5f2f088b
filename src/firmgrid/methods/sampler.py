"""Random states that depend on the seed, each part's name and the sample's number alone."""

import numpy as np

from firmgrid.flow.grid import Grid
from firmgrid.flow.kernels.states import States
from firmgrid.methods.kernels.drawing import BLOCK, Lottery, draw_states
from firmgrid.methods.sources import sources_of, stream_key


class Sampler:
    def __init__(self, grid: Grid, seed: int) -> None:
        sources, weight = sources_of(grid), grid.periods.weight
        modes = [mode for source in sources for mode in source.modes]
        names = [*(source.name for source in sources), "period"]
        cumulative = [
            share
            for source in sources
            for share in np.cumsum([mode.probability for mode in source.modes]) / source.probability
        ]
        self._outages_per_state = sum(mode.probability * len(mode.outages) for mode in modes)
        self._lottery = Lottery(
            keys=np.array([stream_key(seed, name) for name in names], np.uint64),
            probability=np.array([source.probability for source in sources], np.float64),
            first_mode=np.cumsum([0, *(len(source.modes) for source in sources)]),
            mode_cumulative=np.array(cumulative, np.float64),
            first_outage=np.cumsum([0, *(len(mode.outages) for mode in modes)]),
            outages=np.array([outage for mode in modes for outage in mode.outages], np.int64),
            period_cumulative=np.zeros(0) if (weight == weight[0]).all() else np.cumsum(weight),
            periods=len(weight),
        )

    def states(self, start: int, count: int) -> States:
        """Samples `start` up to `start + count`; `start` is a multiple of `BLOCK`."""
        room = 1.1 * self._outages_per_state + 0.01
        while True:
            outages = np.empty(int(room * max(count, BLOCK)), np.int64)
            states = States(np.zeros(count + 2, np.int64), outages, np.empty(count, np.int64))
            hit = np.empty((int(room * BLOCK), 2), np.int64)
            if draw_states(self._lottery, start // BLOCK, states, hit):
                return States(states.first[:-1], outages[: states.first[count]], states.period)
            room *= 2
