"""Solving a batch of states, each distinct question once.

Serving nothing is feasible and the LP is convex, so outages that allow a load allow any smaller
one in the same proportions. Each group is therefore solved from its largest load downwards,
and only until one is served in full.
"""

import math

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.dispatch import serve
from firmgrid.evaluate.kernels.dispatcher import BY_RULE, TOTAL_ONLY, UNLIMITED, Dispatcher, switch
from firmgrid.evaluate.kernels.grouping import Groups, largest_load
from firmgrid.jit import entry, inline
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import (
    Fleet,
    Lines,
    Periods,
    States,
    fill_loads,
    fill_parts,
    fill_supply,
)

NO_LOSS = 0
AVAILABLE, REACH, SITE_SERVED, SITE_REACH = range(4)


class Answers(Bundle):
    """States that share an answer share a row; row `NO_LOSS` is all zeros. NaN is unproved."""

    row: Ints
    rows: Ints
    """One number: how many are in use."""
    lns: Floats
    shed: Floats
    optima: Floats
    """For each state G, F(G, inf), F(S, L) and F(S, inf), if quality is asked for."""


class Scratch(Bundle):
    unit_share: Floats
    in_service: Flags
    supply: Floats
    site: Floats


def new_scratch(fleet: Fleet, lines: Lines) -> Scratch:
    return Scratch(
        unit_share=np.ones(len(fleet.unit_bus)),
        in_service=np.ones(len(lines.from_bus), np.bool_),
        supply=np.zeros(len(fleet.site_mw)),
        site=np.zeros(len(fleet.site_mw)),
    )


@inline
def _add_discharge(states: States, state: int, fleet: Fleet, by_bus: Floats) -> float:
    total = 0.0
    for store in range(states.discharge.shape[1]):
        by_bus[fleet.store_bus[store]] += states.discharge[state, store]
        total += states.discharge[state, store]
    return total


@inline
def _ask(
    dispatcher: Dispatcher, supply: Floats, periods: Periods, period: int, question: int
) -> float:
    high, buses = dispatcher.tableau.high, len(supply)
    for bus in range(buses):
        high[bus] = supply[bus]
    fill_loads(periods, period, high[buses : 2 * buses])
    return serve(dispatcher, question)


@inline
def _record_loss(dispatcher: Dispatcher, answers: Answers, row: int) -> float:
    """Write the shedding of the state just solved, and return its total."""
    tableau, buses, total = dispatcher.tableau, len(dispatcher.worth), 0.0
    for bus in range(buses):
        load = tableau.high[buses + bus]
        shed = min(load - tableau.value[buses + bus], load)
        answers.shed[row, bus] = shed if shed > dispatcher.tolerance else 0.0
        total += answers.shed[row, bus]
    return total


@entry
def solve_groups(
    dispatcher: Dispatcher,
    fleet: Fleet,
    periods: Periods,
    states: States,
    groups: Groups,
    order: Ints,
    scratch: Scratch,
    answers: Answers,
    spare: bool,
) -> None:
    """Fill in `answers` for the groups in `order`."""
    rows, site_reach, with_quality = answers.rows[0], 0.0, answers.optima.shape[1] > 0
    stale = True  # `site_reach` holds until a branch switches or a store discharges
    for group in order:
        members = groups.members[groups.first[group] : groups.first[group + 1]]
        top = largest_load(groups, group, states, periods)
        fill_parts(states, top, fleet, scratch.unit_share, scratch.in_service)
        shapes = periods.output_shapes[states.period[top]]
        available = fill_supply(fleet, scratch.unit_share, shapes, scratch.supply)
        available += _add_discharge(states, top, fleet, scratch.supply)
        stale |= switch(dispatcher, scratch.in_service, periods, states.period[top])
        if with_quality:
            for bus in range(len(scratch.site)):
                scratch.site[bus] = fleet.site_mw[bus]
            discharging = _add_discharge(states, top, fleet, scratch.site) > 0.0
            if spare and (stale or discharging):
                site_reach = _ask(dispatcher, scratch.site, periods, 0, UNLIMITED)
            stale = discharging
            reach = site_reach if spare else 0.0  # if that was too hard, so is this
            if spare and not math.isnan(site_reach):
                reach = _ask(dispatcher, scratch.supply, periods, 0, UNLIMITED)
            for state in members:
                answers.optima[AVAILABLE, state] = available
                answers.optima[REACH, state] = reach
                answers.optima[SITE_SERVED, state] = periods.total_load[states.period[state]]
                answers.optima[SITE_REACH, state] = site_reach
        waiting = len(members)
        while waiting:
            period = states.period[top]
            load = periods.total_load[period]
            served = _ask(dispatcher, scratch.supply, periods, period, BY_RULE)
            if load - served <= LOSS_MW:
                break
            answers.lns[rows] = (
                math.nan if math.isnan(served) else _record_loss(dispatcher, answers, rows)
            )
            site_served = load  # it only counts where generation is short
            if with_quality and load > available:
                site_served = _ask(dispatcher, scratch.site, periods, period, TOTAL_ONLY)
            if waiting == len(members):
                _heapify(members, states, periods)
            while waiting and periods.total_load[states.period[members[0]]] == load:
                answers.row[members[0]] = rows
                if with_quality:
                    answers.optima[SITE_SERVED, members[0]] = site_served
                waiting -= 1
                members[0], members[waiting] = members[waiting], members[0]
                _sift(members[:waiting], 0, states, periods)
            rows, top = rows + 1, members[0]
    answers.rows[0] = rows


@entry
def solve_one(
    dispatcher: Dispatcher,
    fleet: Fleet,
    periods: Periods,
    states: States,
    state: int,
    scratch: Scratch,
    question: int,
) -> float:
    """The most load that one state serves, or NaN. Its optimal basis stays in the dispatcher."""
    period = states.period[state]
    fill_parts(states, state, fleet, scratch.unit_share, scratch.in_service)
    fill_supply(fleet, scratch.unit_share, periods.output_shapes[period], scratch.supply)
    _add_discharge(states, state, fleet, scratch.supply)
    switch(dispatcher, scratch.in_service, periods, period)
    return _ask(dispatcher, scratch.supply, periods, period, question)


@entry
def solve_again(dispatcher: Dispatcher, question: int) -> float:
    """The state in hand, after the caller has changed some of its ratings."""
    return serve(dispatcher, question)


@inline
def _heapify(heap: Ints, states: States, periods: Periods) -> None:
    """Arrange states as a heap with the largest load on top; most are never taken off it."""
    for position in range(len(heap) // 2 - 1, -1, -1):
        _sift(heap, position, states, periods)


@inline
def _sift(heap: Ints, position: int, states: States, periods: Periods) -> None:
    load, period = periods.total_load, states.period
    while 2 * position + 1 < len(heap):
        child = 2 * position + 1
        if child + 1 < len(heap) and load[period[heap[child + 1]]] > load[period[heap[child]]]:
            child += 1
        if load[period[heap[child]]] <= load[period[heap[position]]]:
            return
        heap[position], heap[child] = heap[child], heap[position]
        position = child
