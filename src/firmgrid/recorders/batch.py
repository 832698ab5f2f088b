"""From a batch of weighted states to a harvest."""

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.analytic.well_being import lacks_reserve
from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.evaluate.protocol import Outcome, new_evaluator
from firmgrid.evaluate.quality import PAIRS, pair_totals
from firmgrid.execution.options import Options
from firmgrid.recorders.criticality import ComponentImportance
from firmgrid.recorders.failure_states import state_losses
from firmgrid.recorders.kernels.tallying import tally_losses, tally_quality
from firmgrid.results.findings import has_fixed_costs
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.tally import Tally
from firmgrid.system.grid import Grid
from firmgrid.system.kernels.states import States


class Scorer:
    """Evaluates states and tallies them, less the copper plate if it is the control.

    The tallies are `losses` and `quality` (see the kernels); `cost`, the cost of shedding per
    hour in thousands and that plus the load not served; `weather`, LOLP and eLNS in each weather
    year; and `health`, being unhealthy and being marginal.
    """

    def __init__(self, grid: Grid, options: Options, control: CopperPlate | None) -> None:
        self.grid, self.control, self._options = grid, control, options
        self.evaluator = new_evaluator(grid)
        self._blame = ComponentImportance(grid) if options.critical else None
        self._priced = has_fixed_costs(grid)

    def outcomes(self, states: States, *, spare: bool = True) -> tuple[Outcome, Outcome, Floats]:
        """The LP's outcome, the control's, and the control's generation if there is a control."""
        outcome = self.evaluator.evaluate(states, quality=self._options.quality, spare=spare)
        if self.control is None:
            return outcome, Outcome.no_loss(len(states.period), len(self.grid.buses)), np.zeros(0)
        generation = self.control.generation(states)
        return outcome, self.control.outcome(states.period, generation), generation

    def score(
        self, states: States, weights: Floats | None = None, *, spare: bool = True
    ) -> tuple[Accumulator, Outcome]:
        grid, size = self.grid, len(states.period)
        outcome, plate, generation = self.outcomes(states, spare=spare)
        harvest, given = Accumulator(size), np.zeros(0) if weights is None else weights
        losses = harvest.tallies["losses"] = Tally.empty(2 + 2 * len(grid.buses), size)
        rows = (
            outcome.row,
            outcome.row_lns,
            outcome.row_shed,
            plate.row,
            plate.row_lns,
            plate.row_shed,
        )
        tally_losses(losses.sums, given, *rows)
        if outcome.quality is not None:
            load = grid.periods.total_load[states.period[: len(generation)]]
            totals = pair_totals(load, generation, float(grid.fleet.site_mw.sum()))
            quality = harvest.tallies["quality"] = Tally.empty(4 * PAIRS, size)
            tally_quality(quality.sums, given, outcome.quality, totals)

        def tally(chosen: Ints, values: Floats, control: Floats | None = None) -> Tally:
            return Tally.of(values, size, control, None if weights is None else weights[chosen])

        hit = np.flatnonzero(outcome.row | plate.row)
        if self._priced:
            harvest.tallies["cost"] = tally(
                hit, *(self._costs(one, hit) for one in (outcome, plate))
            )
        if grid.network.weather_years:
            year, count = grid.calendar.weather_year(states.period), grid.calendar.weather_years
            harvest.sums["weather"] = np.bincount(year, weights, count).astype(np.float64)
            years = np.eye(count)[year[hit]]
            lns = (one.row_lns[one.row[hit]] for one in (outcome, plate))
            harvest.tallies["weather"] = tally(hit, *(by_weather(years, x > 0, x) for x in lns))
        if self._options.well_being:
            unhealthy = np.flatnonzero(lacks_reserve(grid, states) | (outcome.lns > 0))
            kinds = np.column_stack([np.ones(len(unhealthy)), outcome.lns[unhealthy] == 0])
            harvest.tallies["health"] = tally(unhealthy, kinds)
        if self._blame:
            self._blame.observe(harvest, states, state_losses(outcome.lns, weights))
        return harvest, outcome

    def _costs(self, outcome: Outcome, chosen: Ints) -> Floats:
        cost = np.einsum("rb,b->r", outcome.row_shed, self.grid.cost)
        return np.column_stack([cost, cost + outcome.row_lns])[outcome.row[chosen]]


def by_weather(years: Floats, lolp: Floats | Flags, elns: Floats) -> Floats:
    """Each sample's LOLP and eLNS in the columns of its weather year, which `years` marks."""
    both: Floats = np.column_stack([lolp, elns])
    spread: Floats = (years[:, :, np.newaxis] * both[:, np.newaxis]).reshape(
        len(years), 2 * years.shape[1]
    )
    return spread
