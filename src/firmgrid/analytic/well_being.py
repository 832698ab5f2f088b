"""The exact probability that the copper plate is not healthy."""

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.analytic.outage_table import Tail, own_chances
from firmgrid.arrays import Floats
from firmgrid.recorders.well_being import contingency_mw
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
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
    failing = {unit for cluster in (*plate.steady, *plate.varying) for unit in cluster.units}
    possible = ~working[:, [unit not in failing for unit in too_large]].any(axis=1)
    mass, short = np.zeros(len(periods)), np.zeros((len(limits), len(periods)))
    for chosen in plate.by_epoch(periods):
        barred = set(too_large[working[chosen[0]]].tolist())

        def weigh(process: FailureProcess, barred: set[int] = barred) -> tuple[float, list[float]]:
            stay, chances = own_chances(process)
            units = {fleet.outage_part[outage] for outage in process.modes[0].outages} & barred
            if process.kind == "common_mode":  # a member with no outages of its own needs this one
                own = {fleet.outage_part[s.modes[0].outages[0]] for s in _unit_processes(grid)}
                return stay * (units <= own), chances
            kept = [not units or left[mode.outages[0]] <= size for mode in process.modes]
            return stay * (not units), [p * keep for p, keep in zip(chances, kept, strict=True)]

        for _, table in plate.tables(periods[chosen], weigh=weigh):
            tail = Tail.of(table[0], plate.plate.step_mw)
            mass[chosen] = tail.sums[0]
            short[:, chosen] = [tail.above(limit[chosen]) for limit in limits]
    return mass * possible, short * possible


def _unit_processes(grid: Grid) -> list[FailureProcess]:
    return [process for process in grid.outages.processes if process.kind == "generator"]
