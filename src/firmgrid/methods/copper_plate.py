"""Exact means of the copper plate by convolution: the control for every other flow model."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.flow.grid import Grid, number_rows
from firmgrid.flow.kernels.states import States
from firmgrid.methods.kernels.plate import Plate, add_plate_means, plate_generation, steps_lost
from firmgrid.methods.sources import Source, sources_of

_MOST_CELLS = 2**19
_MOST_WORK = 3e8
_FINEST_MW = 1e-4


class CopperPlate:
    """Capacity out is counted in steps of `step_mw`.

    Where no affordable step divides every capacity, the plate is that of a slightly different
    fleet, and `exact` is False. Its means are still exact for that fleet, so it is still a
    control without bias.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        fleet, shapes = grid.fleet, grid.periods.output_shapes
        self._steady: list[Source] = []
        self._varying: list[Source] = []
        outages = []
        for source in sources_of(grid):
            own = [outage for mode in source.modes for outage in mode.outages]
            if own := [outage for outage in own if fleet.outage_part[outage] < len(grid.units)]:
                varies = fleet.unit_shape[fleet.outage_part[own]].any()
                (self._varying if varies else self._steady).append(source)
                outages += own
        units = fleet.outage_part[outages]
        self._epoch = number_rows(shapes[:, np.unique(np.append(fleet.unit_shape[units], 0))])
        examples = np.unique(self._epoch, return_index=True)[1]
        lost_mw = fleet.unit_mw[units] * (1 - fleet.outage_leaves[outages])
        passes = 1 + len(self._steady) + len(examples) * (len(self._varying) + 4)
        step_mw, self.exact = _choose_step(
            np.unique(lost_mw * shapes[examples][:, fleet.unit_shape[units]]),
            span_mw=float(fleet.unit_mw[np.unique(units)].sum()),
            cells=min(_MOST_CELLS, _MOST_WORK / passes),
        )
        by_shape = np.bincount(fleet.unit_shape, fleet.unit_mw, shapes.shape[1])
        self.plate = Plate(
            step_mw=step_mw,
            rounding=0.5,
            ceiling=(shapes * by_shape).sum(axis=1),
            tier=np.unique(grid.cost, return_inverse=True)[1],
        )

    def generation(self, states: States) -> Floats:
        """The generation that the plate has in each state."""
        return plate_generation(self.plate, self.grid.fleet, self.grid.periods, states)

    @property
    def losses(self) -> Floats:
        """LOLP and eLNS of the system, then those of each bus."""
        return self._means[0]

    @property
    def pair_totals(self) -> Floats:
        """The means of `flow.quality.pair_totals`."""
        periods, site_mw = self.grid.periods, self.grid.fleet.site_mw.sum()
        load, short, spare = periods.weight @ periods.total_load, *self._means[1]
        unused = periods.weight @ np.maximum(site_mw - periods.total_load, 0)
        totals: Floats = np.array([load - short, short, spare, unused - spare])
        return np.where(totals > 1e-13 * site_mw * np.array([1, 0, 1, 1]), totals, 0.0)

    @cached_property
    def _means(self) -> tuple[Floats, tuple[float, float]]:
        grid, periods = self.grid, self.grid.periods
        losses, short, spare = np.zeros(2 + 2 * len(grid.buses)), 0.0, 0.0
        distinct, weights = grid.distinct_periods
        for chosen, table in self._tables(distinct):
            add_plate_means(self.plate, periods, distinct[chosen], weights[chosen], table, losses)
            margin = (self.plate.ceiling - periods.total_load)[distinct[chosen]]
            lost = np.arange(len(table), dtype=np.float64) * self.plate.step_mw
            short += float(weights[chosen] @ _mean_above(lost, table, margin))
            spare += float(weights[chosen] @ _mean_above(-lost[::-1], table[::-1], -margin))
        return np.maximum(losses, 0.0), (short, spare)

    def _tables(self, periods: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Positions in `periods` that share a distribution of steps out, and that distribution."""
        fleet, shapes = self.grid.fleet, self.grid.periods.output_shapes
        steady = _convolve(np.ones(1), self._steady, steps_lost(self.plate, fleet, shapes[0]))
        order = np.argsort(self._epoch[periods], kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(self._epoch[periods][order])) + 1):
            lost = steps_lost(self.plate, fleet, shapes[periods[chosen[0]]])
            yield chosen, _convolve(steady, self._varying, lost)


def _convolve(table: Floats, sources: Sequence[Source], lost: Ints) -> Floats:
    for source in sources:
        shifts = [int(lost[list(mode.outages)].sum()) for mode in source.modes]
        wider = np.zeros(len(table) + max(shifts))
        wider[: len(table)] = table * (1 - source.probability)
        for shift, mode in zip(shifts, source.modes, strict=True):
            wider[shift : shift + len(table)] += table * mode.probability
        table = wider
    return table


def _mean_above(values: Floats, probability: Floats, levels: Floats) -> Floats:
    """E<value - level> at each level, for rising values."""
    tail = np.append(np.cumsum(probability[::-1])[::-1], 0.0)
    tail_sum = np.append(np.cumsum((probability * values)[::-1])[::-1], 0.0)
    cell = np.searchsorted(values, levels + 1e-9, side="right")
    means: Floats = tail_sum[cell] - tail[cell] * levels
    return means


def _choose_step(amounts_mw: Floats, span_mw: float, cells: float) -> tuple[float, bool]:
    """The largest step that divides every amount, if it needs no more than `cells`."""
    finest = amounts_mw / _FINEST_MW
    if np.allclose(finest, np.rint(finest), rtol=1e-13, atol=1e-7):
        step = math.gcd(*np.rint(finest).astype(np.int64).tolist()) / round(1 / _FINEST_MW)
        if span_mw <= step * cells or step == 0:
            return step or 1.0, True
    return 10.0 ** math.ceil(math.log10(span_mw / cells)), False
