"""Settling the groups that need no LP: those that serve all load, but for what bridges cut off.

Where every hour differs, grouping shares nothing, yet nearly every state is served. A dispatch
within all limits proves that. An island behind an open bridge can at best serve the lesser of its
supply and its load, so a dispatch that does so is optimal too, and gives the shedding. Nothing is
remembered, and what is not proved goes to the LP.
"""

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.batch import AVAILABLE, REACH, SITE_REACH, SITE_SERVED, Answers
from firmgrid.evaluate.kernels.compensation import open_branch
from firmgrid.evaluate.kernels.dispatcher import COPPERPLATE, Dispatcher, switch
from firmgrid.evaluate.kernels.grouping import Groups, largest_load
from firmgrid.evaluate.kernels.lanes import WIDTH, filled, load, padded_zeros, store
from firmgrid.evaluate.kernels.trial_dispatch import Trial, new_trial, prove_served
from firmgrid.jit import entry, inline, kernel
from firmgrid.system.bridges import Bridges, find_bridges
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import Fleet, Periods, States

SETTLED, OVERLOADED, FOR_THE_LP = range(3)


class Screen(Bundle):
    """The dispatcher keeps every branch in service. Arrays go by the states in hand, or lanes."""

    dispatcher: Dispatcher
    trial: Trial
    bridges: Bridges
    linked: Flags
    """By bus: whether a branch that the dispatcher leaves idle ends there."""
    source_of: Ints
    """By bus, or -1."""
    state: Ints
    share: Floats
    """By unit."""
    load_shapes: Floats
    available: Floats
    cut: Ints
    """By lane: how many bridges are out, and then which."""
    cut_supply: Floats


def new_screen(dispatcher: Dispatcher, fleet: Fleet, periods: Periods, most_out: int) -> Screen:
    """The dispatcher is one for DC flow or the copper plate, and is the screen's own."""
    lines, buses = dispatcher.lines, len(periods.bus_mw)
    _switch_in(dispatcher, np.ones(len(lines.from_bus), np.bool_), periods)
    generates, linked = np.zeros((2, buses), np.bool_)
    generates[fleet.unit_bus] = generates[fleet.store_bus] = True
    conducts = dispatcher.topology.conducts
    linked[lines.from_bus[~conducts]] = linked[lines.to_bus[~conducts]] = True
    trial = new_trial(dispatcher, generates, periods.output_shapes.shape[1], most_out)
    source_of, share = np.full(buses, -1), padded_zeros(len(fleet.unit_bus), WIDTH)
    source_of[trial.source_bus], share[:] = np.arange(len(trial.source_bus)), 1.0
    return Screen(
        dispatcher=dispatcher,
        trial=trial,
        bridges=find_bridges(buses, lines.from_bus, lines.to_bus, conducts),
        linked=linked,
        source_of=source_of,
        state=np.zeros(WIDTH, np.int64),
        share=share,
        load_shapes=padded_zeros(periods.load_shapes.shape[1], WIDTH),
        available=padded_zeros(WIDTH),
        cut=np.zeros((WIDTH, 1 + most_out), np.int64),
        cut_supply=np.zeros((WIDTH, 1 + most_out)),
    )


@entry
def _switch_in(dispatcher: Dispatcher, in_service: Flags, periods: Periods) -> None:
    switch(dispatcher, in_service, periods, 0)


@entry
def screen_groups(
    screen: Screen,
    fleet: Fleet,
    periods: Periods,
    states: States,
    groups: Groups,
    order: Ints,
    steps: int,
    answers: Answers,
    verdict: Ints,
) -> None:
    """Give each group in `order` its `verdict`, after so many steps of relief at most.

    Those that are settled get their `answers`, but for the optima of spare capacity. Groups that
    follow each other should have the same reference dispatch.
    """
    references, start = screen.dispatcher.references, 0
    while start < len(order):
        count = 0
        while count < WIDTH and start + count < len(order):
            state = largest_load(groups, order[start + count], states, periods)
            if len(references.generation):
                if count and references.nearest[states.period[state]] != references.chosen[0]:
                    break
                references.chosen[0] = references.nearest[states.period[state]]
            screen.state[count], count = state, count + 1
        wanted = _take_in(screen, fleet, periods, states, count)
        proved, overloaded = prove_served(screen.dispatcher, screen.trial, wanted, steps)
        for lane in range(count):
            group, state = order[start + lane], screen.state[lane]
            _put_back(screen, fleet, states, lane)
            verdict[group] = OVERLOADED if overloaded >> lane & 1 else FOR_THE_LP
            short = periods.total_load[states.period[state]] > screen.available[lane]
            if proved >> lane & 1 and not (short and answers.optima.shape[1]):
                verdict[group] = SETTLED
                for position in range(groups.first[group], groups.first[group + 1]):
                    _answer(screen, periods, states, lane, groups.members[position], answers)
        start += count


@inline
def _answer(
    screen: Screen, periods: Periods, states: States, lane: int, state: int, answers: Answers
) -> None:
    """For the state in the lane, or another of its group: an island's flows only scale down."""
    period, row, lost = states.period[state], answers.rows[0], 0.0
    if answers.optima.shape[1]:
        answers.optima[AVAILABLE, state] = screen.available[lane]
        answers.optima[SITE_SERVED, state] = periods.total_load[period]
        answers.optima[REACH, state] = answers.optima[SITE_REACH, state] = 0.0
    for place in range(1, 1 + screen.cut[lane, 0]):
        bridges, branch, demand = screen.bridges, screen.cut[lane, place], 0.0
        buses = bridges.buses[bridges.first[branch] : bridges.last[branch]]
        for bus in buses:
            demand += _load_at(periods, period, bus)
        unserved = 1.0 - screen.cut_supply[lane, place] / demand
        if unserved > 0.0:
            if lost == 0.0:
                answers.shed[row] = 0.0
            for bus in buses:
                answers.shed[row, bus] = _load_at(periods, period, bus) * unserved
            lost += demand * unserved
    if lost > LOSS_MW:
        answers.row[state], answers.lns[row], answers.rows[0] = row, lost, row + 1


