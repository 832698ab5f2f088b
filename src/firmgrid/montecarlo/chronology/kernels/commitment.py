"""Calling units in merit order: their output, starts, stops and four-state outages."""

import math

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.jit import entry
from firmgrid.montecarlo.chronology.kernels.clocks import (
    Clocks,
    Events,
    Present,
    apply,
    clear,
    repair_time,
)
from firmgrid.montecarlo.chronology.kernels.weather import Weather, wind_share
from firmgrid.montecarlo.kernels.streams import draw, open_stream
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import Fleet, Periods

ENERGY, STARTS, STOPS = range(3)


class Merit(Bundle):
    order: Ints
    clock: Ints
    """The clock of each four-state unit; -1 for the other units."""
    start_failure: Floats
    start: float
    """Negative: the time before each year in which the units settle into their duty."""
    hours: int


@entry
def commit(
    merit: Merit,
    fleet: Fleet,
    periods: Periods,
    clocks: Clocks,
    weather: Weather,
    first_period: Ints,
    events: Events,
    present: Present,
    merged: Events,
    duty: Floats,
) -> bool:
    """Fill in `duty[year, unit]` and merge in the four-state events; False if they do not fit."""
    units, farms = len(merit.order), len(weather.keys)
    share, output, due = np.empty(units), np.empty(units), np.empty(units)
    broken, streams = np.empty(units, np.bool_), np.empty(units, np.uint64)
    count = 0
    for year in range(len(first_period)):
        clear(present)
        for unit in range(units):
            output[unit], due[unit], broken[unit] = 0.0, math.inf, False
            if merit.clock[unit] >= 0:
                streams[unit] = open_stream(clocks.keys[merit.clock[unit]], weather.number[year])
        time, event, last = merit.start, events.first[year], events.first[year + 1]
        while time < merit.hours:
            while event < last and events.time[event] <= time and count < len(merged.time):
                apply(clocks, present, events.change[event])
                merged.time[count], merged.change[count] = events.time[event], events.change[event]
                count, event = count + 1, event + 1
            if count + 2 * units >= len(merged.time):
                return False
            hour = math.floor(time) % merit.hours
            share[:] = 1.0
            for outage in present.outages[: present.size[0]]:
                part = fleet.outage_part[outage]
                if part < units:
                    share[part] = min(share[part], fleet.remaining_fraction[outage])
            for farm in range(farms):
                share[units - farms + farm] = wind_share(
                    weather, farm, year, hour, present.down[farm]
                )
            need = periods.total_load[first_period[year] + hour]
            shapes = periods.output_shapes[first_period[year] + hour]
            stop = min(math.floor(time) + 1.0, events.time[event] if event < last else math.inf)
            for unit in merit.order:
                available = fleet.unit_mw[unit] * share[unit] * shapes[fleet.unit_shape[unit]]
                called, was_running = min(available, need) > LOSS_MW, output[unit] > 0.0
                clock = merit.clock[unit]
                if clock >= 0:
                    mode, stream = clocks.first_mode[clock], streams[unit]
                    fails = not broken[unit] and due[unit] <= time
                    if broken[unit] and due[unit] <= time:  # back from repair, it needs no start
                        broken[unit], due[unit] = False, math.inf
                        merged.time[count], merged.change[count], count = time, ~mode, count + 1
                    elif called and not was_running and not broken[unit]:
                        stream, chance = draw(stream)
                        fails = chance < merit.start_failure[unit]
                    if fails:
                        stream, hours = repair_time(clocks, mode, stream)
                        broken[unit], due[unit] = True, time + hours
                        merged.time[count], merged.change[count], count = time, mode, count + 1
                    elif not broken[unit] and not called:
                        due[unit] = math.inf
                    elif not broken[unit] and not was_running:
                        stream, chance = draw(stream)
                        due[unit] = time - clocks.hours_sound[clock] * math.log(chance)
                    streams[unit], called = stream, called and not broken[unit]
                    stop = min(stop, due[unit])
                output[unit] = min(available, need) if called else 0.0
                need -= output[unit]
                if called != was_running and time >= 0:
                    duty[year, unit, STARTS if called else STOPS] += 1.0
            for unit in range(units if time >= 0 else 0):
                duty[year, unit, ENERGY] += output[unit] * (stop - time)
            time = stop
        merged.first[year + 1] = count
    return True
