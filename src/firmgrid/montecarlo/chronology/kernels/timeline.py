"""Cutting windows into segments, in which nothing fails or is repaired, and those into hours."""

import math

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.jit import entry, inline
from firmgrid.montecarlo.chronology.kernels.clocks import Clocks, Events, Present, apply, clear
from firmgrid.montecarlo.chronology.kernels.weather import Weather, wind_share
from firmgrid.montecarlo.chronology.kernels.windows import Windows
from firmgrid.system.kernels.states import States

LEVELS = 8
PROBES = 2
"""Moments in each year at which the quality indices are read."""


class Outlook(Bundle):
    """What is known of each period before anything fails."""

    hours: int
    stress: Floats
    """Whatever a segment's state must survive; the hour with the most is the one to try."""
    worst: Ints
    """`worst[k, p]` is the period with the most stress among the 2^k from p on."""
    spare_mw: Floats
    """Losing no more generation than this surely does no harm on the copper plate."""
    least_spare_mw: float
    run_end: Ints
    """For each hour, the next at which maintenance begins or ends."""


class Segments(Bundle):
    """A study period begins with a segment from -1 to 0: its first state, in its last hour."""

    states: States
    """With the period of most stress."""
    window: Ints
    start: Floats
    stop: Floats
    lost_mw: Floats
    down: Ints


@inline
def _worst_period(outlook: Outlook, first: int, last: int) -> int:
    level, worst = 0, last
    while level < LEVELS - 1 and 2 << level <= last - first + 1:
        level += 1
    for start in range(first, last + 1, 1 << level):
        candidate = outlook.worst[level, min(start, last + 1 - (1 << level))]
        if outlook.stress[candidate] > outlook.stress[worst]:
            worst = candidate
    return worst


@entry
def cut_segments(
    clocks: Clocks,
    events: Events,
    outlook: Outlook,
    windows: Windows,
    probe_times: Floats,
    keep_all: bool,
    present: Present,
    found: Segments,
) -> int:
    """Fill in the segments that may matter and return their number, or -1 if they do not fit."""
    count, hours, first = 0, outlook.hours, found.states.first
    for window in range(len(windows.number)):
        clear(present)
        event, last, probe = events.first[window], events.first[window + 1], 0
        start, end, base = windows.start[window], windows.stop[window], windows.first_period[window]
        start, lost, run_end = start if start > 0 else -1.0, 0.0, 0
        while start < end:
            while event < last and events.time[event] <= max(start, 0.0):
                lost += apply(clocks, present, events.change[event])
                event += 1
            if start >= run_end:
                run_end = outlook.run_end[int(start)]
            stop = min(events.time[event] if event < last else math.inf, run_end, end)
            probed = False
            while probe < probe_times.shape[1] and probe_times[window, probe] < stop:
                probe, probed = probe + 1, True
            if keep_all or probed or lost > outlook.least_spare_mw:
                early, late = (
                    (int(start), math.ceil(stop) - 1) if start >= 0 else (hours - 1, hours - 1)
                )
                period = _worst_period(outlook, base + early, base + late)
                if keep_all or probed or lost > outlook.spare_mw[period]:
                    size = present.size[0]
                    if count == len(found.window) or first[count] + size > len(
                        found.states.outages
                    ):
                        return -1
                    for place in range(size):
                        found.states.outages[first[count] + place] = present.outages[place]
                    for place in range(len(present.down)):
                        found.down[count, place] = present.down[place]
                    first[count + 1], found.states.period[count] = first[count] + size, period
                    found.window[count], found.lost_mw[count] = window, lost
                    found.start[count], found.stop[count] = start, stop
                    count += 1
            start = stop
    return count


@entry
def cut_hours(
    segments: Segments,
    chosen: Ints,
    whole: Flags,
    outlook: Outlook,
    first_period: Ints,
    segment: Ints,
    hour: Ints,
) -> int:
    """List the hours of the chosen segments: all of the `whole` ones, else those short of spare."""
    count = 0
    for one in chosen:
        base = first_period[segments.window[one]]
        for each in range(math.floor(segments.start[one]), math.ceil(segments.stop[one])):
            if whole[one] or segments.lost_mw[one] > outlook.spare_mw[base + each % outlook.hours]:
                segment[count], hour[count] = one, each
                count += 1
    return count


@entry
def fill_states(
    segments: Segments, segment: Ints, hour: Ints, weather: Weather, hours: int, states: States
) -> None:
    """Give the states, whose `first` is set, their segments' outages and their hours' wind."""
    source = segments.states
    for state in range(len(segment)):
        one = segment[state]
        for place in range(states.first[state + 1] - states.first[state]):
            states.outages[states.first[state] + place] = source.outages[source.first[one] + place]
        for farm in range(states.wind.shape[1]):
            states.wind[state, farm] = wind_share(
                weather, farm, segments.window[one], hour[state] % hours, segments.down[one, farm]
            )
