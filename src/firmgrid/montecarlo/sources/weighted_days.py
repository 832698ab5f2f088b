"""Days of chronology, each round a moment that is drawn by importance sampling.

The moment and its state come from the mixture, and the rest of history from its true law given
that state. The same day and history could have been reached through any other moment of the day.
So the likelihood ratio of the whole is the mixture's density averaged over the day, along its
history: the balance heuristic of multiple importance sampling. That varies far less than the
weight of the one moment, and it lets the whole day count.
"""

import copy
import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from firmgrid.arrays import Floats
from firmgrid.evaluate.protocol import Outcome, batch_size, new_evaluator
from firmgrid.execution.control import Execution
from firmgrid.execution.options import Options
from firmgrid.montecarlo.chronology.days import DaySimulator, days_around
from firmgrid.montecarlo.chronology.history import ChronologySampler
from firmgrid.montecarlo.chronology.kernels.stores import WEEK_H
from firmgrid.montecarlo.chronology.reservoirs import usual_levels
from firmgrid.montecarlo.common_random_numbers import Variant
from firmgrid.montecarlo.importance.cross_entropy import Pilot
from firmgrid.montecarlo.importance.mixture import Draw
from firmgrid.montecarlo.importance.source import WeightedSource
from firmgrid.montecarlo.source import (
    DEFAULT_MAX_SAMPLES,
    DEFAULT_TOLERANCE,
    Drawer,
    Request,
    Samples,
    SampleSource,
    Simulator,
    Trial,
)
from firmgrid.montecarlo.sources.whole_years import WholeYears
from firmgrid.montecarlo.states.sampler import first_number
from firmgrid.montecarlo.stopping import StoppingRule
from firmgrid.recorders.batch import Batch, Control
from firmgrid.recorders.kernels.tallying import LNS
from firmgrid.system.grid import Grid

_BATCH, _LEAST_PILOT = 2048, 1024
_MOST_DAYS = 2_000_000
_TABLE_YEARS, _TABLE_WORK = 500, 4e8
"""Enough for a 99th percentile, unless that is more than so many hours times buses."""
_DAY_COST_H = 400
"""A day that loses load costs about as much as this many quiet hours."""


def table_years(grid: Grid, options: Options) -> int:
    """How many whole years to simulate beside the days, for what only years can tell."""
    buses = 1 if grid.flow == "copperplate" else len(grid.buses)
    work = _TABLE_WORK / (1 if options.evaluator.shortcuts else 10_000)
    return int(np.clip(work / (grid.network.hours * buses), 2, _TABLE_YEARS))


def _most_of_plate(batch: Batch) -> Outcome:
    """What the same states lose with no network. Some is left to aim at, as it is sampled too."""
    plate = copy.copy(batch.evaluator.grid)
    plate.flow = "copperplate"
    found = new_evaluator(plate).evaluate(batch.states)
    return Outcome(found.row, 0.95 * found.row_lns, 0.95 * found.row_shed, None, None)


