"""The exact probability that the copper plate is not healthy."""

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.analytic.outage_table import own_chances
from firmgrid.arrays import Floats
from firmgrid.recorders.well_being import contingency_mw
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.numbering import number_rows
from firmgrid.system.outages import FailureProcess

_NEGLIGIBLE = 1e-15


def exact_unhealthy(plate: CopperPlate) -> float:
    """Sum over each size m that the largest available unit can have: P(largest = m, G - m < L)."""
    grid, fleet, counted = plate.grid, plate.grid.fleet, contingency_mw(plate.grid)
    parts = np.append(counted, np.zeros(len(grid.branches)))
    left = parts[fleet.outage_part] * fleet.remaining_fraction
    sizes = np.unique(np.concatenate([counted, left, [0.0]]))[::-1]
    periods, weights = grid.distinct_periods
    unhealthy, limit = 0.0, plate.margin[periods] + LOSS_MW
    for index, size in enumerate(sizes):
        tried = sizes[max(index - 1, 0)], size
        mass, short = _no_unit_above(plate, size, counted, left, [limit - m for m in tried])
        unhealthy += weights @ (short[1] - short[0] * (index > 0))
        if weights @ mass < _NEGLIGIBLE:
            break
    return min(float(unhealthy), 1.0)


def _no_unit_above(
    plate: CopperPlate, size: float, counted: Floats, left: Floats, limits: list[Floats]
) -> tuple[Floats, Floats]:
    """In each distinct period: P(no available unit is above `size`), and that with more out than
    each limit."""
    grid, fleet, periods = plate.grid, plate.grid.fleet, plate.grid.distinct_periods[0]
    too_large = np.flatnonzero(counted > size)
    working = grid.periods.output_shapes[periods][:, fleet.unit_shape[too_large]] > 0
    failing = {unit for cluster in plate.clusters for unit in cluster.units}
    can_fail = np.array([unit in failing for unit in too_large.tolist()], np.bool_)
    possible = np.flatnonzero(~working[:, ~can_fail].any(axis=1))
    own = {fleet.outage_part[process.modes[0].outages[0]] for process in _unit_processes(grid)}
    asked = np.array([np.full(len(periods), -1.0), *limits])
    found, pattern = np.zeros(asked.shape), number_rows(working[possible].astype(np.float64))
    for number in np.unique(pattern):
        chosen = possible[pattern == number]
        barred = set(too_large[working[chosen[0]]].tolist())

        def weigh(process: FailureProcess, barred: set[int] = barred) -> tuple[float, list[float]]:
            stay, chances = own_chances(process)
            units = {fleet.outage_part[outage] for outage in process.modes[0].outages} & barred
            if process.kind == "common_mode":  # a member with no outages of its own needs this one
                return stay * (units <= own), chances
            kept = [not units or left[mode.outages[0]] <= size for mode in process.modes]
            return stay * (not units), [p * keep for p, keep in zip(chances, kept, strict=True)]

        found[:, chosen] = plate.above(periods[chosen], asked[:, chosen], weigh)
    return found[0], found[1:]


def _unit_processes(grid: Grid) -> list[FailureProcess]:
    return [process for process in grid.outages.processes if process.kind == "generator"]