@inline
def _load_at(periods: Periods, period: int, bus: int) -> float:
    mw: float = periods.bus_mw[bus] * periods.load_shapes[period, periods.bus_shape[bus]]
    return mw


@inline
def _take_in(screen: Screen, fleet: Fleet, periods: Periods, states: States, count: int) -> int:
    """Spell out the states in hand, a lane each, and return those that the trial can take."""
    trial, share, units = screen.trial, screen.share, len(fleet.unit_bus)
    wanted, farms = (1 << count) - 1, states.wind.shape[1]
    trial.compensation.count[:] = 0
    for lane in range(count):
        state, screen.cut[lane, 0] = screen.state[lane], 0
        _to_lane(periods.output_shapes[states.period[state]], trial.shapes, lane)
        _to_lane(periods.load_shapes[states.period[state]], screen.load_shapes, lane)
        for farm in range(farms):
            share[units - farms + farm, lane] = states.wind[state, farm]
        for position in range(states.first[state], states.first[state + 1]):
            outage = states.outages[position]
            part = fleet.outage_part[outage]
            if part < units:
                share[part, lane] = min(share[part, lane], fleet.remaining_fraction[outage])
            elif screen.dispatcher.model != COPPERPLATE and not _open(screen, lane, part - units):
                wanted &= ~(1 << lane)
    for bus in range(len(periods.bus_mw)):
        shape = load(screen.load_shapes, periods.bus_shape[bus])
        store(trial.demand, bus, shape * periods.bus_mw[bus])
    for source in range(len(trial.supply)):
        store(trial.supply, source, 0.0)
    total = filled(0.0)
    for unit in range(units):
        source, shape = screen.source_of[fleet.unit_bus[unit]], fleet.unit_shape[unit]
        available = load(share, unit) * fleet.unit_mw[unit] * load(trial.shapes, shape)
        store(trial.supply, source, load(trial.supply, source) + available)
        total += available
    store(screen.available, 0, total)
    for lane in range(count):
        for number in range(states.discharge.shape[1]):
            discharge = states.discharge[screen.state[lane], number]
            trial.supply[screen.source_of[fleet.store_bus[number]], lane] += discharge
            screen.available[lane] += discharge
        for place in range(1, 1 + screen.cut[lane, 0]):
            if not _dispatch_island(screen, lane, place):
                wanted &= ~(1 << lane)
    return wanted


@kernel
def _open(screen: Screen, lane: int, branch: int) -> bool:
    """Take a branch out of a state; False if the screen cannot follow that."""
    trial, bridges, dispatcher = screen.trial, screen.bridges, screen.dispatcher
    if trial.in_service[branch, lane] == 0.0 or not dispatcher.topology.conducts[branch]:
        return True
    trial.in_service[branch, lane], trial.switched[branch] = 0.0, True
    if bridges.last[branch] == 0:
        topology = dispatcher.topology
        return open_branch(trial.compensation, dispatcher.factors, topology, lane, branch)
    # Once its island balances, a bridge carries nothing, so it needs no compensation.
    count = screen.cut[lane, 0] + 1
    for other in screen.cut[lane, 1:count]:
        starts = max(bridges.first[branch], bridges.first[other])
        if starts < min(bridges.last[branch], bridges.last[other]):
            return False
    if count == screen.cut.shape[1]:
        return False
    screen.cut[lane, 0], screen.cut[lane, count] = count, branch
    return True


@kernel
def _dispatch_island(screen: Screen, lane: int, place: int) -> bool:
    """Fix the injections behind an open bridge pro rata; False if that may not be the rule's."""
    trial, bridges, branch = screen.trial, screen.bridges, screen.cut[lane, place]
    buses = bridges.buses[bridges.first[branch] : bridges.last[branch]]
    supply, demand, linked, least, most = 0.0, 0.0, False, np.inf, -np.inf
    for bus in buses:
        source, worth = screen.source_of[bus], screen.dispatcher.worth[bus]
        supply += trial.supply[source, lane] if source >= 0 else 0.0
        demand, linked = demand + trial.demand[bus, lane], linked | screen.linked[bus]
        if trial.demand[bus, lane] > 0.0:
            least, most = min(least, worth), max(most, worth)
    served, screen.cut_supply[lane, place] = min(supply, demand), supply
    for bus in buses:
        source = screen.source_of[bus]
        trial.demand[bus, lane] *= served / demand if served > 0.0 else 0.0
        if source >= 0:
            trial.demand[bus, lane] -= trial.supply[source, lane] * served / supply if served else 0
            trial.supply[source, lane] = 0.0
    return supply >= demand or not (linked or (supply > 0.0 and least < most))


@inline
def _put_back(screen: Screen, fleet: Fleet, states: States, lane: int) -> None:
    state, units = screen.state[lane], len(fleet.unit_bus)
    for farm in range(states.wind.shape[1]):
        screen.share[units - 1 - farm, lane] = 1.0
    for position in range(states.first[state], states.first[state + 1]):
        part = fleet.outage_part[states.outages[position]]
        if part < units:
            screen.share[part, lane] = 1.0
        else:
            screen.trial.in_service[part - units, lane] = 1.0
            screen.trial.switched[part - units] = False


@inline
def _to_lane(values: Floats, lanes: Floats, lane: int) -> None:
    for row in range(len(values)):
        lanes[row, lane] = values[row]
