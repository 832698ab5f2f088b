"""The copper plate with capacity out counted in whole steps: in one state, and on average."""

import numpy as np

from firmgrid.analytic.kernels.sparse import Sparse, fill_tail, first_cell_above, mix, tail_at
from firmgrid.arrays import Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.jit import entry, inline
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import Fleet, Periods, States, fill_loads


class Plate(Bundle):
    step_mw: float
    stride: Ints
    """For each unit: its losses are whole multiples of this many steps."""
    rounding: float
    """Added before rounding down to a step: near 0, 0.5 or near 1."""
    ceiling: Floats
    """The generation in each period with nothing out."""
    tier: Ints
    """Each bus's place in the order of shedding; equal costs share a tier."""


class LoadGroups(Bundle):
    """The buses with load, in groups of one tier and load shape, which shed in proportion."""

    bus: Ints
    """By tier, then by group, then from the smallest up."""
    bus_mw: Floats
    first_bus: Ints
    first_group: Ints
    """Of each tier."""
    shape: Ints
    total_mw: Floats


class PlateSums(Bundle):
    by_year: Floats
    """The system's LOLP and eLNS, weighted, in each weather year."""
    balance: Floats
    """The mean by which generation falls short of the load, and by which it exceeds it."""
    lns_per_mw: Floats
    """Of each group."""
    lolp_rise: Floats
    """By how much each bus's LOLP exceeds that of the one before it in its group."""


@inline
def _steps_lost(plate: Plate, fleet: Fleet, shapes: Floats, outage: int) -> int:
    unit = fleet.outage_part[outage]
    lost = (
        fleet.unit_mw[unit]
        * shapes[fleet.unit_shape[unit]]
        * (1 - fleet.remaining_fraction[outage])
    )
    stride: int = plate.stride[unit]
    return stride * int(lost / (stride * plate.step_mw) + plate.rounding)


@entry
def plate_generation(plate: Plate, fleet: Fleet, periods: Periods, states: States) -> Floats:
    """The generation available in each state."""
    generation, lost = np.empty(len(states.period)), np.zeros(len(fleet.unit_mw), np.int64)
    for state in range(len(generation)):
        period, total = states.period[state], 0
        for position in range(states.first[state], states.first[state + 1]):
            outage = states.outages[position]
            unit = fleet.outage_part[outage]
            if unit < len(lost):  # a unit hit twice loses the larger amount
                steps = _steps_lost(plate, fleet, periods.output_shapes[period], outage)
                total += max(steps - lost[unit], 0)
                lost[unit] = max(steps, lost[unit])
        for position in range(states.first[state], states.first[state + 1]):
            if fleet.outage_part[states.outages[position]] < len(lost):
                lost[fleet.outage_part[states.outages[position]]] = 0
        generation[state] = plate.ceiling[period] - total * plate.step_mw
    return generation


@inline
def fill_tiers(plate: Plate, periods: Periods, period: int, loads: Floats, below: Floats) -> None:
    """Set the bus loads, and `below[t]`, the load of all the tiers that are shed before tier t."""
    fill_loads(periods, period, loads)
    below[:] = 0.0
    for bus in range(len(loads)):
        below[plate.tier[bus] + 1] += loads[bus]
    for tier in range(1, len(below)):
        below[tier] += below[tier - 1]


@entry
def plate_shedding(plate: Plate, periods: Periods, period: Ints, lns: Floats, shed: Floats) -> None:
    """Share each state's load not served among the buses."""
    loads, below = np.empty(len(plate.tier)), np.empty(len(plate.tier) + 1)
    for state in range(len(period)):
        fill_tiers(plate, periods, period[state], loads, below)
        for bus in range(len(loads)):
            start, stop = below[plate.tier[bus]], below[plate.tier[bus] + 1]
            if lns[state] > start:
                share = 1.0 if lns[state] >= stop else (lns[state] - start) / (stop - start)
                shed[state, bus] = share * loads[bus]


@entry
def add_plate_means(
    plate: Plate,
    periods: Periods,
    groups: LoadGroups,
    chosen: Ints,
    weights: Floats,
    years: Ints,
    table: Floats,
    sparse: Sparse,
    rows: Ints,
    tail: Floats,
    head: Floats,
    sums: PlateSums,
) -> None:
    """Add the chosen periods, whose outage is that of `table` plus that of a row of `sparse`.

    `tail` and `head` are room for the table's sums from each cell on, and before each cell.
    """
    step_mw = plate.step_mw
    fill_tail(table, 0, tail)
    for cell in range(len(table)):
        head[cell + 1, 0] = head[cell, 0] + table[cell]
        head[cell + 1, 1] = head[cell, 1] + table[cell] * cell
    for position in range(len(chosen)):
        period, weight, row = chosen[position], weights[position], rows[position]
        load, ceiling = periods.total_load[period], plate.ceiling[period]
        level = ceiling - load
        # Even a shortfall too small to be a loss of load counts in the balance.
        even = first_cell_above(step_mw, level + 1e-9)
        chance, moment = mix(head, sparse, row, even)
        sums.balance[1] += weight * (chance * level - moment * step_mw)
        chance, moment = tail_at(tail, sparse, row, even)
        sums.balance[0] += weight * (moment * step_mw - chance * level)
        cell = first_cell_above(step_mw, level + LOSS_MW)
        if cell != even:
            chance, moment = tail_at(tail, sparse, row, cell)
        sums.by_year[years[position], 0] += weight * chance * (load > LOSS_MW)
        excess = reached = moment * step_mw - chance * level
        for tier in range(len(groups.first_group) - 1):
            start, stop, tier_mw = groups.first_group[tier], groups.first_group[tier + 1], 0.0
            for group in range(start, stop):
                tier_mw += groups.total_mw[group] * periods.load_shapes[period, groups.shape[group]]
            if chance == 0.0 or tier_mw <= 0.0:
                continue
            next_cell = first_cell_above(step_mw, level + tier_mw + LOSS_MW)
            next_chance, moment = tail_at(tail, sparse, row, next_cell)
            passed = moment * step_mw - next_chance * (level + tier_mw)
            for group in range(start, stop):
                shape = periods.load_shapes[period, groups.shape[group]]
                sums.lns_per_mw[group] += weight * shape / tier_mw * (reached - passed)
                # A smaller bus needs a deeper shortfall for its share to be a loss of load.
                # Buses that need the same cell are a run, whose end is found by bisection.
                bus, end, risk = groups.first_bus[group], groups.first_bus[group + 1], 0.0
                while bus < end:
                    own = _onset(step_mw, level, tier_mw, groups.bus_mw[bus] * shape)
                    found = chance if own == cell else tail_at(tail, sparse, row, own)[0]
                    sums.lolp_rise[bus] += weight * (found - risk)
                    bus, high, risk = end if own == cell else bus + 1, end, found
                    while bus < high:
                        middle = (bus + high) // 2
                        if _onset(step_mw, level, tier_mw, groups.bus_mw[middle] * shape) == own:
                            bus = middle + 1
                        else:
                            high = middle
            level, cell, chance, reached = level + tier_mw, next_cell, next_chance, passed
        # Rounding can take out more than there is, but no more than the load is ever shed.
        sums.by_year[years[position], 1] += weight * (excess - reached)


@inline
def _onset(step_mw: float, level_mw: float, tier_mw: float, load_mw: float) -> int:
    """The first cell in which a bus loses load, if its tier is shed from `level_mw` out."""
    needed = LOSS_MW * tier_mw / load_mw if load_mw > LOSS_MW else np.inf
    return first_cell_above(step_mw, level_mw + needed)
