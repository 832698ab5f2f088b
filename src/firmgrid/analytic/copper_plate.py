"""Exact means of the copper plate by convolution: a method, and the control for the others."""

import copy
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmgrid.analytic.kernels.plate import (
    Plate,
    add_plate_means,
    plate_generation,
    plate_shedding,
    steps_lost,
)
from firmgrid.analytic.outage_table import (
    Weigh,
    clusters_of,
    convolve,
    mean_above,
    nothing_out,
    own_chances,
)
from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.protocol import Outcome
from firmgrid.model.wind import round_step
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import ints, number_rows

DOWN, NEAREST, UP = 1e-9, 0.5, 1 - 1e-9
_MOST_CELLS = 2**19
_FINEST_MW = 1e-4


class Means(NamedTuple):
    losses: Floats
    """LOLP and eLNS of the system, then those of each bus."""
    by_weather: Floats
    """The system's LOLP and eLNS in each weather year."""
    pair_totals: Floats
    """Of `flow.quality.pair_totals`."""


class CopperPlate:
    """Capacity out is counted in steps, as fine as `work` additions allow.

    Where no such step divides every capacity, the plate is that of a slightly different fleet,
    and `exact` is False. Its means are still exact for that fleet, so it is still a control
    without bias.
    """

    def __init__(self, grid: Grid, work: float = 3e8) -> None:
        self.grid = grid
        fleet, shapes, clusters = grid.fleet, grid.periods.output_shapes, list(clusters_of(grid))
        self.varying = [one for one in clusters if fleet.unit_shape[list(one.units)].any()]
        self.steady = [one for one in clusters if not fleet.unit_shape[list(one.units)].any()]
        units = ints(unit for cluster in clusters for unit in cluster.units)
        self.epoch = number_rows(shapes[:, np.unique(np.append(fleet.unit_shape[units], 0))])
        """Periods with the same number share a table."""
        examples = shapes[np.unique(self.epoch, return_index=True)[1]]
        outages = np.flatnonzero(np.isin(fleet.outage_part, units))
        hit = fleet.outage_part[outages]
        lost_mw = fleet.unit_mw[hit] * (1 - fleet.remaining_fraction[outages])
        varies = fleet.unit_shape[hit] > 0
        hourly = lost_mw[varies] * examples[:, fleet.unit_shape[hit[varies]]]
        step_mw, self.exact = _choose_step(
            np.unique(np.append(lost_mw[~varies], hourly)),
            span_mw=float(fleet.unit_mw[units].sum()),
            cells=min(_MOST_CELLS, work / (len(outages) + len(examples) * (varies.sum() + 4))),
        )
        tier = np.unique(grid.cost, return_inverse=True)[1]
        self.plate = Plate(step_mw, NEAREST, grid.ceiling, tier)

    def rounded(self, rounding: float) -> "CopperPlate":
        """The plate with each outage rounded `DOWN` or `UP` to a step."""
        other = copy.copy(self)
        other.plate = self.plate.replace(rounding=rounding)
        vars(other).pop("means", None)
        return other

    def generation(self, states: States) -> Floats:
        """The generation that the plate has in each state."""
        return plate_generation(self.plate, self.grid.fleet, self.grid.periods, states)

    def outcome(self, period: Ints, generation: Floats) -> Outcome:
        """What the plate sheds, by the same rule as the LP."""
        load = self.grid.periods.total_load[period]
        short = np.flatnonzero(load - np.maximum(generation, 0.0) > LOSS_MW)
        row = np.zeros(len(period), np.int64)
        row[short] = np.arange(1, len(short) + 1)
        lns = np.append(0.0, load[short] - np.maximum(generation[short], 0.0))
        shed = np.zeros((len(lns), len(self.plate.tier)))
        plate_shedding(self.plate, self.grid.periods, period[short], lns[1:], shed[1:])
        return Outcome(row, lns, shed, None, None)

    @cached_property
    def means(self) -> Means:
        grid, periods, step_mw = self.grid, self.grid.periods, self.plate.step_mw
        losses = np.zeros((grid.calendar.weather_years, 2 + 2 * len(grid.buses)))
        (distinct, weights), short, spare = grid.distinct_periods, 0.0, 0.0
        for chosen, table in self.tables(distinct):
            some, weight, chance = distinct[chosen], weights[chosen], table[0]
            years = grid.calendar.weather_year(some)
            add_plate_means(self.plate, periods, some, weight, years, chance, losses)
            margin = self.margin[some]
            short += (weight * mean_above(chance, step_mw, margin)).sum()
            mirrored = (len(chance) - 1) * step_mw - margin
            spare += (weight * mean_above(chance[::-1], step_mw, mirrored)).sum()
        site_mw, load = grid.fleet.site_mw.sum(), periods.total_load
        unused = (periods.weight * np.maximum(site_mw - load, 0)).sum()
        totals = np.array([(periods.weight * load).sum() - short, short, spare, unused - spare])
        losses = np.maximum(losses, 0.0)
        return Means(
            losses=losses.sum(axis=0),
            by_weather=losses[:, :2] * len(losses),
            pair_totals=np.where(totals > 1e-13 * site_mw * np.array([1, 0, 1, 1]), totals, 0.0),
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

    def lost(self, period: int) -> Ints:
        """The steps that each outage takes away in a period."""
        return steps_lost(self.plate, self.grid.fleet, self.grid.periods.output_shapes[period])

    def tables(
        self, periods: Ints, *, frequency: bool = False, weigh: Weigh = own_chances
    ) -> Iterator[tuple[Ints, Floats]]:
        """Positions in `periods` that share an outage table, and that table."""
        steady = convolve(nothing_out(frequency=frequency), self.steady, self.lost(0), weigh)
        for chosen in self.by_epoch(periods):
            yield chosen, convolve(steady, self.varying, self.lost(periods[chosen[0]]), weigh)

    def by_epoch(self, periods: Ints) -> list[Ints]:
        order = np.argsort(self.epoch[periods], kind="stable")
        return np.split(order, np.flatnonzero(np.diff(self.epoch[periods][order])) + 1)


def _choose_step(amounts_mw: Floats, span_mw: float, cells: float) -> tuple[float, bool]:
    """The largest step that divides every amount, if it needs no more than `cells`."""
    finest = amounts_mw / _FINEST_MW
    if np.allclose(finest, np.rint(finest), rtol=1e-13, atol=1e-7):
        step = math.gcd(*np.rint(finest).astype(np.int64).tolist()) / round(1 / _FINEST_MW)
        if span_mw <= step * cells or step == 0:
            return step or 1.0, True
    return round_step(span_mw / cells), False
