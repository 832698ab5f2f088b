"""Each process alternates between sound and one of its modes, from a stationary start.

Times in and out of service are independent, so such a process has the same law backwards as
forwards. History before a given moment is therefore drawn just as history after it is.
"""

import math

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints, Keys
from firmgrid.bundle import Bundle
from firmgrid.jit import entry, inline, kernel
from firmgrid.montecarlo.chronology.kernels.windows import Windows
from firmgrid.montecarlo.kernels.streams import draw, open_stream

EXPONENTIAL, WEIBULL, LOGNORMAL = 0, 1, 2
_SURELY_TIGHT_MW = 2.0**32
_BACKWARDS = np.uint64(0xD1B54A32D192ED03)


class Clocks(Bundle):
    keys: Keys
    on_call: Flags
    """Four-state units, whose events depend on the load and are added later."""
    anchored: Flags
    """Whether `Windows.given` says what state the process is in."""
    hours_sound: Floats
    first_mode: Ints
    stationary: Floats
    """The chance of being in this mode or an earlier one of its process."""
    entering: Floats
    """Likewise, on leaving the sound state."""
    law: Ints
    scale: Floats
    shape: Floats
    lost_mw: Floats
    """At most this much generation is lost in the mode."""
    first_effect: Ints
    effects: Ints
    """Outages; from `outages` up, a turbine of each farm and then each store."""
    outages: int


class Events(Bundle):
    """Window w has the events `first[w]` up to `first[w + 1]`, in order of time."""

    first: Ints
    time: Floats
    change: Ints
    """A mode that begins, or `~mode` for one that ends."""


class Sieve(Bundle):
    """Leaves out the outages that only touch days which surely have generation to spare."""

    spare_mw: Floats
    """The least in each day of each kind of year; empty to keep every outage."""
    kind: Ints
    """Of each year."""
    probe_times: Floats
    """Moments of each year whose days must be complete too."""
    lost_mw: Floats
    tight_before: Ints


@inline
def _normal(stream: np.uint64) -> tuple[np.uint64, float]:
    stream, first = draw(stream)
    stream, second = draw(stream)
    return stream, math.sqrt(-2.0 * math.log(first)) * math.cos(2.0 * math.pi * second)


@inline
def repair_time(clocks: Clocks, mode: int, stream: np.uint64) -> tuple[np.uint64, float]:
    if clocks.law[mode] == LOGNORMAL:
        stream, normal = _normal(stream)
        return stream, clocks.scale[mode] * math.exp(clocks.shape[mode] * normal)
    stream, chance = draw(stream)
    hours = -math.log(chance)
    if clocks.law[mode] == WEIBULL:
        hours **= 1.0 / clocks.shape[mode]
    return stream, clocks.scale[mode] * hours


@kernel
def _met_repair(clocks: Clocks, mode: int, stream: np.uint64) -> tuple[np.uint64, float, float]:
    """A repair met at a random time is length-biased. Gives what is left of it, and its age."""
    if clocks.law[mode] == EXPONENTIAL:
        stream, left = repair_time(clocks, mode, stream)
        return stream, left, repair_time(clocks, mode, ~stream)[1]
    stream, part = draw(stream)
    shape = clocks.shape[mode]
    if clocks.law[mode] == LOGNORMAL:
        stream, hours = repair_time(clocks, mode, stream)
        hours *= math.exp(shape * shape)
        return stream, part * hours, (1.0 - part) * hours
    offset = 1.0 + 1.0 / shape - 1.0 / 3.0  # Marsaglia and Tsang's method for Gamma(1 + 1 / k)
    while True:
        stream, normal = _normal(stream)
        stream, chance = draw(stream)
        cube = (1.0 + normal / math.sqrt(9.0 * offset)) ** 3
        if cube > 0 and math.log(chance) < normal**2 / 2 + offset * (1 - cube + math.log(cube)):
            hours = clocks.scale[mode] * (offset * cube) ** (1.0 / shape)
            return stream, part * hours, (1.0 - part) * hours


@entry
def draw_events(
    clocks: Clocks, windows: Windows, sieve: Sieve, events: Events, loose: Events, marks: Ints
) -> bool:
    """Fill in the events of each window; False if they do not fit.

    `loose` is room for one window's events before they are sorted. `marks` has a zero for each
    effect.
    """
    given = windows.given
    for window in range(len(windows.number)):
        start, stop, anchor = windows.start[window], windows.stop[window], windows.anchor[window]
        count, is_given = 0, len(given.period) > 0
        for place in (
            range(given.first[window], given.first[window + 1]) if is_given else range(0, 0)
        ):
            marks[given.outages[place]] = window + 1
        for process in range(len(clocks.keys)):
            if clocks.on_call[process]:
                continue
            opened = open_stream(clocks.keys[process], windows.number[window])
            stream, chance = draw(opened)
            mode, end = clocks.first_mode[process], clocks.first_mode[process + 1]
            if is_given and clocks.anchored[process]:
                while mode < end and marks[clocks.effects[clocks.first_effect[mode]]] != window + 1:
                    mode += 1
            else:
                while mode < end and chance >= clocks.stationary[mode]:
                    mode += 1
            earlier = later = anchor
            if mode < end:
                stream, left, age = _met_repair(clocks, mode, stream)
                earlier, later = anchor - age, anchor + left
                count = _note_outage(loose, count, mode, earlier, later, start, stop)
            count = _walk(clocks, process, stream, later, 1.0, start, stop, loose, count)
            count = _walk(
                clocks, process, opened ^ _BACKWARDS, earlier, -1.0, start, stop, loose, count
            )
        if count > len(loose.time):
            return False
        count = _sift(clocks, sieve, window, stop, loose, count)
        if events.first[window] + count > len(events.time):
            return False
        events.first[window + 1] = events.first[window] + count
        _sort(loose, count, start, stop, events, events.first[window])
    return True


