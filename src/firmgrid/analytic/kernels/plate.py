"""The copper plate with capacity out counted in whole steps: in one state, and on average."""

import math

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.jit import entry, inline
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import Fleet, Periods, States, fill_loads


class Plate(Bundle):
    step_mw: float
    rounding: float
    """Added before rounding down to a step: near 0, 0.5 or near 1."""
    ceiling: Floats
    """The generation in each period with nothing out."""
    tier: Ints
    """Each bus's place in the order of shedding; equal costs share a tier."""


@inline
def _steps_lost(plate: Plate, fleet: Fleet, shapes: Floats, outage: int) -> int:
    unit = fleet.outage_part[outage]
    lost = (
        fleet.unit_mw[unit]
        * shapes[fleet.unit_shape[unit]]
        * (1 - fleet.remaining_fraction[outage])
    )
    return int(lost / plate.step_mw + plate.rounding)


@entry
def steps_lost(plate: Plate, fleet: Fleet, shapes: Floats) -> Ints:
    """What each outage takes away, under one row of output shapes."""
    lost = np.zeros(len(fleet.outage_part), np.int64)
    for outage in range(len(lost)):
        if fleet.outage_part[outage] < len(fleet.unit_mw):
            lost[outage] = _steps_lost(plate, fleet, shapes, outage)
    return lost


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


@inline
def first_cell_above(step_mw: float, cells: int, lost_mw: float) -> int:
    return int(min(max(math.floor(lost_mw / step_mw) + 1.0, 0.0), cells))


@inline
def _excess(plate: Plate, tail: Floats, tail_steps: Floats, margin: float) -> float:
    """E<lost - margin>, counting only what is a loss of load."""
    cell = first_cell_above(plate.step_mw, len(tail) - 1, margin + LOSS_MW)
    excess: float = tail_steps[cell] * plate.step_mw - tail[cell] * margin
    return excess


@entry
def add_plate_means(
    plate: Plate,
    periods: Periods,
    chosen: Ints,
    weights: Floats,
    years: Ints,
    table: Floats,
    by_year: Floats,
) -> None:
    """Add the weighted LOLP and load not served of the chosen periods: the system's, then by bus.

    Each goes to the row of its weather year. `table[k]` is the probability that k steps are out.
    """
    buses, cells = len(plate.tier), len(table)
    loads, below = np.empty(buses), np.empty(buses + 1)
    tail, tail_steps = np.zeros(cells + 1), np.zeros(cells + 1)
    for cell in range(cells - 1, -1, -1):
        tail[cell] = tail[cell + 1] + table[cell]
        tail_steps[cell] = tail_steps[cell + 1] + table[cell] * cell
    for position in range(len(chosen)):
        period, weight, means = chosen[position], weights[position], by_year[years[position]]
        load, ceiling = periods.total_load[period], plate.ceiling[period]
        margin = ceiling - load
        if load > LOSS_MW:
            means[0] += weight * tail[first_cell_above(plate.step_mw, cells, margin + LOSS_MW)]
        # Rounding can take out more than there is, but no more than the load is ever shed.
        overshoot = _excess(plate, tail, tail_steps, ceiling)
        means[1] += weight * (_excess(plate, tail, tail_steps, margin) - overshoot)
        fill_tiers(plate, periods, period, loads, below)
        for bus in range(buses):
            start, stop = below[plate.tier[bus]], below[plate.tier[bus] + 1]
            if loads[bus] > 0.0 and stop > start:
                share = loads[bus] / (stop - start)
                cell = first_cell_above(plate.step_mw, cells, margin + start + LOSS_MW / share)
                means[2 * bus + 2] += weight * tail[cell] * (loads[bus] > LOSS_MW)
                reached = _excess(plate, tail, tail_steps, margin + start)
                passed = _excess(plate, tail, tail_steps, margin + stop)
                means[2 * bus + 3] += weight * share * (reached - passed)
