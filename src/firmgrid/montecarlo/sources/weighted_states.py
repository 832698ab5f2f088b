"""States drawn by importance sampling."""

from collections.abc import Callable

import numpy as np

from firmgrid.evaluate.protocol import batch_size
from firmgrid.execution.options import Options
from firmgrid.montecarlo.common_random_numbers import Variant
from firmgrid.montecarlo.importance.cross_entropy import Pilot
from firmgrid.montecarlo.importance.mixture import Draw
from firmgrid.montecarlo.importance.source import WeightedSource
from firmgrid.montecarlo.source import Request, Samples, Simulator, Trial
from firmgrid.montecarlo.sources.independent_states import IndependentStates, state_simulator
from firmgrid.recorders.batch import Control
from firmgrid.system.grid import Grid

_BATCH, _LEAST_PILOT = 2**14, 2**11
_WORTH_WEIGHTS = 10
"""Tilted states share fewer answers and lose more load, so each costs several plain ones."""


class WeightedStates(WeightedSource):
    method, plain = "sampling", IndependentStates

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.batch = min(batch_size(request.grids[0], self.options.evaluator), _BATCH)
        self.pilot_size = max(self.batch, _LEAST_PILOT * self.options.evaluator.shortcuts)
        self.least = 4 * self.pilot_size

    def pays(self, pilot: Pilot, trial: Trial) -> bool:
        return pilot.gain > _WORTH_WEIGHTS

    def translator(self, grid: Grid) -> Callable[[Draw], Samples]:
        variant = Variant(self.family.common, grid)

        def translate(draw: Draw) -> Samples:
            states = variant.states(draw.modes, draw.sampler.seed, draw.start)
            return Samples(
                draw.start + np.arange(len(draw.weights)), states, draw.weights, draw.strata
            )

        return translate

    def simulator(self, grid: Grid, control: Control | None, options: Options) -> Simulator:
        return state_simulator(grid, control, options, self.batch)
