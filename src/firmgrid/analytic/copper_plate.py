"""Exact means of the copper plate by convolution: a method, and the control for the others."""

import copy
import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmgrid.analytic.kernels.plate import (
    LoadGroups,
    Plate,
    PlateSums,
    add_plate_means,
    plate_generation,
    plate_shedding,
)
from firmgrid.analytic.outage_table import Cluster, Weigh, convolve, nothing_out, own_chances
from firmgrid.analytic.resolution import choose_resolution, lost_mw
from firmgrid.analytic.sparse_table import SparseTables
from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.evaluate.protocol import Outcome
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States

DOWN, NEAREST, UP = 1e-9, 0.5, 1 - 1e-9
_SPARSE_CELLS_AT_ONCE = 2**20
_NEVER_MW = 1e9


class Means(NamedTuple):
    losses: Floats
    """LOLP and eLNS of the system, then those of each bus."""
    by_weather: Floats
    """The system's LOLP and eLNS in each weather year."""
    pair_totals: Floats
    """Of `evaluate.quality.pair_totals`."""

    @classmethod
    def of_no_loss(cls, grid: Grid) -> "Means":
        return cls(
            losses=np.zeros(2 + 2 * len(grid.buses)),
            by_weather=np.zeros((grid.calendar.weather_years, 2)),
            by_kind=np.zeros((2, int(grid.period_kind.max()) + 1)),
            pair_totals=np.array([grid.mean_load, 0.0, 0.0, 0.0]),
        )

    by_kind: Floats
    """What each kind of period adds to the system's LOLP, and in a second row to its eLNS."""


