"""Calling units in merit order: their output, starts, stops and four-state outages.

A four-state unit's failures are a Poisson process in calendar time, which counts only while the
unit runs, and its other draws depend on the moment alone. So variants of a network that call it at
different times still share its luck whenever both do (common random numbers).
"""

import math

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints, Keys
from firmgrid.bundle import Bundle
from firmgrid.evaluate.kernels.dispatcher import Dispatcher
from firmgrid.jit import entry, inline
from firmgrid.montecarlo.chronology.kernels.clocks import (
    Clocks,
    Events,
    Present,
    apply,
    clear,
    repair_time,
)
from firmgrid.montecarlo.chronology.kernels.reserve import (
    ANSWERED,
    Reserve,
    choose_units,
    hash_state,
    is_known_to_serve,
)
from firmgrid.montecarlo.chronology.kernels.weather import Weather, wind_share
from firmgrid.montecarlo.kernels.streams import draw, open_stream
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import Fleet, Periods

DONE, NO_ROOM, UNSOLVED = range(3)
ENERGY, STARTS, STOPS = range(3)
YEAR, EVENT, MERGED = range(3)
IN_RESERVE, RUNNING, BROKEN = range(3)


class Merit(Bundle):
    order: Ints
    fallible: Ints
    """The four-state units that can fail. The next two arrays are by place in this one."""
    clock: Ints
    start_failure: Floats
    start: float
    """Negative: the time before each year in which the units settle into their duty."""
    hours: int


class Schedule(Bundle):
    """All that changes, so that a run can stop for another solver, and go on."""

    cursor: Ints
    time: Floats
    """Now, or NaN before a year."""
    present: Present
    share: Floats
    available_mw: Floats
    output_mw: Floats
    called: Flags
    was_called: Flags
    status: Ints
    """By place in `Merit.fallible`, like the next four."""
    repaired_at: Floats
    fails_at: Floats
    failure_stream: Keys
    moment_key: Keys
    merged: Events
    """The other parts' events with those of the four-state units."""
    duty: Floats
    """By year and unit."""


@entry
def commit(
    dispatcher: Dispatcher | None,
    reserve: Reserve | None,
    merit: Merit,
    fleet: Fleet,
    periods: Periods,
    clocks: Clocks,
    weather: Weather,
    first_period: Ints,
    events: Events,
    schedule: Schedule,
) -> int:
    """Go on from the cursor to the end of the last year, or until something is needed.

    Without a `reserve`, the network has no say.
    """
    cursor, present, changed = schedule.cursor, schedule.present, True
    units, farms, outages = len(merit.order), len(weather.keys), np.uint64(0)
    while cursor[YEAR] < len(first_period):
        year, last = cursor[YEAR], events.first[cursor[YEAR] + 1]
        if math.isnan(schedule.time[0]):
            _begin(merit, clocks, schedule, weather.number[year])
            cursor[EVENT], changed = events.first[year], True
        time = schedule.time[0]
        if cursor[MERGED] + 2 * len(merit.fallible) >= len(schedule.merged.time):
            return NO_ROOM
        stop = events.time[cursor[EVENT]] if cursor[EVENT] < last else math.inf
        if stop <= time:
            apply(clocks, present, events.change[cursor[EVENT]])
            _merge(schedule, stop, events.change[cursor[EVENT]])
            cursor[EVENT], changed = cursor[EVENT] + 1, True
            continue
        if _fail_and_repair(merit, clocks, schedule, time) or changed:
            outages, changed = _fill_shares(merit, fleet, schedule), False
        hour, state = math.floor(time) % merit.hours, outages
        period = first_period[year] + hour
        for farm in range(farms):
            share = wind_share(weather, farm, year, hour, present.down[farm])
            schedule.share[units - farms + farm] = share
            state = open_stream(state, int(share * 2.0**53))
        _load_in_merit_order(merit, fleet, periods, period, schedule)
        if reserve is not None:
            state = hash_state(reserve, state, periods.ray[period], schedule.called)
            if not is_known_to_serve(reserve, state, periods.total_load[period]):
                _set_network(fleet, present, reserve, period)
                available, called = schedule.available_mw, schedule.called
                if not choose_units(dispatcher, fleet, periods, reserve, state, available, called):
                    return UNSOLVED
                reserve.cursor[ANSWERED] = 0
                _redispatch(merit, reserve, schedule)
        if not _start_and_stop(merit, clocks, schedule, time):
            changed = True  # others must take the place of a unit that did not start
            continue
        stop = min(stop, math.floor(time) + 1.0, _next_change(schedule))
        _account(schedule, year, stop - time if time >= 0.0 else 0.0)
        schedule.time[0] = stop
        if stop >= merit.hours:
            schedule.merged.first[year + 1] = cursor[MERGED]
            cursor[YEAR], schedule.time[0] = year + 1, math.nan
    return DONE


@inline
def _begin(merit: Merit, clocks: Clocks, schedule: Schedule, number: int) -> None:
    clear(schedule.present)
    schedule.time[0], schedule.was_called[:] = merit.start, False
    for place in range(len(merit.fallible)):
        key = open_stream(clocks.keys[merit.clock[place]], number)
        schedule.failure_stream[place] = open_stream(key, 0)
        schedule.moment_key[place] = open_stream(key, 1)
        schedule.status[place], schedule.fails_at[place] = IN_RESERVE, merit.start
        schedule.repaired_at[place] = -math.inf


@inline
def _merge(schedule: Schedule, time: float, change: int) -> None:
    count = schedule.cursor[MERGED]
    schedule.merged.time[count], schedule.merged.change[count] = time, change
    schedule.cursor[MERGED] += 1


