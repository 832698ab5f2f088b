"""Simulating a run of years and tallying it, each year as one sample."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.flow.evaluator import Evaluator
from firmgrid.flow.grid import Grid
from firmgrid.flow.quality import PAIRS
from firmgrid.methods.convolution import daily_peaks
from firmgrid.methods.copper_plate import CopperPlate
from firmgrid.methods.critical import Blame, Losses
from firmgrid.methods.findings import KW_PER_MW, has_fixed_costs
from firmgrid.methods.options import Options
from firmgrid.methods.production import energy_costs
from firmgrid.methods.scoring import by_weather
from firmgrid.methods.sequential.history import Historian, History
from firmgrid.methods.sequential.ledger import (
    Damage,
    Interruptions,
    by_year,
    interruptions,
    month_of,
    yearly_losses,
)
from firmgrid.methods.sequential.slicing import Slicer, Slices, Spells
from firmgrid.methods.sequential.stores import Operation, Operator
from firmgrid.methods.well_being import contingency_mw, lacks_reserve
from firmgrid.results.harvest import Harvest
from firmgrid.results.tally import Tally

OUTAGES_LOGGED = 12


class Years(NamedTuple):
    """What some years came to, a row for each. Losses are means over the hours, like states'."""

    history: History
    slices: Slices
    operation: Operation
    events: Interruptions
    losses: Floats
    control: Floats
    """The same for the control; zeros without one."""


