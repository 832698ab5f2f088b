"""From simulated years to a harvest, each year as one sample.

Besides the tallies of sampled states there are `counts` of events, `days`, the `calendar`, the
cost by `damage` functions, `production` and `stores`. One named `x_and_y` holds the sum of two
others, which gives the covariance that the error of their ratio needs.
"""

import numpy as np

from firmgrid.analytic.convolution import daily_peaks
from firmgrid.analytic.well_being import lacks_reserve
from firmgrid.arrays import Floats
from firmgrid.execution.options import Options
from firmgrid.montecarlo.chronology.ledger import by_year, month_of
from firmgrid.montecarlo.chronology.quality import yearly_quality
from firmgrid.montecarlo.chronology.simulator import Simulator, Years
from firmgrid.recorders.batch import by_weather
from firmgrid.recorders.criticality import ComponentImportance
from firmgrid.recorders.failure_states import Losses
from firmgrid.results.findings import KW_PER_MW, has_fixed_costs
from firmgrid.stats.accumulator import Accumulator
from firmgrid.stats.tally import Tally

_OUTAGES_LOGGED = 12


class YearScorer:
    def __init__(self, simulator: Simulator, options: Options) -> None:
        self._simulator, self._options = simulator, options
        self._grid = grid = simulator.grid
        self._blame = ComponentImportance(grid) if options.critical else None
        self._hours, self._month = grid.network.hours, month_of(grid.network.hours)
        self._is_peak = np.isin(np.arange(len(grid.ceiling)), daily_peaks(grid))

    def harvest(self, first_year: int, count: int) -> Accumulator:
        total = Accumulator(0)
        for years in self._simulator.years(first_year, count):
            harvest = Accumulator(len(years.losses))
            self._score_losses(harvest, years)
            self._score_calendar(harvest, years)
            self._score_costs(harvest, years)
            self._score_options(harvest, years)
            harvest.logs["events"] = [_event_rows(years, first_year + years.within.start)]
            total += harvest
        return total

    def _score_losses(self, harvest: Accumulator, years: Years) -> None:
        grid = self._grid
        events = years.events
        losses = years.losses
        rest = years.losses - years.control
        shape = len(losses), 1 + len(grid.buses)
        counts = by_year(events.year, events.column, events.is_new, shape)
        _tally(harvest, "losses", losses, years.control)
        _tally(harvest, "counts", counts)
        _tally(harvest, "counts_and_lolp", counts + rest[:, ::2])
        kind = years.first_period // self._hours
        harvest.logs["years"] = [np.column_stack([kind, losses[:, :2], counts[:, 0], rest[:, :2]])]
        if grid.network.weather_years:
            weather = grid.calendar.weather_year(years.first_period)
            marks = np.eye(grid.calendar.weather_years)[weather]
            both = (by_weather(marks, one[:, 0], one[:, 1]) for one in (losses, years.control))
            _tally(harvest, "weather", *both)
            harvest.sums["weather"] = marks.sum(axis=0)

    def _score_calendar(self, harvest: Accumulator, years: Years) -> None:
        """Hours, then MWh, lost in each of 12 months and 24 hours of the day."""
        slices, spells, debts, size = years.slices, *years.operation[:2], len(years.losses)
        at_peak = spells.hours * self._is_peak[slices.states.period[spells.slice]]
        _tally(harvest, "days", by_year(slices.year[spells.slice], 0, at_peak, (size, 1)))
        year = np.append(slices.year[spells.slice], debts.year)
        hour = np.append(np.maximum(spells.start, 0), np.ceil(debts.time) - 1).astype(np.int64)
        amounts = np.append(spells.hours, 0 * debts.energy), np.append(spells.energy, debts.energy)
        month, of_day = self._month[hour], hour % 24
        columns = [
            by_year(year, place, amount, (size, places))
            for amount in amounts
            for place, places in ((month, 12), (of_day, 24))
        ]
        _tally(harvest, "calendar", np.hstack(columns))
        by_both = [by_year(month, of_day, amount, (12, 24)) for amount in amounts]
        harvest.sums["month_and_hour"] = np.array(by_both)

    def _score_costs(self, harvest: Accumulator, years: Years) -> None:
        def priced(losses: Floats) -> Floats:
            cost = np.einsum("yb,b->y", losses[:, 3::2], self._grid.cost)
            return np.column_stack([cost, cost + losses[:, 1]])

        damage = self._simulator.damage
        if damage and not damage.unpriced:
            cost = self._simulator.yearly_cost(years) / (self._hours * KW_PER_MW)
            _tally(harvest, "damage", cost)
            _tally(harvest, "damage_and_elns", cost + (years.losses - years.control)[:, 1::2])
        elif has_fixed_costs(self._grid):
            _tally(harvest, "cost", priced(years.losses), priced(years.control))

    def _score_options(self, harvest: Accumulator, years: Years) -> None:
        slices, spells, size = years.slices, years.operation.spells, len(years.losses)
        year = slices.year[spells.slice]
        if self._simulator.quality:
            _tally(harvest, "quality", *yearly_quality(self._simulator.evaluator, years))
        if self._options.well_being:
            thin = lacks_reserve(self._grid, slices.states)
            margin = by_year(slices.year, 0, slices.hours * thin, (size, 1))
            margin -= by_year(year, 0, spells.hours * thin[spells.slice], (size, 1))
            margin = np.maximum(margin, 0.0) / self._hours
            _tally(harvest, "health", np.hstack([margin + years.losses[:, :1], margin]))
        if self._blame:
            amounts = np.column_stack([spells.hours, spells.energy]) / self._hours
            self._blame.observe(harvest, slices.states, Losses(spells.slice, year, amounts))
        if self._options.production:
            _tally(harvest, "production", self._simulator.yearly_production(years))
        if self._grid.stores:
            _tally(harvest, "stores", years.operation.accounts.reshape(size, -1))


def _tally(harvest: Accumulator, name: str, values: Floats, control: Floats | None = None) -> None:
    harvest.tallies[name] = Tally.of(values, harvest.samples, control)


def _event_rows(years: Years, first_year: int) -> Floats:
    """Year, start, hours, MWh, peak MW, the number of outages at its start, and the first."""
    events, spells, states = years.events, years.operation.spells, years.slices.states
    own = np.flatnonzero(events.column == 0)
    spell = events.first_spell[own]
    first, count = states.first[spells.slice[spell]], np.diff(states.first)[spells.slice[spell]]
    place = np.arange(_OUTAGES_LOGGED)
    padded = np.append(states.outages, np.zeros(_OUTAGES_LOGGED, np.int64))
    outages = np.where(place < count[:, np.newaxis], padded[first[:, np.newaxis] + place], -1)
    figures = (x[own] for x in (events.hours, events.energy, events.peak))
    start = np.maximum(spells.start[spell], 0.0)
    return np.column_stack([events.year[own] + first_year, start, *figures, count, outages])
