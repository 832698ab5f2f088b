"""Well-being: a state is healthy if it loses no load and could lose its largest available unit.

The largest unit is sought among the generators with no profile. A state that is neither healthy
nor at risk is marginal.
"""

import numpy as np

from firmgrid.analytic.copper_plate import CopperPlate
from firmgrid.analytic.kernels.plate import reserve_after_largest
from firmgrid.analytic.outage_table import own_chances
from firmgrid.arrays import Flags, Floats
from firmgrid.stats.estimate import Estimate
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import floats, number_rows
from firmgrid.system.outages import FailureProcess

_NEGLIGIBLE = 1e-15


def contingency_mw(grid: Grid) -> Floats:
    """The capacity of each unit that counts as a contingency; 0 for the others."""
    counted = floats(unit.capacity_mw * (unit.profile is None) for unit in grid.generators)
    return np.append(counted, np.zeros(len(grid.farms)))


def lacks_reserve(grid: Grid, states: States) -> Flags:
    counted = contingency_mw(grid) > 0
    return reserve_after_largest(grid.fleet, grid.periods, states, counted) < -LOSS_MW


def health_indices(unhealthy: Estimate, margin: Estimate, hours: int) -> dict[str, Estimate]:
    """The probability of risk is LOLP."""
    bounds = unhealthy.lower is not None and unhealthy.upper is not None
    health = Estimate(
        1 - unhealthy.value,
        unhealthy.stderr,
        "",
        lower=1 - (unhealthy.upper or 0) if bounds else None,
        upper=1 - (unhealthy.lower or 0) if bounds else None,
    )
    return {"p_health": health, "p_margin": margin, "lohe": unhealthy.scaled(hours, "h")}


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