class Simulator:
    def __init__(
        self,
        grid: Grid,
        options: Options,
        control: CopperPlate | None,
        least_settling_h: float = 0.0,
    ) -> None:
        self.grid, self._options, self._control = grid, options, control
        self._quality = options.quality and not grid.stores
        self._historian = Historian(
            grid,
            options.seed,
            keep_all=grid.flow != "copperplate" or bool(grid.stores),
            glances=self._quality,
            duty=options.production,
            reserve_mw=float(contingency_mw(grid).max(initial=0)) * options.well_being,
            least_settling_h=least_settling_h,
        )
        self._evaluator = Evaluator(grid)
        self._slicer = Slicer(self._evaluator, self._historian.outlook, quality=self._quality)
        self._operator = Operator(grid) if grid.stores else None
        self._damage = Damage(grid) if grid.network.damage_functions else None
        self._blame = Blame(grid) if options.critical else None
        self._hours, self._month = grid.network.hours, month_of(grid.network.hours)
        self._is_peak = np.isin(np.arange(len(grid.ceiling)), daily_peaks(grid))

    def years(self, first_year: int, count: int) -> Iterator[Years]:
        """The years in order, some at a time."""
        history, buses = self._historian.draw(first_year, count), len(self.grid.buses)
        for slices in self._slicer.slices(history):
            size, nothing = len(slices.years), np.zeros((0, 4))
            if self._operator:
                operation = self._operator.operate(history, slices)
            else:
                operation = Operation(Spells.of(slices, slices.outcome), nothing, nothing)
            events = interruptions(slices, operation.spells)
            losses, control = yearly_losses(events, size, buses), np.zeros((size, 2 + 2 * buses))
            year, _, bus, unpaid = operation.debts.T
            for column in (1, 2 * bus.astype(np.int64) + 3) if len(unpaid) else ():
                losses += by_year(year.astype(np.int64), column, unpaid, (size, 2 + 2 * buses))
            if self._control:
                plate = self._control.outcome(
                    slices.states.period, self._control.generation(slices.states)
                )
                control = yearly_losses(
                    interruptions(slices, Spells.of(slices, plate)), size, buses
                )
            yield Years(
                history, slices, operation, events, losses / self._hours, control / self._hours
            )

    def harvest(self, first_year: int, count: int) -> Harvest:
        total = Harvest(0)
        for years in self.years(first_year, count):
            total += self._tally(years, first_year + years.slices.years.start)
        return total

    def yearly_cost(self, years: Years) -> Floats:
        """Of interruptions, by the damage functions: the system's, then each bus's."""
        assert self._damage is not None
        events, debts, shape = (
            years.events,
            years.operation.debts,
            (len(years.losses), 1 + len(self.grid.buses)),
        )
        own = events.column > 0
        # A debt that is not paid back has no duration; it counts as an hour's interruption.
        year = np.append(events.year[own], debts[:, 0].astype(np.int64))
        bus = np.append(events.column[own] - 1, debts[:, 2].astype(np.int64))
        hours, energy = (
            np.append(events.hours[own], np.ones(len(debts))),
            np.append(events.energy[own], debts[:, 3]),
        )
        cost = by_year(year, bus + 1, self._damage.cost(bus, hours, energy), shape)
        cost[:, 0] = cost.sum(axis=1)
        return cost

    def yearly_operating_cost(self, years: Years) -> Floats:
        """Of production, starts and stops, if `production` was asked for."""
        assert years.history.duty is not None
        own = years.slices.years
        return self._yearly_production(years.history.duty[own.start : own.stop])[:, -1]

    def _tally(self, years: Years, first_year: int) -> Harvest:
        grid, (history, slices, operation, events, losses, control) = self.grid, years
        size, spells, rest = len(losses), operation.spells, losses - control
        harvest, own = Harvest(size), slice(slices.years.start, slices.years.stop)
        year, period = slices.year[spells.slice], slices.states.period[spells.slice]
        amounts = np.column_stack([spells.hours, spells.hours * spells.shed.sum(axis=1)])

        def tally(name: str, values: Floats, less: Floats | None = None) -> None:
            harvest.tallies[name] = Tally.of(values, size, less)

        tally("losses", losses, control)
        counts = by_year(events.year, events.column, events.is_new, (size, 1 + len(grid.buses)))
        tally("counts", counts)
        tally("counts_and_lolp", counts + rest[:, ::2])
        tally("days", by_year(year, 0, amounts[:, 0] * self._is_peak[period], (size, 1)))
        self._tally_calendar(harvest, years, amounts)
        if self._damage and not self._damage.unpriced:
            cost = self.yearly_cost(years) / (self._hours * KW_PER_MW)
            tally("damage", cost)
            tally("damage_and_elns", cost + rest[:, 1::2])
        elif has_fixed_costs(grid):
            costs = [np.einsum("yb,b->y", one[:, 3::2], grid.cost) for one in (losses, control)]
            tally(
                "cost",
                *(
                    np.column_stack([c, c + one[:, 1]])
                    for c, one in zip(costs, (losses, control), strict=True)
                ),
            )
        if grid.network.weather_years:
            which = np.eye(grid.calendar.weather_years)[
                grid.calendar.weather_year(history.first_period[own])
            ]
            harvest.sums["weather"] = which.sum(axis=0)
            tally(
                "weather", *(by_weather(which, one[:, 0], one[:, 1]) for one in (losses, control))
            )
        if self._quality:
            tally("quality", *self._yearly_quality(years))
        if self._options.well_being:
            thin = lacks_reserve(grid, slices.states)
            margin = by_year(slices.year, 0, slices.hours * thin, (size, 1))
            margin -= by_year(year, 0, spells.hours * thin[spells.slice], (size, 1))
            margin = np.maximum(margin, 0.0) / self._hours
            tally("health", np.hstack([margin + losses[:, :1], margin]))
        if self._blame:
            self._blame.observe(
                harvest, slices.states, Losses(spells.slice, year, amounts / self._hours)
            )
        if self._options.production and history.duty is not None:
            tally("production", self._yearly_production(history.duty[own]))
        if self._operator:
            tally("stores", operation.accounts.reshape(size, -1))
        block = history.first_period[own] // self._hours
        harvest.logs["years"] = [np.column_stack([block, losses[:, :2], counts[:, 0], rest[:, :2]])]
        harvest.logs["events"] = [self._event_rows(years, first_year)]
        return harvest

    def _tally_calendar(self, harvest: Harvest, years: Years, amounts: Floats) -> None:
        """Hours and MWh lost by month and by hour of the day."""
        spells, debts, size = years.operation.spells, years.operation.debts, len(years.losses)
        year = np.append(years.slices.year[spells.slice], debts[:, 0].astype(np.int64))
        hour = np.append(np.maximum(spells.start, 0), np.ceil(debts[:, 1]) - 1).astype(np.int64)
        amounts = np.vstack([amounts, debts[:, [3, 3]] * (0, 1)])
        month, of_day = self._month[hour], hour % 24
        by_index = [
            by_year(year, month, amount, (size, 36))
            + by_year(year, 12 + of_day, amount, (size, 36))
            for amount in amounts.T
        ]
        harvest.tallies["calendar"] = Tally.of(np.hstack(by_index), size)
        harvest.sums["month_and_hour"] = np.array(
            [by_year(month, of_day, x, (12, 24)) for x in amounts.T]
        )

    def _yearly_quality(self, years: Years) -> tuple[Floats, Floats]:
        """Needed capacity is integrated over time; the rest is read at a few moments a year.

        Each pair's control is what is known of its total: see `quality_controls`.
        """
        grid, history, slices, size = self.grid, years.history, years.slices, len(years.losses)
        assert slices.outcome.quality is not None
        own, segments = slice(slices.years.start, slices.years.stop), history.segments
        indices = np.zeros((size, 2 * PAIRS))
        for index in (1, 2, 3):
            lost = slices.outcome.quality[index] * slices.hours
            indices[:, index] = np.bincount(slices.year, lost, size) / self._hours
        loads = grid.periods.total_load.reshape(-1, self._hours).mean(axis=1)
        load = loads[history.first_period[own] // self._hours]
        indices[:, 0] = load - years.losses[:, 1]
        glances, span = history.glances[own], self._hours + 1.0
        moments = (np.arange(own.start, own.stop)[:, np.newaxis] * span + glances).ravel()
        segment = np.searchsorted(segments.year * span + segments.start, moments, "right") - 1
        states = history.states(segment, glances.ravel().astype(np.int64))
        quality = self._evaluator.evaluate(states, quality=True).quality
        assert quality is not None
        indices[:, 4:] = quality[4:].reshape(4, size, -1).mean(axis=2).T
        totals = np.zeros((size, PAIRS))
        totals[:, 0], totals[:, 1] = load - years.control[:, 1], years.control[:, 1]
        totals[:, roomier_pair(grid)] = indices[:, 4:].sum(axis=1)
        values = np.tile(indices.reshape(size, PAIRS, 2), 2)
        return values.reshape(size, -1), (totals[:, :, np.newaxis] * (0, 0, 1, 1)).reshape(size, -1)

    def _yearly_production(self, duty: Floats) -> Floats:
        """Each unit's energy, starts, stops and cost; then the whole cost."""
        grid, prices = self.grid, np.zeros((len(self.grid.units), 3))
        prices[:, 0] = energy_costs(grid)
        for index, unit in enumerate(grid.generators):
            prices[index, 1:] = unit.start_cost, unit.stop_cost
        cost = (duty * prices).sum(axis=2, keepdims=True)
        return np.hstack(
            [np.concatenate([duty, cost], axis=2).reshape(len(duty), -1), cost.sum(axis=1)]
        )

    def _event_rows(self, years: Years, first_year: int) -> Floats:
        """Year, start, hours, MWh, peak MW, the number of outages at its start, and the first."""
        events, spells, states = years.events, years.operation.spells, years.slices.states
        own = np.flatnonzero(events.column == 0)
        spell = events.first_spell[own]
        first, count = states.first[spells.slice[spell]], np.diff(states.first)[spells.slice[spell]]
        place: Ints = np.arange(OUTAGES_LOGGED)
        padded = np.append(states.outages, np.zeros(OUTAGES_LOGGED, np.int64))
        outages = np.where(place < count[:, np.newaxis], padded[first[:, np.newaxis] + place], -1)
        figures = (x[own] for x in (events.hours, events.energy, events.peak))
        start = np.maximum(spells.start[spell], 0.0)
        return np.column_stack([events.year[own] + first_year, start, *figures, count, outages])


def roomier_pair(grid: Grid) -> int:
    """Of capacity that is not needed, whether more exists (pair 2) or does not (pair 3)."""
    fleet, out = grid.fleet, 0.0
    for source in grid.outages.sources:
        for mode in source.modes:
            part, leaves = fleet.outage_part[mode.outages[0]], fleet.outage_leaves[mode.outages[0]]
            out += (
                mode.probability * (1 - leaves) * fleet.unit_mw[part]
                if part < len(grid.units)
                else 0
            )
    available = float(grid.ceiling.mean()) - out
    return 2 if available - grid.mean_load > fleet.site_mw.sum() - available else 3


def quality_controls(grid: Grid, control: CopperPlate | None) -> Floats:
    """The exact means of the controls that `Simulator` takes off each pair's total."""
    short = control.means.losses[1] if control else 0.0
    known = np.array([grid.mean_load - short, short, 0.0, 0.0])
    unused = np.maximum(grid.fleet.site_mw.sum() - grid.periods.total_load, 0)
    known[roomier_pair(grid)] = (grid.periods.weight * unused).sum()
    return known
