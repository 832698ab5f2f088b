"""The periods of a network: its hours or load levels, once for each load forecast factor."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.model.calendar import Calendar
from firmgrid.model.components import DEFAULT_PROFILE, Bus
from firmgrid.model.naming import split_names
from firmgrid.model.network import Network
from firmgrid.model.shaping import Account, shape_load
from firmgrid.model.wind import PowerCurve
from firmgrid.system.kernels.states import Periods
from firmgrid.system.numbering import floats, number, number_rows


class Output(NamedTuple):
    """What makes a capacity or a rating vary by the hour."""

    profile: str | None = None
    curve: PowerCurve | None = None
    """Turns a profile of wind speeds into output."""
    maintenance: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True)
class PeriodLayout:
    """Periods run through `steps` hours or levels, for each weather year, for each load factor."""

    steps: int
    weather_years: int
    factors: int
    has_hours: bool
    """Whether the steps follow each other in time; a single step stands for every hour."""
    accounts: Mapping[str, list[Account]]
    """For each load shaping, an account for each weather year."""
    dates: Calendar
    """Of the rows, which are the hours of each weather year in turn."""

    def weather_year(self, period: Ints) -> Ints:
        return period // self.steps % self.weather_years

    def row(self, period: Ints, time: Floats) -> Ints:
        """The row that holds each time, given in hours from the start of its period's year."""
        hour: Ints = time.astype(np.int64).clip(0, self.steps - 1)
        return self.weather_year(period) * self.steps + hour

    @cached_property
    def day(self) -> Ints:
        """The day of each row. Days are numbered through, and no two weather years share one."""
        within = self.dates.days(self.weather_years)
        days = within[:, -1] + 1
        return np.ravel(within + (days.cumsum() - days)[:, np.newaxis])

    @cached_property
    def day_edges(self) -> Ints:
        """Day d has the rows from `day_edges[d]` up to `day_edges[d + 1]`."""
        return np.append(0, np.bincount(self.day).cumsum())

    @property
    def days_a_year(self) -> float:
        return (len(self.day_edges) - 1) / self.weather_years


def build_periods(
    network: Network,
    buses: Sequence[Bus],
    outputs: Sequence[Output],
    *,
    peak: bool,
    hourly: bool,
    added_load_mw: float,
) -> tuple[Periods, PeriodLayout]:
    """With `hourly`, even a network that never changes gets a period for each hour."""
    bus_mw, years = floats(bus.load_mw for bus in buses), len(network.weather_years) or 1
    by_level = bool(network.load_levels) and not peak
    accounts: dict[str, list[Account]] = {}
    if by_level:
        weight, bus_shape, load_shapes = _level_shapes(network, buses, bus_mw)
    else:
        default = DEFAULT_PROFILE if DEFAULT_PROFILE in network.series else None
        followed = {
            bus.name: None if peak else bus.profile or default for bus in buses if bus.load_mw
        }
        anyone = next(iter(followed.values()), None)  # a bus with no load needs no shape of its own
        bus_shape, names = number([followed.get(bus.name, anyone) for bus in buses])
        varies = hourly or any(names) or len(outputs) > 1 or (network.load_shaping and not peak)
        rows = years * (network.hours if varies else 1)
        weight = np.full(rows, 1 / rows)
        load_shapes = np.column_stack([network.series[n] if n else np.ones(rows) for n in names])
        if not peak:
            bus_shape, load_shapes, accounts = _shaped(network, buses, bus_shape, load_shapes)
    output_shapes = np.column_stack([_output(network, one, len(weight)) for one in outputs])
    mix = output_shapes if load_shapes.shape[1] == 1 else np.hstack([output_shapes, load_shapes])

    forecast = sorted((row.factor, row.probability) for row in network.load_uncertainty) or [(1, 1)]
    factors, chances = np.array(forecast, np.float64).T
    load_shapes = np.kron(factors[:, np.newaxis], load_shapes)
    ray = np.tile(number_rows(mix), len(factors))
    if added_load_mw:
        per_shape = np.zeros(load_shapes.shape[1])
        loaded = bus_mw > 0
        per_shape[bus_shape[loaded]] = floats(bus.load_mw for bus in buses)[loaded] / bus_mw[loaded]
        load_shapes = np.maximum(load_shapes + per_shape * (added_load_mw / network.peak_mw), 0.0)
        if len(per_shape) > 1:  # the factors no longer keep the proportions
            ray += np.arange(len(ray)) // len(weight) * len(weight)
    periods = Periods(
        weight=np.kron(chances / math.fsum(chances), weight),
        bus_mw=bus_mw,
        bus_shape=bus_shape,
        load_shapes=np.ascontiguousarray(load_shapes),
        output_shapes=np.tile(output_shapes, (len(factors), 1)),
        total_load=(load_shapes * np.bincount(bus_shape, bus_mw)).sum(axis=1),
        ray=ray,
    )
    layout = len(weight) // years, years, len(factors), not by_level
    return periods, PeriodLayout(*layout, accounts, network.effective_calendar)