@inline
def _walk(
    clocks: Clocks,
    process: int,
    stream: np.uint64,
    time: float,
    way: float,
    start: float,
    stop: float,
    loose: Events,
    count: int,
) -> int:
    """From a sound moment, note outages forwards (`way` 1) or backwards (-1), to the edge."""
    first, last = clocks.first_mode[process], clocks.first_mode[process + 1] - 1
    end, sound = stop if way > 0 else start, clocks.hours_sound[process]
    while (end - time) * way > 0:
        stream, chance = draw(stream)
        if (1.0 - chance) * sound > (end - time) * way:  # -log(x) >= 1 - x saves most logarithms
            break
        time -= way * sound * math.log(chance)
        if (end - time) * way <= 0:
            break
        mode = first
        if last > first:
            stream, chance = draw(stream)
            while mode < last and chance >= clocks.entering[mode]:
                mode += 1
        stream, hours = repair_time(clocks, mode, stream)
        time, near = time + way * hours, time
        count = _note_outage(loose, count, mode, min(time, near), max(time, near), start, stop)
    return count


@inline
def _note_outage(
    loose: Events, count: int, mode: int, begins: float, ends: float, start: float, stop: float
) -> int:
    """The count goes on past the room, which shows that there was too little."""
    if ends <= start or begins >= stop:
        return count
    if count + 2 <= len(loose.time):
        loose.time[count], loose.change[count] = max(begins, start), mode
        loose.time[count + 1], loose.change[count + 1] = ends, ~mode
    return count + 2


@inline
def _sift(clocks: Clocks, sieve: Sieve, window: int, stop: float, loose: Events, count: int) -> int:
    """Keep the pairs of events that matter, less those after `stop`; return how many are left."""
    time, change, lost, before = loose.time, loose.change, sieve.lost_mw, sieve.tight_before
    days, kept = sieve.spare_mw.shape[1], 0
    if days:
        lost[:] = 0.0
        for event in range(0, count, 2):
            lost[int(time[event] / 24)] += clocks.lost_mw[change[event]]
            lost[int(min(time[event + 1], stop) / 24) + 1] -= clocks.lost_mw[change[event]]
        for moment in sieve.probe_times[window]:
            lost[int(moment / 24)] += _SURELY_TIGHT_MW
            lost[int(moment / 24) + 1] -= _SURELY_TIGHT_MW
        spare, at_most, tight = sieve.spare_mw[sieve.kind[window]], 1e-3, 0  # 1e-3 covers rounding
        for day in range(days):
            at_most += lost[day]
            tight += at_most > spare[day]
            before[day + 1] = tight
        before[days + 1] = tight
    for event in range(0, count, 2):
        begins, ends, mode = time[event], time[event + 1], change[event]
        time[kept], time[kept + 1], change[kept], change[kept + 1] = begins, ends, mode, ~mode
        matters = not days or before[int(min(ends, stop) / 24) + 1] > before[int(begins / 24)]
        kept += matters * (1 + (ends < stop))
    return kept


@inline
def _sort(
    loose: Events, count: int, start: float, stop: float, events: Events, offset: int
) -> None:
    """Times are spread evenly, so buckets leave little for a stable insertion sort to do."""
    buckets = 2 * count
    place, per_hour = loose.first[: buckets + 2], buckets / (stop - start)
    time, change = events.time[offset:], events.change[offset:]
    place[:] = 0
    for event in range(count):
        place[int((loose.time[event] - start) * per_hour) + 1] += 1
    for bucket in range(buckets):
        place[bucket + 1] += place[bucket]
    for event in range(count):
        bucket = int((loose.time[event] - start) * per_hour)
        time[place[bucket]], change[place[bucket]] = loose.time[event], loose.change[event]
        place[bucket] += 1
    for event in range(1, count):
        if time[event] < time[event - 1]:
            when, what, position = time[event], change[event], event
            while position > 0 and time[position - 1] > when:
                time[position], change[position] = time[position - 1], change[position - 1]
                position -= 1
            time[position], change[position] = when, what


class Present(Bundle):
    """What is out at one time."""

    outages: Ints
    """In rising order; `size[0]` of them count."""
    size: Ints
    down: Ints
    """The turbines out on each farm, then 1 for each store that is out."""


@inline
def clear(present: Present) -> None:
    present.size[0] = 0
    present.down[:] = 0


@inline
def apply(clocks: Clocks, present: Present, change: int) -> float:
    """Let an event happen, and return the change in generation lost."""
    begins, outages = change >= 0, present.outages
    mode = change if begins else ~change
    for position in range(clocks.first_effect[mode], clocks.first_effect[mode + 1]):
        effect, size = clocks.effects[position], present.size[0]
        if effect >= clocks.outages:
            present.down[effect - clocks.outages] += 1 if begins else -1
        elif begins:
            present.size[0] += 1
            while size > 0 and outages[size - 1] > effect:
                outages[size] = outages[size - 1]
                size -= 1
            outages[size] = effect
        else:
            present.size[0] -= 1
            for place in range(size - 1):
                outages[place] = outages[place + 1] if outages[place] >= effect else outages[place]
    lost: float = clocks.lost_mw[mode]
    return lost if begins else -lost