class WeightedDays(WeightedSource):
    method, span, stage, plain = "sequential", "day", "days", WholeYears

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.batch = min(
            max(batch_size(request.grids[0], self.options.evaluator) // 32, 32), _BATCH
        )
        self.pilot_size = max(self.batch, _LEAST_PILOT * self.options.evaluator.shortcuts)
        self.least = 4 * self.pilot_size
        self._piloted: list[tuple[float, int, float]] = []
        """The hours simulated, the days and their MW, in each batch of the pilot."""

    @classmethod
    def offer(
        cls,
        request: Request,
        execution: Execution,
        trial: Callable[[SampleSource, int], Trial] | None,
    ) -> SampleSource | None:
        options, checkpoint = request.options, execution.checkpoint
        if checkpoint.format == 1:  # its years are the estimate, and are kept as that
            checkpoint.plan[request.plan + "shares"] = np.ones(1)
        if options.years or options.max_years:
            return None
        return super().offer(
            request, execution, None if options.samples or options.max_samples else trial
        )

    def fits(self) -> bool:
        """The duty of a four-state unit makes a history that cannot be drawn backwards."""
        if any(grid.network.peaking_units for grid in self.request.grids):
            return False
        options = self.options
        return bool(options.samples or options.max_samples or options.importance) or super().fits()

    def trial_size(self, plain: SampleSource) -> int:
        return table_years(self.request.grids[0], self.options)

    def observe(self, batch: Batch) -> Floats:
        assert batch.timeline is not None
        hours = batch.timeline.simulated_hours
        if self.request.beyond_plate:
            batch = dataclasses.replace(batch, control=_most_of_plate(batch))
        harm = super().observe(batch)
        self._piloted.append((hours, batch.size, float(harm[:, 0].sum())))
        return harm

    def pays(self, pilot: Pilot, trial: Trial) -> bool:
        hours, days, harm = map(math.fsum, zip(*self._piloted, strict=True))
        day_cost, grid = _DAY_COST_H + hours / days, self.request.grids[0]
        # The pilot's variance is relative to what the control leaves, and the trial's to it all.
        summed = days * float(self.estimator(grid).known[LNS])
        sampled_share = harm / (harm + summed) if harm and summed else 1.0
        return pilot.variance * sampled_share**2 * day_cost <= trial.variance * grid.network.hours

    @cached_property
    def _usual_levels(self) -> dict[object, Floats]:
        """Of the reservoirs that are far from empty in every grid aimed at: the lowest guess."""
        guesses = defaultdict(list)
        for grid in self.request.aimed_at:
            for store, levels in usual_levels(grid, self.options.for_losses_only()).items():
                guesses[store].append(levels)
        safe = {store: own for store, own in guesses.items() if all(x is not None for x in own)}
        return {store: np.min(np.array(own), axis=0) for store, own in safe.items()}

    def control(self, grid: Grid) -> Control | None:
        """The copper plate's means are not known with storage, but those of feeders are."""
        return self.request.with_islanding(grid, None)

    def rule(
        self, tolerance: float = DEFAULT_TOLERANCE, most: int = DEFAULT_MAX_SAMPLES
    ) -> StoppingRule:
        return super().rule(tolerance, min(most, _MOST_DAYS))

    def translator(self, grid: Grid) -> Callable[[Draw], Samples]:
        variant = Variant(self.family.common, grid)
        seed = self.options.seed
        hours = grid.network.hours
        sampler = ChronologySampler(grid, seed)

        def translate(draw: Draw) -> Samples:
            """The weight is the moment's, times its share of the density over the day.

            For a lone grid the first two cancel. For a variant, whose own density is not the
            mixture's, any share that sums to 1 over the day keeps the estimate unbiased.
            """
            mixture, size = draw.sampler, len(draw.weights)
            moments = variant.states(draw.modes, mixture.seed, draw.start)
            numbers = first_number(mixture.seed) + draw.start + np.arange(size)
            history = sampler.draw(days_around(grid, seed, numbers, moments))
            segments, hour = history.segments, moments.period.astype(np.float64)
            base = history.windows.first_period[segments.window].astype(np.float64)
            spans = base + np.maximum(segments.start, 0), base + segments.stop
            over_day = mixture.density(variant.draw_of(history.outages_and_stores()), *spans)
            here = mixture.density(variant.draw_of(moments), hour, hour + 1)
            share = here / np.bincount(segments.window, over_day, size)
            return Samples(numbers, moments, draw.weights * share * hours, draw.strata)

        return translate

    def unweighted_drawer(self, grid: Grid) -> Drawer:
        variant, seed = Variant(self.family.common, grid), self.request.seed

        def draw(start: int, count: int) -> Samples:
            moments = variant.states(self._sampler.draw(start, count).modes, seed, start)
            return Samples(first_number(seed) + start + np.arange(count), moments, np.ones(count))

        return draw

    def simulator(self, grid: Grid, control: Control | None, options: Options) -> Simulator:
        levels = np.zeros((grid.network.hours // WEEK_H + 1, len(grid.stores)))
        for column, store in enumerate(grid.stores):
            levels[:, column] = self._usual_levels.get(store, 0.0)
        simulator = DaySimulator(grid, options, control, levels)

        def simulate(samples: Samples) -> Iterator[Batch]:
            days = days_around(grid, options.seed, samples.number, samples.states)
            yield simulator.simulate(days, samples.weights, samples.strata)

        return simulate
