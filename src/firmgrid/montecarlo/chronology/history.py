"""What happens in windows of time, before any of it is evaluated."""

import math
from dataclasses import dataclass

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.evaluate.protocol import COMPILED, Solver
from firmgrid.montecarlo.chronology.clocks import build_clocks, events_per_hour, timed_processes
from firmgrid.montecarlo.chronology.commitment import Committer
from firmgrid.montecarlo.chronology.kernels.clocks import Events, Present, Sieve, draw_events
from firmgrid.montecarlo.chronology.kernels.timeline import (
    LEVELS,
    PROBES,
    Outlook,
    Segments,
    cut_segments,
    fill_states,
)
from firmgrid.montecarlo.chronology.kernels.weather import Weather
from firmgrid.montecarlo.chronology.kernels.windows import Windows
from firmgrid.montecarlo.chronology.weather import build_weather
from firmgrid.montecarlo.states.sampler import uniforms
from firmgrid.system.grid import Grid
from firmgrid.system.kernels import LOSS_MW
from firmgrid.system.kernels.states import States
from firmgrid.system.numbering import floats

_SETTLING_REPAIRS = 10


@dataclass(frozen=True)
class History:
    hours: int
    windows: Windows
    weather: Weather
    segments: Segments
    probe_times: Floats
    duty: Floats | None
    """Energy, starts and stops by year and unit."""
    first_counter: int

    def states(self, segment: Ints, hour: Ints) -> States:
        """The states of some segments in the given hours."""
        first = np.append(0, np.cumsum(np.diff(self.segments.states.first)[segment]))
        period = self.windows.first_period[self.segments.window[segment]] + hour % self.hours
        wind = np.empty((len(segment), len(self.weather.keys)))
        states = States(first, np.empty(first[-1], np.int64), period, wind)
        fill_states(self.segments, segment, hour, self.weather, self.hours, states)
        return states

    def outages_and_stores(self) -> States:
        """The segments' states, with the effects of the turbines and stores that are out too."""
        states, (segment, counter) = self.segments.states, np.nonzero(self.segments.down)
        outages = np.insert(
            states.outages[: states.first[-1]],
            states.first[segment + 1],
            self.first_counter + counter,
        )
        first = states.first + np.searchsorted(segment, np.arange(len(states.first)))
        return States(first, outages, states.period)


def settling_hours(grid: Grid, *, duty: bool) -> float:
    """How long before each year its clocks start. Grids share their years only if this is equal."""
    on_call = {f"generator:{row.generator}" for row in grid.network.peaking_units}
    repairs = (
        math.ceil(_SETTLING_REPAIRS * (process.modes[0].hours or 0))
        for process in timed_processes(grid)
        if process.key in on_call and process.probability < 1
    )
    return max([24.0 if duty or on_call else 0.0, *repairs])


