"""Setting aside the groups that can be shown to serve all load without an LP.

Where every hour differs, grouping shares nothing, yet nearly every state is served. A dispatch
within all limits proves that. Nothing is remembered, and what is not proved goes to the LP.
"""

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.batch import AVAILABLE, REACH, SITE_REACH, SITE_SERVED
from firmgrid.evaluate.kernels.dispatcher import Dispatcher, switch
from firmgrid.evaluate.kernels.grouping import Groups, largest_load
from firmgrid.evaluate.kernels.lanes import WIDTH, filled, load, padded_zeros, store
from firmgrid.evaluate.kernels.trial_dispatch import Trial, new_trial, prove_served, sort_by_island
from firmgrid.jit import entry, inline
from firmgrid.system.kernels.states import Fleet, Periods, States


class Screen(Bundle):
    """Arrays of floats have a column for each of the states in hand."""

    dispatcher: Dispatcher
    trial: Trial
    state: Ints
    in_service: Flags
    share: Floats
    """By part. The rows of the branches are the trial's `in_service`."""
    load_shapes: Floats
    available: Floats


def new_screen(dispatcher: Dispatcher, fleet: Fleet, periods: Periods) -> Screen:
    """The dispatcher is one for DC flow or the copper plate."""
    units, branches = len(fleet.unit_bus), len(dispatcher.lines.from_bus)
    generates, share = (
        np.zeros(len(periods.bus_mw), np.bool_),
        padded_zeros(units + branches, WIDTH),
    )
    generates[fleet.unit_bus] = generates[fleet.store_bus] = True
    return Screen(
        dispatcher=dispatcher,
        trial=new_trial(generates, share[units:], periods.output_shapes.shape[1]),
        state=np.zeros(WIDTH, np.int64),
        in_service=np.ones(branches, np.bool_),
        share=share,
        load_shapes=padded_zeros(periods.load_shapes.shape[1], WIDTH),
        available=padded_zeros(WIDTH),
    )


@entry
def screen_groups(
    screen: Screen,
    fleet: Fleet,
    periods: Periods,
    states: States,
    groups: Groups,
    order: Ints,
    optima: Floats,
) -> int:
    """Move the groups that still need the LP to the front of `order`, and return their number.

    The others get their `optima`, if there are any, but for those of spare capacity.
    """
    for part in range(len(screen.share)):
        store(screen.share, part, 1.0)
    start, kept, topology = 0, 0, -1
    while start < len(order):
        is_new, topology = groups.topology[order[start]] != topology, groups.topology[order[start]]
        count = 0
        while count < WIDTH and start + count < len(order):
            group = order[start + count]
            if groups.topology[group] != topology:
                break
            screen.state[count] = largest_load(groups, group, states, periods)
            count += 1
        if is_new and count == 1:  # alone in its topology, a state costs the LP no more
            order[kept], kept, start = order[start], kept + 1, start + 1
            continue
        _take_in(screen, fleet, periods, states, count)
        if is_new:
            for branch in range(len(screen.in_service)):
                screen.in_service[branch] = screen.trial.in_service[branch, 0] > 0.0
            switch(screen.dispatcher, screen.in_service, periods.output_shapes[0])
            sort_by_island(screen.dispatcher, screen.trial)
        proved = prove_served(screen.dispatcher, screen.trial, (1 << count) - 1)
        for lane in range(count):
            group, state = order[start + lane], screen.state[lane]
            for position in range(states.first[state], states.first[state + 1]):
                screen.share[fleet.outage_part[states.outages[position]], lane] = 1.0
            if not proved >> lane & 1:
                order[kept], kept = group, kept + 1
            elif optima.shape[1]:
                for position in range(groups.first[group], groups.first[group + 1]):
                    member = groups.members[position]
                    optima[AVAILABLE, member] = screen.available[lane]
                    optima[SITE_SERVED, member] = periods.total_load[states.period[member]]
                    optima[REACH, member] = optima[SITE_REACH, member] = 0.0
        start += count
    return kept


@inline
def _take_in(screen: Screen, fleet: Fleet, periods: Periods, states: States, count: int) -> None:
    """Spell out the states in hand, a lane each, as `fill_parts` and its kin do for one."""
    trial, share, units, farms = (
        screen.trial,
        screen.share,
        len(fleet.unit_bus),
        states.wind.shape[1],
    )
    for lane in range(count):
        state = screen.state[lane]
        _to_lane(periods.output_shapes[states.period[state]], trial.shapes, lane)
        _to_lane(periods.load_shapes[states.period[state]], screen.load_shapes, lane)
        for farm in range(farms):
            share[units - farms + farm, lane] = states.wind[state, farm]
        for position in range(states.first[state], states.first[state + 1]):
            outage = states.outages[position]
            part = fleet.outage_part[outage]
            left = fleet.remaining_fraction[outage] if part < units else 0.0
            share[part, lane] = min(share[part, lane], left)
    for bus in range(len(periods.bus_mw)):
        store(trial.supply, bus, 0.0)
        shape = load(screen.load_shapes, periods.bus_shape[bus])
        store(trial.demand, bus, shape * periods.bus_mw[bus])
    total = filled(0.0)
    for unit in range(units):
        bus, shape = fleet.unit_bus[unit], load(trial.shapes, fleet.unit_shape[unit])
        available = load(share, unit) * fleet.unit_mw[unit] * shape
        store(trial.supply, bus, load(trial.supply, bus) + available)
        total += available
    store(screen.available, 0, total)
    for lane in range(count if states.discharge.shape[1] else 0):
        for number in range(states.discharge.shape[1]):
            discharge = states.discharge[screen.state[lane], number]
            trial.supply[fleet.store_bus[number], lane] += discharge
            screen.available[lane] += discharge


@inline
def _to_lane(values: Floats, lanes: Floats, lane: int) -> None:
    for row in range(len(values)):
        lanes[row, lane] = values[row]
