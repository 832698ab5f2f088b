"""Simulating years: from their draws to what each one loses and costs."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.analytic.production import energy_costs
from firmgrid.analytic.well_being import contingency_mw
from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.protocol import new_evaluator
from firmgrid.execution.options import Options
from firmgrid.montecarlo.chronology.history import ChronologySampler, History
from firmgrid.montecarlo.chronology.ledger import (
    Damage,
    Interruptions,
    by_year,
    interruptions,
    yearly_losses,
)
from firmgrid.montecarlo.chronology.slicing import Slicer, Slices, Spells
from firmgrid.montecarlo.chronology.stores import Debts, Operation, Operator
from firmgrid.system.grid import Grid


class Years(NamedTuple):
    """What some years came to, a row for each. Losses are means over the hours, like states'."""

    history: History
    slices: Slices
    operation: Operation
    events: Interruptions
    losses: Floats
    control: Floats
    """The same for the control; zeros without one."""

    @property
    def within(self) -> slice:
        """Where these years are in the history's arrays."""
        return slice(self.slices.years.start, self.slices.years.stop)

    @property
    def first_period(self) -> Ints:
        return self.history.first_period[self.within]


class Simulator:
    def __init__(
        self,
        grid: Grid,
        options: Options,
        control: CopperPlate | None,
        least_settling_h: float = 0.0,
    ) -> None:
        self.grid, self._control = grid, control
        self.quality = options.quality and not grid.stores
        self.evaluator = new_evaluator(grid)
        self.damage = Damage(grid) if grid.network.damage_functions else None
        self._historian = ChronologySampler(
            grid,
            options.seed,
            keep_all=grid.flow != "copperplate" or bool(grid.stores),
            probe_times=self.quality,
            duty=options.production,
            reserve_mw=float(contingency_mw(grid).max(initial=0)) * options.well_being,
            least_settling_h=least_settling_h,
        )
        self._slicer = Slicer(self.evaluator, self._historian.outlook, quality=self.quality)
        self._operator = Operator(grid) if grid.stores else None

    def years(self, first_year: int, count: int) -> Iterator[Years]:
        """The years in order, some at a time."""
        history, hours = self._historian.draw(first_year, count), self.grid.network.hours
        for slices in self._slicer.slices(history):
            if self._operator:
                operation = self._operator.operate(history, slices)
            else:
                nothing = np.zeros((0, 4))
                operation = Operation(Spells.of(slices, slices.outcome), Debts.of(nothing), nothing)
            events, debts = interruptions(slices, operation.spells), operation.debts
            losses = yearly_losses(events, len(slices.years), len(self.grid.buses))
            np.add.at(losses[:, 1], debts.year, debts.energy)
            np.add.at(losses, (debts.year, 2 * debts.bus + 3), debts.energy)
            control = self._control_losses(slices)
            yield Years(history, slices, operation, events, losses / hours, control / hours)

    def _control_losses(self, slices: Slices) -> Floats:
        years, buses, states = len(slices.years), len(self.grid.buses), slices.states
        if self._control is None:
            return np.zeros((years, 2 + 2 * buses))
        outcome = self._control.outcome(states.period, self._control.generation(states))
        return yearly_losses(interruptions(slices, Spells.of(slices, outcome)), years, buses)

    def yearly_cost(self, years: Years) -> Floats:
        """Of interruptions, by the damage functions: the system's, then each bus's."""
        assert self.damage is not None
        events, debts, at_bus = years.events, years.operation.debts, years.events.column > 0
        year = np.append(events.year[at_bus], debts.year)
        bus = np.append(events.column[at_bus] - 1, debts.bus)
        energy = np.append(events.energy[at_bus], debts.energy)
        # A debt that is not paid back has no duration; it counts as an hour's interruption.
        hours = np.append(events.hours[at_bus], np.ones(len(debts.year)))
        shape = len(years.losses), 1 + len(self.grid.buses)
        cost = by_year(year, bus + 1, self.damage.cost(bus, hours, energy), shape)
        cost[:, 0] = cost.sum(axis=1)
        return cost

    def yearly_production(self, years: Years) -> Floats:
        """Each unit's energy, starts, stops and cost; then the whole cost."""
        assert years.history.duty is not None
        duty, prices = years.history.duty[years.within], np.zeros((len(self.grid.units), 3))
        prices[:, 0] = energy_costs(self.grid)
        for index, unit in enumerate(self.grid.generators):
            prices[index, 1:] = unit.start_cost, unit.stop_cost
        cost = (duty * prices).sum(axis=2, keepdims=True)
        by_unit = np.concatenate([duty, cost], axis=2).reshape(len(duty), -1)
        return np.hstack([by_unit, cost.sum(axis=1)])
