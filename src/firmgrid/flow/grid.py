"""A network as arrays. Parts are sorted, so that no result depends on the order of rows."""

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Literal, TypeVar, get_args

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.errors import InputError
from firmgrid.flow.kernels.states import Fleet, Periods, States
from firmgrid.model.components import DEFAULT_PROFILE, Branch, Bus, Generator
from firmgrid.model.naming import MEMBER_KINDS, Directory, unknown
from firmgrid.model.network import Network

Flow = Literal["copperplate", "transport", "dc"]
FLOWS: tuple[Flow, ...] = get_args(Flow)

H = TypeVar("H", bound=Hashable)


class Grid:
    """A network under one flow model. With `peak`, every bus stays at its `load_mw`."""

    def __init__(
        self,
        network: Network,
        flow: Flow | None = None,
        *,
        peak: bool = False,
        load_scale: float = 1,
    ) -> None:
        if not isinstance(network, Network):
            raise InputError(f"expected a Network, not {network!r}: open one with firmgrid.load")
        self.network = network = network.scale_load(load_scale)
        self.flow = _choose_flow(network, flow)
        self.buses = sorted(network.buses, key=lambda bus: bus.name)
        self.bus_index = {bus.name: index for index, bus in enumerate(self.buses)}
        self.units = sorted(network.generators, key=lambda unit: (*_likeness(unit), unit.name))
        branches = () if self.flow == "copperplate" else network.branches
        self.branches = sorted(branches, key=lambda branch: branch.name)
        self.parts: list[Generator | Branch] = [*self.units, *self.branches]

        self.from_bus = self._bus_indices(branch.from_bus for branch in self.branches)
        self.to_bus = self._bus_indices(branch.to_bus for branch in self.branches)
        self.rating = _floats(_or(branch.rating_mw, math.inf) for branch in self.branches)
        self.susceptance = network.base_mva / _floats(
            _or(branch.reactance_pu, math.nan) * branch.tap for branch in self.branches
        )
        self.cost = _floats(_or(bus.interruption_cost_per_kwh, 0.0) for bus in self.buses)

        unit_shape, profiles = _number([None, *(unit.profile for unit in self.units)])
        self.fleet = self._fleet(unit_shape[1:])
        self.periods = _periods(network, self.buses, profiles, peak)
        self.highest_load = _floats(bus.load_mw for bus in self.buses)
        for level in network.load_levels:
            for name, load in level.bus_load_mw.items():
                index = self.bus_index[name]
                self.highest_load[index] = max(self.highest_load[index], load)

    @cached_property
    def distinct_periods(self) -> tuple[Ints, Floats]:
        """The first of each set of equal periods that can occur, and the set's probability."""
        periods = self.periods
        kind = number_rows(np.hstack([periods.load_shapes, periods.output_shapes]))
        first, weight = np.unique(kind, return_index=True)[1], np.bincount(kind, periods.weight)
        return first[weight > 0], weight[weight > 0].astype(np.float64)

    def describe(self, states: States, chosen: Iterable[int]) -> list[str]:
        """The outages of each chosen state, as `--outage` takes them."""
        first, outages = states.first.tolist(), states.outages.tolist()
        names = self.outage_names
        return [
            ",".join(sorted(names[x] for x in outages[first[i] : first[i + 1]])) for i in chosen
        ]

    @cached_property
    def outage_names(self) -> list[str]:
        shared = {unit.name for unit in self.units} & {line.name for line in self.network.branches}
        return [
            f"{type(part).__name__.lower()}:{part.name}" if part.name in shared else part.name
            for part in self.parts
        ]

    def loads(self, period: int) -> Floats:
        """The load at each bus."""
        periods = self.periods
        loads: Floats = periods.bus_mw * periods.load_shapes[period, periods.bus_shape]
        return loads

    def state(self, outages: Iterable[str], period: int = 0) -> States:
        """The one state with the named generators and branches out."""
        index = {id(part): position for position, part in enumerate(self.parts)}
        names = [outages] if isinstance(outages, str) else outages
        directory = Directory(vars(self.network), MEMBER_KINDS)
        found = {id(directory.find(name)[1]) for name in names}
        out = _ints(sorted(index[part] for part in found if part in index))
        return States(_ints([0, len(out)]), out, _ints([period]))

    def _bus_indices(self, names: Iterable[str]) -> Ints:
        return _ints(self.bus_index[name] for name in names)

    def _fleet(self, unit_shape: Ints) -> Fleet:
        unit_bus = self._bus_indices(unit.bus for unit in self.units)
        unit_mw = _floats(unit.capacity_mw for unit in self.units)
        installed = np.bincount(unit_bus, unit_mw, len(self.buses))
        effects = [*map(_likeness, self.units), *(branch.name for branch in self.branches)]
        return Fleet(
            unit_bus=unit_bus,
            unit_mw=unit_mw,
            unit_shape=unit_shape,
            site_mw=np.maximum(installed, [_or(bus.site_capacity_mw, 0.0) for bus in self.buses]),
            outage_part=np.arange(len(self.parts)),
            outage_leaves=np.zeros(len(self.parts)),
            outage_twin=_number(effects)[0],
        )