class ChronologySampler:
    """Draws histories. Each depends on the seed, the parts' names and its own window alone."""

    def __init__(
        self,
        grid: Grid,
        seed: int,
        *,
        keep_all: bool = True,
        probed: bool = False,
        duty: bool = False,
        reserve_mw: float = 0.0,
        least_settling_h: float = 0.0,
        solver: Solver = COMPILED,
    ) -> None:
        """Unless `keep_all`, segments with `reserve_mw` of generation to spare are dropped."""
        self.grid, self._seed, self._keep_all = grid, seed, keep_all
        self._probes, self._hours = PROBES * probed, grid.network.hours
        processes = timed_processes(grid)
        self._clocks = clocks = build_clocks(grid, processes, seed)
        self._present = Present(
            outages=np.zeros(clocks.outages + 1, np.int64),
            size=np.zeros(1, np.int64),
            down=np.zeros(len(grid.farms) + len(grid.stores), np.int64),
        )
        self.outlook = _outlook(grid, reserve_mw)
        self._settling_h = settling = max(settling_hours(grid, duty=duty), least_settling_h)
        self._committer = (
            Committer(grid, solver, processes, clocks, settling_h=settling, duty=duty)
            if settling
            else None
        )
        out_at_once = sum(
            mode.probability * len(mode.outages) for s in processes for mode in s.modes
        )
        self._out_at_once = out_at_once + 1
        self._events_per_hour, self._runs = events_per_hour(processes), len(run_starts(grid))
        self._daily_spare = np.zeros((0, 0)) if keep_all or settling else _daily(self.outlook)

    def years(self, numbers: Ints) -> History:
        """Whole study periods, each from a stationary state."""
        weight = self.grid.periods.weight.reshape(-1, self._hours).sum(axis=1)
        chances = uniforms(self._seed, "year", numbers, 1 + PROBES)
        first_period = np.searchsorted(weight.cumsum()[:-1], chances[:, 0], "right") * self._hours
        probes = np.arange(self._probes) + chances[:, 1 : 1 + self._probes]
        start, stop = (
            np.full(len(numbers), x, np.float64) for x in (0 - self._settling_h, self._hours)
        )
        windows = Windows(numbers, first_period, start, stop, start, States.intact(numbers[:0]))
        return self.draw(windows, probes * (self._hours / PROBES))

    def draw(self, windows: Windows, probe_times: Floats | None = None) -> History:
        probe_times = np.zeros((len(windows.number), 0)) if probe_times is None else probe_times
        weather, slack = build_weather(self.grid, self._seed, windows), 1.2
        while (found := self._try(windows, weather, probe_times, slack)) is None:
            slack *= 2
        return History(
            self._hours, windows, weather, found[0], probe_times, found[1], self._clocks.outages
        )

    def _try(
        self, windows: Windows, weather: Weather, probe_times: Floats, slack: float
    ) -> tuple[Segments, Floats | None] | None:
        """None if the arrays turn out to be too small."""
        grid, clocks, count = self.grid, self._clocks, len(windows.number)
        hours, first_period = windows.stop - windows.start, windows.first_period
        # Importance sampling makes more parts out at an anchor than usual.
        out_at_once = self._out_at_once + len(windows.given.outages) / max(count, 1)
        sizes = self._events_per_hour * hours + np.minimum(hours, self._runs) + 2 * out_at_once + 2
        room = int(slack * sizes.sum()) + 4 * len(grid.units) + 64
        largest = int(slack * sizes.max())
        events, loose, duty = _events(count, room), _events(8 * largest + 1, 4 * largest), None
        days = self._daily_spare.shape[1] + 2
        kind = first_period // self._hours
        marks = np.zeros(clocks.outages + len(self._present.down), np.int64)
        sieve = Sieve(
            self._daily_spare, kind, probe_times, np.zeros(days), np.zeros(days, np.int64)
        )
        if not draw_events(clocks, windows, sieve, events, loose, marks):
            return None
        if self._committer:
            merged = _events(count, room)
            duty = self._committer.commit(weather, first_period, events, self._present, merged)
            if duty is None:
                return None
            events = merged
        found = Segments(
            states=States(
                first=np.zeros(room + 1, np.int64),
                outages=np.empty(int(room * out_at_once), np.int64),
                period=np.empty(room, np.int64),
            ),
            window=np.empty(room, np.int64),
            start=np.empty(room),
            stop=np.empty(room),
            lost_mw=np.empty(room),
            down=np.empty((room, len(self._present.down)), np.int64),
        )
        count = cut_segments(
            clocks,
            events,
            self.outlook,
            windows,
            probe_times,
            self._keep_all,
            self._present,
            found,
        )
        if count < 0:
            return None
        states = States(
            found.states.first[: count + 1], found.states.outages, found.states.period[:count]
        )
        rest = {
            name: getattr(found, name)[:count]
            for name in ("window", "start", "stop", "lost_mw", "down")
        }
        return Segments(states=states, **rest), duty


def _events(windows: int, room: int) -> Events:
    return Events(np.zeros(windows + 1, np.int64), np.empty(room), np.empty(room, np.int64))


def _daily(outlook: Outlook) -> Floats:
    spare = outlook.spare_mw.reshape(-1, outlook.hours)
    daily = np.minimum.reduceat(spare, np.arange(0, outlook.hours, 24), axis=1)
    daily[:, 0] = np.minimum(daily[:, 0], spare[:, -1])  # a year begins under its last hour's load
    return daily


def run_starts(grid: Grid) -> Ints:
    """The hours at which the set of units on maintenance changes, from 0."""
    planned = grid.network.maintenance
    edges = [row.first_hour - 1 + length for row in planned for length in (0, row.duration_h)]
    return np.unique(np.array([0, *edges]) % grid.network.hours)


def _outlook(grid: Grid, reserve_mw: float) -> Outlook:
    periods, fleet, hours = grid.periods, grid.fleet, grid.network.hours
    doubtful = floats(bool(farm.weibull_shape or farm.unavailability) for farm in grid.farms)
    farms = slice(len(grid.generators), None)
    wind = periods.output_shapes[:, fleet.unit_shape[farms]] @ (fleet.unit_mw[farms] * doubtful)
    spare = grid.ceiling - wind - periods.total_load - reserve_mw + LOSS_MW / 2
    stress = -spare if grid.flow == "copperplate" else periods.total_load
    worst = np.tile(np.arange(len(stress)), (LEVELS, 1))
    for level in range(1, LEVELS):
        early = worst[level - 1]
        late = early[np.minimum(np.arange(len(stress)) + 2 ** (level - 1), len(stress) - 1)]
        worst[level] = np.where(stress[late] > stress[early], late, early)
    edges = np.append(run_starts(grid), hours)
    return Outlook(
        hours=hours,
        stress=stress,
        worst=worst,
        spare_mw=spare,
        least_spare_mw=float(spare.min()),
        run_end=np.repeat(edges[1:], np.diff(edges)),
    )
