"""Radial loads, whose loss by islanding is known in closed form and so need not be sampled.

A bus is dead if a bridge is out that has no generation and no storage behind it. Bridges fail
independently of each other, of the units and of the hour, so the chance of that is one less the
product of the availabilities of the bridges on the way to the bus.
"""

from functools import cached_property

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate, Means
from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.evaluate.protocol import Outcome
from firmgrid.system.bridges import find_bridges
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import ranges


class RadialLoads:
    """Only a bridge's own outages count, and only buses that have load in every period."""

    def __init__(self, grid: Grid) -> None:
        self._grid, lines, periods, buses = grid, grid.lines, grid.periods, len(grid.buses)
        every = np.ones(len(grid.branches), np.bool_)
        self._bridges = find_bridges(buses, lines.from_bus, lines.to_bus, every)
        least = periods.bus_mw * periods.load_shapes.min(axis=0)[periods.bus_shape]
        self._loaded: Flags = least > LOSS_MW
        supplied = np.bincount(grid.fleet.unit_bus, grid.fleet.unit_mw, buses) > 0
        supplied[grid.fleet.store_bus] = True
        chance = np.zeros(len(grid.fleet.outage_part))
        for process in (one for one in grid.outages.processes if one.kind == "branch"):
            chance[process.modes[0].outages[0]] = process.probability
        chance = chance[len(grid.units) : len(grid.parts)]
        counts = (self.behind(supplied) == 0) & (self.behind(self._loaded) > 0) & (chance < 1)
        self.unavailability: Floats = chance * counts
        """By branch; 0 unless it is such a bridge."""

    def behind(self, by_bus: Floats | Flags) -> Floats:
        """For each branch, the sum over the buses that its outage alone cuts off."""
        running = np.append(0.0, by_bus[self._bridges.buses].cumsum())
        sums: Floats = running[self._bridges.last] - running[self._bridges.first]
        return sums

    def chance_of_any(self, buses: Flags) -> float:
        """That at least one of these buses is dead."""
        feeding = self.behind(buses & self._loaded) > 0
        return float(-np.expm1(np.log1p(-self.unavailability[feeding]).sum()))

    @cached_property
    def chance_by_bus(self) -> Floats:
        bridges, feeding = self._bridges, np.flatnonzero(self.unavailability)
        counts = (bridges.last - bridges.first)[feeding]
        logs = np.log1p(-self.unavailability[feeding]).repeat(counts)
        bus = bridges.buses[ranges(bridges.first[feeding], counts)]
        chance: Floats = -np.expm1(np.bincount(bus, logs, len(self._loaded))) * self._loaded
        return chance

    def dead(self, states: States) -> tuple[Ints, Ints]:
        """Pairs of a state and a bus that is dead in it. A bus behind two bridges comes twice."""
        bridges, grid = self._bridges, self._grid
        counted = np.zeros(len(grid.fleet.outage_part), np.bool_)
        counted[len(grid.units) : len(grid.parts)] = self.unavailability > 0
        place = np.flatnonzero(counted[states.outages[: states.first[-1]]])
        branch = states.outages[place] - len(grid.units)
        counts = (bridges.last - bridges.first)[branch]
        bus = bridges.buses[ranges(bridges.first[branch], counts)]
        state = (np.searchsorted(states.first, place, "right") - 1).repeat(counts)
        return state[self._loaded[bus]], bus[self._loaded[bus]]


class IslandingControl:
    """A control variate: the load of the dead buses, plus what the copper plate sheds, if given."""

    def __init__(self, grid: Grid, radial: RadialLoads, plate: CopperPlate | None) -> None:
        self.grid, self._radial, self._plate = grid, radial, plate
        self.exact = plate is None or plate.exact

    def quality(self) -> Floats:
        assert self._plate is not None
        return self._plate.quality()

    def generation(self, states: States) -> Floats:
        return (
            self._plate.generation(states) if self._plate else np.full(len(states.period), np.inf)
        )

    def outcome_of(self, states: States, generation: Floats) -> Outcome:
        periods, plate = self.grid.periods, Outcome.no_loss(len(generation), len(self.grid.buses))
        plate = self._plate.outcome_of(states, generation) if self._plate else plate
        state, bus = self._radial.dead(states)
        state, bus = np.divmod(np.unique(state * len(periods.bus_mw) + bus), len(periods.bus_mw))
        mw = periods.bus_mw[bus] * periods.load_shapes[states.period[state], periods.bus_shape[bus]]
        row, further = plate.row, np.unique(state[plate.row[state] == 0])
        row[further] = len(plate.row_lns) + np.arange(len(further))
        shed = np.zeros((len(plate.row_lns) + len(further), len(periods.bus_mw)))
        shed[: len(plate.row_lns)] = plate.row_shed
        shed[row[state], bus] += mw
        lns = np.bincount(row[state], mw, len(shed)).astype(np.float64)
        lns[: len(plate.row_lns)] += plate.row_lns
        return Outcome(row, lns, shed, None, None)

    @cached_property
    def means(self) -> Means:
        """Megawatts add up, and times with a loss are unions of independent events."""
        grid, periods = self.grid, self.grid.periods
        plate = self._plate.means if self._plate else Means.of_no_loss(grid)
        chance = self._radial.chance_by_bus
        of_any = self._radial.chance_of_any(np.ones(len(chance), np.bool_))
        by_shape = np.bincount(periods.bus_shape, chance * periods.bus_mw)
        dead_mw = periods.weight * (periods.load_shapes[:, : len(by_shape)] * by_shape).sum(axis=1)
        mean_shape = (periods.weight[:, np.newaxis] * periods.load_shapes).sum(axis=0)

        def joined(own: Floats, group: Ints) -> Floats:
            time = np.bincount(group, periods.weight)
            return own + np.array([of_any * (time - own[0]), np.bincount(group, dead_mw)])

        losses, years = plate.losses.copy(), grid.calendar.weather_years
        losses[::2] += np.append(of_any, chance) * (1 - losses[::2])
        losses[1] += dead_mw.sum()
        losses[3::2] += chance * periods.bus_mw * mean_shape[periods.bus_shape]
        year = grid.calendar.weather_year(np.arange(len(dead_mw)))
        return plate._replace(
            losses=losses,
            by_weather=years * joined(plate.by_weather.T / years, year).T,
            by_kind=joined(plate.by_kind, grid.period_kind),
        )

    def chance_of_loss(self, groups: Flags) -> Floats:
        plate = self._plate.chance_of_loss(groups) if self._plate else np.zeros(len(groups))
        either: Floats = plate + (1 - plate) * list(map(self._radial.chance_of_any, groups))
        return either
