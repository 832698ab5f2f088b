"""A batch of states, and the arrays that say what each one means in MW."""

from collections.abc import Sequence
from dataclasses import field

import numpy as np

from firmgrid.arrays import Flags, Floats, Ints
from firmgrid.bundle import Bundle
from firmgrid.jit import inline
from firmgrid.system.numbering import ranges

_BY_STATE = ("period", "wind", "discharge")


class States(Bundle):
    """State i has the outages `outages[first[i]:first[i + 1]]`, in period `period[i]`.

    No state lists an outage twice: it would pass for the outages of two identical units.
    """

    first: Ints
    outages: Ints
    period: Ints
    wind: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """If it has columns: the share of each wind farm's capacity that blows and turns."""
    discharge: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """If it has columns: the MW from each store, which count as generation and site capacity."""

    @classmethod
    def intact(cls, period: Ints) -> "States":
        """Nothing out, in each of these periods."""
        return cls(np.zeros(len(period) + 1, np.int64), np.zeros(0, np.int64), period)

    @classmethod
    def joined(cls, parts: Sequence["States"]) -> "States":
        counts = np.concatenate([np.diff(part.first) for part in parts])
        outages = np.concatenate([part.outages[: part.first[-1]] for part in parts])
        rest = (np.concatenate([getattr(x, name) for x in parts]) for name in _BY_STATE)
        return cls(np.append(0, counts.cumsum()), outages, *rest)

    def between(self, start: int, stop: int) -> "States":
        first, some = self.first[start : stop + 1], slice(start, stop)
        outages = self.outages[first[0] : first[-1]]
        rest = self.period[some], self.wind[some], self.discharge[some]
        return States(first - first[0], outages, *rest)

    def take(self, chosen: Ints) -> "States":
        counts = self.first[chosen + 1] - self.first[chosen]
        outages = self.outages[ranges(self.first[chosen], counts)]
        rest = (x[chosen] if x.shape[1] else x for x in (self.wind, self.discharge))
        return States(np.append(0, counts.cumsum()), outages, self.period[chosen], *rest)


class Fleet(Bundle):
    """The units (generators, then wind farms) and what each outage does to a unit or branch."""

    unit_bus: Ints
    unit_mw: Floats
    unit_shape: Ints
    site_mw: Floats
    store_bus: Ints
    outage_part: Ints
    """Parts are the units, then the branches."""
    remaining_fraction: Floats
    """The share of its capacity that the part keeps."""
    outage_twin: Ints
    """The first outage with the same effect, such as that of an identical unit at the bus."""


class Lines(Bundle):
    """The branches. `rating` and `shape` have a column for each direction."""

    from_bus: Ints
    to_bus: Ints
    rating: Floats
    shape: Ints
    susceptance: Floats
    """Zero for the `links`, and 1 for every branch under transport flow."""
    links: Ints
    """Under DC flow, the HVDC links."""


class Periods(Bundle):
    """The hours or load levels. Load is `bus_mw[b] * load_shapes[period, bus_shape[b]]`."""

    weight: Floats
    bus_mw: Floats
    bus_shape: Ints
    load_shapes: Floats
    output_shapes: Floats
    """Hourly shares of capacities and ratings. The first is 1 throughout."""
    total_load: Floats
    ray: Ints
    """Periods on one ray have the same output shapes, and loads in the same proportions."""


@inline
def fill_loads(periods: Periods, period: int, loads: Floats) -> None:
    for bus in range(len(loads)):
        loads[bus] = periods.bus_mw[bus] * periods.load_shapes[period, periods.bus_shape[bus]]


@inline
def fill_parts(
    states: States, state: int, fleet: Fleet, unit_share: Floats, in_service: Flags
) -> None:
    """Set the share of each unit that is available, and the branches in service."""
    unit_share[:] = 1.0
    in_service[:] = True
    farms = states.wind.shape[1]
    for farm in range(farms):
        unit_share[len(unit_share) - farms + farm] = states.wind[state, farm]
    for outage in states.outages[states.first[state] : states.first[state + 1]]:
        part = fleet.outage_part[outage]
        if part < len(unit_share):
            unit_share[part] = min(unit_share[part], fleet.remaining_fraction[outage])
        else:
            in_service[part - len(unit_share)] = False


@inline
def fill_supply(fleet: Fleet, unit_share: Floats, output_shapes: Floats, supply: Floats) -> float:
    """Set the generation available at each bus, and return its total."""
    supply[:] = 0.0
    total = 0.0
    for unit in range(len(unit_share)):
        available = fleet.unit_mw[unit] * unit_share[unit] * output_shapes[fleet.unit_shape[unit]]
        supply[fleet.unit_bus[unit]] += available
        total += available
    return total