class CopperPlate:
    """Capacity out is counted in steps, as fine as `work` additions allow.

    Where no such step divides every capacity, the plate is that of a slightly different fleet,
    and `exact` is False. Its means are still exact for that fleet, so it is still a control
    without bias.

    Steady and seasonal units are in a dense table for each season. Hourly units are in a sparse
    table for each period, and the two are never convolved: each sparse entry looks up a tail sum.
    """

    def __init__(self, grid: Grid, work: float = 3e8) -> None:
        self.grid = grid
        tier = np.unique(grid.cost, return_inverse=True)[1]
        self._groups = _load_groups(grid, tier)
        chosen = choose_resolution(grid, work, tiers=len(self._groups.first_group) - 1)
        self.steady, self.seasonal, self.hourly = chosen.steady, chosen.seasonal, chosen.hourly
        self.exact, self._stride = chosen.exact, chosen.stride
        self._at_once = max(_SPARSE_CELLS_AT_ONCE // chosen.sparse_cells, 1)
        stride = np.ones(len(grid.units), np.int64)
        stride[[unit for cluster in self.hourly for unit in cluster.units]] = chosen.stride
        self.plate = Plate(chosen.step_mw, stride, NEAREST, grid.ceiling, tier)
        self.season = chosen.season
        """Periods with the same number share a dense table."""
        self.epoch = chosen.epoch
        """Periods with the same number share a sparse table too."""

    @property
    def clusters(self) -> list[Cluster]:
        return self.steady + self.seasonal + self.hourly

    def rounded(self, rounding: float) -> "CopperPlate":
        """The plate with each outage rounded `DOWN` or `UP` to a step."""
        other = copy.copy(self)
        other.plate = self.plate.replace(rounding=rounding)
        vars(other).pop("means", None)
        return other

    def generation(self, states: States) -> Floats:
        """The generation that the plate has in each state."""
        return plate_generation(self.plate, self.grid.fleet, self.grid.periods, states)

    def outcome_of(self, states: States, generation: Floats) -> Outcome:
        """What the plate sheds, by the same rule as the LP."""
        period = states.period
        load = self.grid.periods.total_load[period]
        short = np.flatnonzero(load - np.maximum(generation, 0.0) > LOSS_MW)
        row = np.zeros(len(period), np.int64)
        row[short] = np.arange(1, len(short) + 1)
        lns = np.append(0.0, load[short] - np.maximum(generation[short], 0.0))
        shed = np.zeros((len(lns), len(self.plate.tier)))
        plate_shedding(self.plate, self.grid.periods, period[short], lns[1:], shed[1:])
        return Outcome(row, lns, shed, None, None)

    def chance_of_loss(self, groups: Flags) -> Floats:
        """For each row of buses, the probability that any of them loses load."""
        grid, own = self.grid, self._groups
        periods, weights = grid.distinct_periods
        shapes = grid.periods.load_shapes[periods][:, own.shape]
        if not len(own.bus):
            return np.zeros(len(groups))
        tier_mw = np.add.reduceat(shapes * own.total_mw, own.first_group[:-1], axis=1)
        tier = np.repeat(np.arange(tier_mw.shape[1]), np.diff(own.first_group))
        below, tier_mw = (tier_mw.cumsum(axis=1) - tier_mw)[:, tier], tier_mw[:, tier]
        onsets = []
        for buses in groups:  # of buses that shed in proportion, the largest is first to show it
            mw = shapes * np.maximum.reduceat(own.bus_mw * buses[own.bus], own.first_bus[:-1])
            needed = np.where(mw > LOSS_MW, LOSS_MW * tier_mw / np.maximum(mw, LOSS_MW), np.inf)
            onsets.append((below + needed).min(axis=1))
        above = self.above(periods, np.minimum(self.margin[periods] + onsets, _NEVER_MW))
        chances: Floats = (above * weights).sum(axis=1)
        return chances

    @cached_property
    def means(self) -> Means:
        grid, periods, groups = self.grid, self.grid.periods, self._groups
        distinct, weights = grid.distinct_periods
        sums = PlateSums(
            by_year=np.zeros((int(grid.period_kind.max()) + 1, 2)),
            balance=np.zeros(2),
            lns_per_mw=np.zeros(len(groups.shape)),
            lolp_rise=np.zeros(len(groups.bus)),
        )
        for season, table in self.dense_tables(distinct):
            tail, head = np.zeros((2, table.shape[1] + 1, 2))
            for chosen, hourly in self.sparse_tables(distinct, season):
                some = distinct[chosen]
                when = some, weights[chosen], grid.period_kind[some]
                outage = table[0], hourly.sparse, hourly.rows
                add_plate_means(self.plate, periods, groups, *when, *outage, tail, head, sums)
        by_bus, first = np.zeros((len(grid.buses), 2)), groups.first_bus
        by_bus[groups.bus, 1] = groups.bus_mw * np.repeat(sums.lns_per_mw, np.diff(first))
        for start, stop in itertools.pairwise(first.tolist()):
            by_bus[groups.bus[start:stop], 0] = sums.lolp_rise[start:stop].cumsum()
        # The kernel was given each kind of period as a year of its own.
        by_kind, (short, spare) = np.maximum(sums.by_year, 0.0), sums.balance
        by_year = np.zeros((grid.calendar.weather_years, 2))
        np.add.at(
            by_year, grid.calendar.weather_year(distinct), by_kind[grid.period_kind[distinct]]
        )
        site_mw, load = grid.fleet.site_mw.sum(), periods.total_load
        unused = (periods.weight * np.maximum(site_mw - load, 0)).sum()
        totals = np.array([(periods.weight * load).sum() - short, short, spare, unused - spare])
        return Means(
            losses=np.append(by_year.sum(axis=0), np.maximum(by_bus, 0.0)),
            by_weather=by_year * len(by_year),
            pair_totals=np.where(totals > 1e-13 * site_mw * np.array([1, 0, 1, 1]), totals, 0.0),
            by_kind=by_kind.T,
        )

    def quality(self) -> Floats:
        """The eight indices. Only a full site, or no load at all, keeps capacity from the load."""
        grid, totals = self.grid, self.means.pair_totals
        beyond_site = np.maximum(grid.periods.total_load - grid.fleet.site_mw.sum(), 0.0)
        blocked = np.array(
            [0.0, min((grid.periods.weight * beyond_site).sum(), totals[1]), 0.0, 0.0]
        )
        if not grid.highest_load.any():
            blocked[2:] = totals[2:]
        return np.column_stack([totals - blocked, blocked]).ravel()

    @cached_property
    def margin(self) -> Floats:
        """What can be lost in each period before any load is."""
        return self.grid.ceiling - self.grid.periods.total_load

    def steps_lost(self, periods: Ints, outages: Ints) -> Ints:
        """What these outages take away, a row for each period: as in `generation`."""
        plate, part = self.plate, self.grid.fleet.outage_part[outages]
        of_unit = part < len(self.grid.units)  # a common mode can hold branches too
        stride, mw = plate.stride[part[of_unit]], lost_mw(self.grid, periods, outages[of_unit])
        steps = np.zeros((len(periods), len(outages)), np.int64)
        strides = mw / (stride * plate.step_mw) + plate.rounding
        steps[:, of_unit] = stride * strides.astype(np.int64)
        return steps

    def lost(self, period: int) -> Ints:
        """The steps that each outage takes away in a period."""
        lost: Ints = self.steps_lost(np.array([period]), np.arange(len(self.grid.outages.part)))[0]
        return lost

    def above(self, periods: Ints, limits_mw: Floats, weigh: Weigh = own_chances) -> Floats:
        """The probability of more out than each limit; the last axis goes by period."""
        found = np.zeros(limits_mw.shape)
        for season, table in self.dense_tables(periods, weigh=weigh):
            for chosen, hourly in self.sparse_tables(periods, season, weigh=weigh):
                found[..., chosen] = hourly.above(table[0], limits_mw[..., chosen])[0]
        return found

    def seasons(self, periods: Ints) -> list[Ints]:
        """The positions in `periods` that fall in each season, in order of epoch."""
        order = np.lexsort((self.epoch[periods], self.season[periods]))
        return np.split(order, np.flatnonzero(np.diff(self.season[periods][order])) + 1)

    def dense_tables(
        self, periods: Ints, *, frequency: bool = False, weigh: Weigh = own_chances
    ) -> Iterator[tuple[Ints, Floats]]:
        """Each of the `seasons`, and its table of the steady and seasonal units."""
        steady = convolve(nothing_out(frequency=frequency), self.steady, self.lost(0), weigh)
        for season in self.seasons(periods):
            yield season, convolve(steady, self.seasonal, self.lost(periods[season[0]]), weigh)

    def sparse_tables(
        self,
        periods: Ints,
        season: Ints,
        clusters: Sequence[Cluster] | None = None,
        weigh: Weigh = own_chances,
    ) -> Iterator[tuple[Ints, SparseTables]]:
        """A season in parts that fit in memory, with the tables of some hourly clusters, or all."""
        for start in range(0, len(season), self._at_once):
            chosen = season[start : start + self._at_once]
            some = periods[chosen]
            empty = SparseTables.nothing_out(
                some, self.epoch[some], self.steps_lost, self.plate.step_mw, self._stride
            )
            yield chosen, empty.add(self.hourly if clusters is None else clusters, weigh)

    def tables(self, periods: Ints, *, frequency: bool = False) -> Iterator[tuple[int, Floats]]:
        """Each position in `periods` with the table of the whole fleet, which is slow to build."""
        for season, table in self.dense_tables(periods, frequency=frequency):
            for position in season.tolist():
                yield position, convolve(table, self.hourly, self.lost(periods[position]))


def _load_groups(grid: Grid, tier: Ints) -> LoadGroups:
    bus_mw, shape = grid.periods.bus_mw, grid.periods.bus_shape
    bus = np.lexsort((bus_mw, shape, tier))
    bus = bus[bus_mw[bus] > 0]
    new_tier = np.diff(tier[bus], prepend=-1) != 0
    first = np.flatnonzero(new_tier | (np.diff(shape[bus], prepend=-1) != 0))
    return LoadGroups(
        bus=bus,
        bus_mw=bus_mw[bus],
        first_bus=np.append(first, len(bus)),
        first_group=np.append(np.flatnonzero(new_tier[first]), len(first)),
        shape=shape[bus[first]],
        total_mw=np.add.reduceat(bus_mw[bus], first),
    )