@inline
def _stream_at(schedule: Schedule, place: int, time: float) -> np.uint64:
    return open_stream(schedule.moment_key[place], int(time * 2.0**32))


@inline
def _break(merit: Merit, clocks: Clocks, schedule: Schedule, place: int, time: float) -> None:
    mode, stream = clocks.first_mode[merit.clock[place]], draw(_stream_at(schedule, place, time))[0]
    schedule.status[place] = BROKEN
    schedule.repaired_at[place] = time + repair_time(clocks, mode, stream)[1]
    _merge(schedule, time, mode)


@inline
def _fail_and_repair(merit: Merit, clocks: Clocks, schedule: Schedule, time: float) -> bool:
    """Whether any four-state unit did either."""
    before: int = schedule.cursor[MERGED]
    for place in range(len(merit.fallible)):
        if schedule.status[place] == RUNNING and schedule.fails_at[place] <= time:
            _break(merit, clocks, schedule, place, time)
        if schedule.status[place] == BROKEN and schedule.repaired_at[place] <= time:
            schedule.status[place] = IN_RESERVE
            _merge(schedule, time, ~clocks.first_mode[merit.clock[place]])
    return bool(schedule.cursor[MERGED] > before)


@inline
def _fill_shares(merit: Merit, fleet: Fleet, schedule: Schedule) -> np.uint64:
    """Set the share of each unit that is available, and return a hash of the outages.

    The hash leaves out four-state units: to the network, broken is the same as not called.
    """
    share, present, state = schedule.share, schedule.present, np.uint64(0)
    share[:] = 1.0
    for outage in present.outages[: present.size[0]]:
        part, state = fleet.outage_part[outage], open_stream(state, outage)
        if part < len(share):
            share[part] = min(share[part], fleet.remaining_fraction[outage])
    for place in range(len(merit.fallible)):
        if schedule.status[place] == BROKEN:
            share[merit.fallible[place]] = 0.0
    return state


@inline
def _load_in_merit_order(
    merit: Merit, fleet: Fleet, periods: Periods, period: int, schedule: Schedule
) -> None:
    need, shapes = periods.total_load[period], periods.output_shapes[period]
    for unit in merit.order:
        available = fleet.unit_mw[unit] * schedule.share[unit] * shapes[fleet.unit_shape[unit]]
        called = available > LOSS_MW and need > LOSS_MW
        schedule.available_mw[unit], schedule.called[unit] = available, called
        schedule.output_mw[unit] = min(available, need) if called else 0.0
        need -= available


@inline
def _set_network(fleet: Fleet, present: Present, reserve: Reserve, period: int) -> None:
    problem, units = reserve.problem, len(fleet.unit_mw)
    problem.period[0], problem.in_service[:] = period, True
    for outage in present.outages[: present.size[0]]:
        if fleet.outage_part[outage] >= units:
            problem.in_service[fleet.outage_part[outage] - units] = False


@inline
def _redispatch(merit: Merit, reserve: Reserve, schedule: Schedule) -> None:
    """What the network needs displaces the dearest output. A four-state unit stays called."""
    output, extra = schedule.output_mw, 0.0
    for unit in reserve.units:
        extra += reserve.offered_mw[unit] if reserve.needed[unit] else 0.0
    for place in range(len(output) - 1 if extra > 0.0 else -1, -1, -1):
        unit = merit.order[place]
        displaced = min(output[unit], extra)
        output[unit], extra = output[unit] - displaced, extra - displaced
        schedule.called[unit] &= output[unit] > LOSS_MW or reserve.is_four_state[unit]
    for unit in reserve.units:
        if reserve.needed[unit]:
            output[unit], schedule.called[unit] = reserve.offered_mw[unit], True


@inline
def _start_and_stop(merit: Merit, clocks: Clocks, schedule: Schedule, time: float) -> bool:
    """False if a start failed; then no unit stops. One just back from repair needs no start."""
    started = True
    for place in range(len(merit.fallible)):
        if schedule.status[place] != IN_RESERVE or not schedule.called[merit.fallible[place]]:
            continue
        chance = draw(_stream_at(schedule, place, time))[1]
        if schedule.repaired_at[place] < time and chance < merit.start_failure[place]:
            _break(merit, clocks, schedule, place, time)
            started = False
            continue
        schedule.status[place] = RUNNING
        while schedule.fails_at[place] <= time:
            schedule.failure_stream[place], chance = draw(schedule.failure_stream[place])
            schedule.fails_at[place] -= clocks.hours_sound[merit.clock[place]] * math.log(chance)
    for place in range(len(merit.fallible) if started else 0):
        if schedule.status[place] == RUNNING and not schedule.called[merit.fallible[place]]:
            schedule.status[place] = IN_RESERVE
    return started


@inline
def _next_change(schedule: Schedule) -> float:
    time = math.inf
    for place in range(len(schedule.status)):
        if schedule.status[place] == RUNNING:
            time = min(time, schedule.fails_at[place])
        elif schedule.status[place] == BROKEN:
            time = min(time, schedule.repaired_at[place])
    return time


@inline
def _account(schedule: Schedule, year: int, hours: float) -> None:
    for unit in range(len(schedule.called)):
        called = schedule.called[unit]
        schedule.duty[year, unit, ENERGY] += schedule.output_mw[unit] * hours
        if called != schedule.was_called[unit]:
            schedule.duty[year, unit, STARTS if called else STOPS] += hours > 0.0
            schedule.was_called[unit] = called
