"""Whole study periods, simulated from a stationary start."""

import numpy as np

from firmgrid.execution.options import Options
from firmgrid.montecarlo.chronology.clocks import timed_processes
from firmgrid.montecarlo.chronology.history import settling_hours
from firmgrid.montecarlo.chronology.years import YearSimulator, years_per_chunk
from firmgrid.montecarlo.source import (
    DEFAULT_MAX_SAMPLES,
    DEFAULT_TOLERANCE,
    Drawer,
    Request,
    Samples,
    SampleSource,
    Simulator,
)
from firmgrid.montecarlo.states.sampler import first_number
from firmgrid.montecarlo.stopping import StoppingRule
from firmgrid.recorders.batch import Control
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States

DEFAULT_MAX_YEARS = 200_000
_UNSEEN_H = 24.0


class WholeYears(SampleSource):
    method, span, noun = "sequential", "year", "years"

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        grids, options = request.grids, self.options
        self.batch = min(map(years_per_chunk, grids)) if options.evaluator.shortcuts else 1
        self.settling_h = max(settling_hours(grid, duty=options.production) for grid in grids)

    def drawer(self, grid: Grid) -> Drawer:
        first = first_number(self.request.seed) if self.request.stream else 0

        def draw(start: int, count: int) -> Samples:
            numbers = np.arange(start, start + count) + first
            return Samples(numbers, States.intact(numbers[:0]), np.ones(count))

        return draw

    def simulator(self, grid: Grid, control: Control | None, options: Options) -> Simulator:
        simulator = YearSimulator(grid, options, control, self.settling_h)
        return lambda samples: simulator.simulate(samples.number)

    def control(self, grid: Grid) -> Control | None:
        """Only if every grid has an exact one: else its noise would not cancel between them."""
        for one in self.request.grids:
            unlike = (
                one.flow == "copperplate" or one.farms or one.stores or one.network.peaking_units
            )
            if unlike or not (plate := super().control(one)) or not plate.exact:
                return None
        return super().control(grid)

    def unseen_share(self, grid: Grid) -> float:
        """For its error, an event that was never seen takes the whole load for a day."""
        return min(_UNSEEN_H / grid.network.hours, 1.0) * _is_random(grid)

    def bound_factor(self, grid: Grid) -> float:
        """For a bound, it lasts as long as the longest mean repair."""
        repairs = (mode.hours or 0.0 for one in timed_processes(grid) for mode in one.modes)
        return max(min(max(repairs, default=0.0), grid.network.hours) / _UNSEEN_H, 1.0)

    def rule(
        self, tolerance: float = DEFAULT_TOLERANCE, most: int = DEFAULT_MAX_SAMPLES
    ) -> StoppingRule:
        options = self.options
        if options.years:
            return StoppingRule(None, options.years)
        limit = options.max_years or min(most, DEFAULT_MAX_YEARS)
        return StoppingRule(
            options.tolerance or tolerance, limit if any(map(_is_random, self.request.grids)) else 1
        )


def _is_random(grid: Grid) -> bool:
    """If not, every year is the same."""
    kinds_of_year = len(grid.ceiling) // grid.network.hours
    return bool(timed_processes(grid) or grid.outages.processes or kinds_of_year > 1)
