"""Loads on feeders, whose loss by islanding is known in closed form and so need not be sampled.

A section of a feeder is dead if a branch is out on each side of it, where the open end of a radial
feeder counts as always out. Branches fail independently of each other, of the units and of the
hour, and feeders share no branch. So a bus is alive with the product, over its feeders, of the
chances that its section is.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from firmgrid.analytic.copper_plate import CopperPlate, Means
from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.evaluate.protocol import Outcome
from firmgrid.system.feeders import OPEN_END, find_feeders
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import ranges

_LARGE_GRID = 100
"""In a smaller one, importance sampling forces every looped feeder out often enough."""


class FeederLoads:
    """Only a branch's own outages count, and only buses that have load in every period.

    Arrays have a row for each feeder, and a column for each branch and the section after it.
    """

    def __init__(self, grid: Grid) -> None:
        periods, buses = grid.periods, len(grid.buses)
        least = periods.bus_mw * periods.load_shapes.min(axis=0)[periods.bus_shape]
        supplied = np.bincount(grid.fleet.unit_bus, grid.fleet.unit_mw, buses) > 0
        supplied[grid.fleet.store_bus] = True
        chance = np.zeros(len(grid.fleet.outage_part))
        for process in grid.outages.processes:
            if process.kind == "branch" and process.probability < 1:
                chance[process.modes[0].outages[0]] = process.probability
        feeders = [
            feeder
            for feeder in find_feeders(grid.lines, supplied)
            if buses >= _LARGE_GRID or OPEN_END in feeder.branches
        ]
        self._width = width = max((len(x.branches) for x in feeders), default=2)
        self._radial = np.array([OPEN_END in x.branches for x in feeders], np.bool_)
        self._cell = np.full(len(chance), -1)
        """Of each outage that counts, in the flattened arrays."""
        self._out = np.zeros((len(feeders), width))
        self._out[self._radial, 1] = 1.0
        cells, members = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for row, feeder in enumerate(feeders):
            for column, branch in enumerate(feeder.branches):
                if branch != OPEN_END and chance[outage := len(grid.units) + branch]:
                    self._out[row, column] = chance[outage]
                    self._cell[outage] = row * width + column
            for column, section in enumerate(feeder.sections):
                members.append(section[least[section] > LOSS_MW])
                cells.append(np.full(len(members[-1]), row * width + column))
        places = np.concatenate(cells), np.concatenate(members)
        self._buses = sparse.csr_array((np.ones(len(places[0])), places), (self._out.size, buses))
        # The chances that a branch is out up to each column, and after it.
        self._before = _chance_so_far(self._out)
        self._after = np.pad(_chance_so_far(self._out[:, :0:-1])[:, ::-1], ((0, 0), (0, 1)))

    def radial_chances(self, load_mw: Floats, below_mw: float) -> Floats:
        """Of the outage of each bridge that feeds some load, but less than `below_mw`."""
        fed, out = np.asarray(self._buses @ load_mw)[:: self._width], self._out[:, 0]
        chances: Floats = out[self._radial & (out > 0) & (fed > 0) & (fed < below_mw)]
        return chances

    def chance_of_any(self, buses: Flags) -> float:
        """That at least one of these buses is dead.

        On each feeder, sum over which branch is the first that is out: another must then be out
        beyond the next section that has such a bus.
        """
        chosen = (self._buses @ (1.0 * buses) > 0).reshape(self._out.shape)
        first = self._out * (1 - np.pad(self._before[:, :-1], ((0, 0), (1, 0))))
        beyond = np.maximum.accumulate((chosen * self._after)[:, ::-1], axis=1)[:, ::-1]
        return float(-np.expm1(np.log1p(-(first * beyond).sum(axis=1)).sum()))

    @cached_property
    def chance_by_bus(self) -> Floats:
        chance: Floats = -np.expm1(self._buses.T @ np.log1p(-self._before * self._after).ravel())
        return chance

    def dead(self, states: States) -> tuple[Ints, Ints]:
        """Pairs of a state and a bus that is dead in it. A bus on two feeders can come twice."""
        cell = self._cell[states.outages[: states.first[-1]]]
        place = np.flatnonzero(cell >= 0)
        state, cell = np.searchsorted(states.first, place, "right") - 1, cell[place]
        radial = self._radial[cell // self._width]
        state, cell = np.append(state, state[radial]), np.append(cell, cell[radial] + 1)
        keys = np.sort(state * self._out.size + cell)
        # All sections between two outages of one feeder are dead, and their rows lie together.
        pair = np.flatnonzero(np.diff(keys // self._width) == 0)
        first, last = (self._buses.indptr[keys[x] % self._out.size] for x in (pair, pair + 1))
        bus = self._buses.indices[ranges(first, last - first)].astype(np.int64)
        return (keys[pair] // self._out.size).repeat(last - first), bus


def _chance_so_far(chances: Floats) -> Floats:
    """That any of the independent events in a row has happened, up to each column."""
    with np.errstate(divide="ignore"):
        so_far: Floats = -np.expm1(np.log1p(-chances).cumsum(axis=1))
    return so_far


class IslandingControl:
    """A control variate: the load of the dead buses, plus what the copper plate sheds, if given."""

    def __init__(self, grid: Grid, feeders: FeederLoads, plate: CopperPlate | None) -> None:
        self.grid, self._feeders, self._plate = grid, feeders, plate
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
        state, bus = self._feeders.dead(states)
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
        chance = self._feeders.chance_by_bus
        of_any = self._feeders.chance_of_any(np.ones(len(chance), np.bool_))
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
        either: Floats = plate + (1 - plate) * list(map(self._feeders.chance_of_any, groups))
        return either