def _choose_flow(network: Network, flow: Flow | None) -> Flow:
    lacking = [branch.name for branch in network.branches if branch.reactance_pu is None]
    if flow is None:
        return "copperplate" if len(network.buses) == 1 else "transport" if lacking else "dc"
    if flow not in FLOWS:
        raise InputError(f"{unknown('flow model', str(flow), FLOWS)}: use {', '.join(FLOWS)}")
    if flow == "dc" and lacking:
        names = ", ".join(map(repr, lacking[:5])) + (" and more" if lacking[5:] else "")
        raise InputError(f"dc flow needs reactance_pu on every branch; it is blank for {names}")
    return flow


def _periods(
    network: Network, buses: Sequence[Bus], output_profiles: Sequence[str | None], peak: bool
) -> Periods:
    series = network.series
    bus_mw = _floats(bus.load_mw for bus in buses)
    if network.load_levels and not peak:
        weight, bus_shape, load_shapes = _level_shapes(network, buses, bus_mw)
    else:
        default = DEFAULT_PROFILE if DEFAULT_PROFILE in series else None
        followed = [None if peak else bus.profile or default for bus in buses]
        loaded = [name for name, mw in zip(followed, bus_mw, strict=True) if mw] or [None]
        bus_shape, names = _number(
            [name if mw else loaded[0] for name, mw in zip(followed, bus_mw, strict=True)]
        )
        hours = network.hours if any([*names, *output_profiles]) else 1
        weight = np.full(hours, 1 / hours)
        load_shapes = np.column_stack([series[name] if name else np.ones(hours) for name in names])
    output_shapes = np.column_stack(
        [series[name] if name else np.ones(len(weight)) for name in output_profiles]
    )
    mix = output_shapes if load_shapes.shape[1] == 1 else np.hstack([output_shapes, load_shapes])
    return Periods(
        weight=weight,
        bus_mw=bus_mw,
        bus_shape=bus_shape,
        load_shapes=load_shapes,
        output_shapes=output_shapes,
        total_load=(load_shapes * np.bincount(bus_shape, bus_mw)).sum(axis=1),
        ray=number_rows(mix),
    )


def _level_shapes(
    network: Network, buses: Sequence[Bus], bus_mw: Floats
) -> tuple[Floats, Ints, Floats]:
    """A bus with a column of its own gets a shape in MW, and so 1 in `bus_mw`."""
    levels = sorted(
        network.load_levels,
        key=lambda row: (row.level, row.probability, sorted(row.bus_load_mw.items())),
    )
    uneven = {name for level in levels for name in level.bus_load_mw}
    bus_shape, owners = _number([bus if bus.name in uneven else None for bus in buses])
    shapes = [
        [
            level.bus_load_mw.get(bus.name, level.level * bus.load_mw) if bus else level.level
            for bus in owners
        ]
        for level in levels
    ]
    bus_mw[[bus.name in uneven for bus in buses]] = 1.0
    weight = _floats(level.probability for level in levels)
    return weight / math.fsum(weight), bus_shape, np.array(shapes, np.float64)


def number_rows(table: Floats) -> Ints:
    """Number the distinct rows from 0, in order of first appearance."""
    if (table == table[0]).all():
        return np.zeros(len(table), np.int64)
    return _number([row.tobytes() for row in table])[0]


def _number(items: Sequence[H]) -> tuple[Ints, list[H]]:
    numbers: dict[H, int] = {}
    return _ints(numbers.setdefault(item, len(numbers)) for item in items), list(numbers)


def _likeness(unit: Generator) -> tuple[str, float, str]:
    return unit.bus, unit.capacity_mw, unit.profile or ""


def _or(value: float | None, default: float) -> float:
    return default if value is None else value


def _floats(values: Iterable[float]) -> Floats:
    return np.fromiter(values, np.float64)


def _ints(values: Iterable[int]) -> Ints:
    return np.fromiter(values, np.int64)