def _output(network: Network, output: Output, rows: int) -> Floats:
    share = network.series[output.profile] if output.profile else np.ones(rows)
    share = output.curve.output(share) if output.curve else share.copy()
    for first_hour, duration in output.maintenance:
        hours = (first_hour - 1 + np.arange(duration)) % network.hours
        share.reshape(-1, network.hours)[:, hours] = 0.0
    return share


def _shaped(
    network: Network, buses: Sequence[Bus], bus_shape: Ints, shapes: Floats
) -> tuple[Ints, Floats, dict[str, list[Account]]]:
    """Apply each load shaping, in order of name. Its buses share the change in each hour."""
    bus_mw, accounts = floats(bus.load_mw for bus in buses), {}
    for shaping in sorted(network.load_shaping, key=lambda row: row.name):
        names = set(split_names(shaping.buses or ""))
        chosen = np.array([not names or bus.name in names for bus in buses])
        if not (chosen_mw := bus_mw[chosen].sum()):
            continue
        total = shapes @ np.bincount(bus_shape, bus_mw, shapes.shape[1])
        own = shapes @ np.bincount(bus_shape, bus_mw * chosen, shapes.shape[1])
        hourly = own, total.max() - total, network.effective_calendar.times
        years = zip(*(np.reshape(x, (-1, network.hours)) for x in hourly), strict=True)
        done = [shape_load(load, shaping, own.max(), room, times) for load, room, times in years]
        accounts[shaping.name] = [account for _, account in done]
        new = np.concatenate([load for load, _ in done])[:, np.newaxis]
        own = own[:, np.newaxis]
        changed = np.where(own > 0, shapes * (new / np.where(own > 0, own, 1)), new / chosen_mw)
        wanted = bus_shape + shapes.shape[1] * chosen
        bus_shape, used = number(np.where(bus_mw > 0, wanted, wanted[bus_mw.argmax()]).tolist())
        shapes = np.hstack([shapes, changed])[:, used]
    return bus_shape, shapes, accounts


def _level_shapes(
    network: Network, buses: Sequence[Bus], bus_mw: Floats
) -> tuple[Floats, Ints, Floats]:
    """A bus with a column of its own gets a shape in MW, and so 1 in `bus_mw`."""
    levels = sorted(
        network.load_levels,
        key=lambda row: (row.level, row.probability, sorted(row.bus_load_mw.items())),
    )
    uneven = {name for level in levels for name in level.bus_load_mw}
    bus_shape, owners = number([bus if bus.name in uneven else None for bus in buses])
    shapes = [
        [
            level.bus_load_mw.get(bus.name, level.level * bus.load_mw) if bus else level.level
            for bus in owners
        ]
        for level in levels
    ]
    bus_mw[[bus.name in uneven for bus in buses]] = 1.0
    weight = floats(level.probability for level in levels)
    return weight / math.fsum(weight), bus_shape, np.array(shapes, np.float64)
