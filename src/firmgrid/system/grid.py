"""A network as arrays. Parts are sorted, so that no result depends on the order of rows."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from firmgrid.arrays import Floats, Ints
from firmgrid.errors import InputError
from firmgrid.model.components import Branch
from firmgrid.model.naming import listed, unknown
from firmgrid.model.network import Network
from firmgrid.model.resources import DemandResponse, Storage
from firmgrid.model.wind import power_curve
from firmgrid.system.kernels.states import Fleet, Lines, States
from firmgrid.system.numbering import floats, ints, number, number_rows
from firmgrid.system.outages import Outages, Unit
from firmgrid.system.periods import Output, build_periods

Flow = Literal["copperplate", "transport", "dc"]
FLOWS: tuple[Flow, ...] = get_args(Flow)


class Grid:
    """A network under one flow model.

    With `peak`, every bus stays at its `load_mw`. `added_load_mw` is certain and flat in time,
    and is spread in proportion to the peaks.
    """

    def __init__(
        self,
        network: Network,
        flow: Flow | None = None,
        *,
        peak: bool = False,
        load_scale: float = 1,
        hourly: bool = False,
        added_load_mw: float = 0.0,
    ) -> None:
        require_network(network)
        self.network = network = network.scale_load(load_scale)
        self._origin: Grid | None = None
        self.flow = _choose_flow(network, flow)
        self.buses = sorted(network.buses, key=lambda bus: bus.name)
        self.bus_index = {bus.name: index for index, bus in enumerate(self.buses)}
        # Identical units stand together, so that either one's outage gives the same sums.
        self.generators = sorted(network.generators, key=lambda g: (g.bus, g.capacity_mw, g.name))
        self.farms = sorted(network.wind_farms, key=lambda farm: farm.name)
        self.curves = [power_curve(farm, network.power_curves) for farm in self.farms]
        self.units: list[Unit] = [*self.generators, *self.farms]
        branches = () if self.flow == "copperplate" else network.branches
        self.branches = sorted(branches, key=lambda branch: branch.name)
        self.parts: list[Unit | Branch] = [*self.units, *self.branches]
        self.stores: list[Storage | DemandResponse] = [
            *sorted(network.storage, key=lambda store: store.name),
            *sorted(network.demand_response, key=lambda store: store.name),
        ]
        self.cost = floats((bus.interruption_cost_per_kwh for bus in self.buses), blank=0)

        shape, outputs = number([Output(), *self._outputs()])
        unit_shape, line_shape = shape[1 : 1 + len(self.units)], shape[1 + len(self.units) :]
        self.periods, self.calendar = build_periods(
            network, self.buses, outputs, peak=peak, hourly=hourly, added_load_mw=added_load_mw
        )
        self.outages = Outages(network, self.parts, self.curves, unit_shape)
        self.fleet, self.lines = self._fleet(unit_shape), self._lines(line_shape.reshape(-1, 2))
        self.highest_load = floats(bus.load_mw for bus in self.buses)
        for level in network.load_levels:
            for name, load in level.bus_load_mw.items():
                index = self.bus_index[name]
                self.highest_load[index] = max(self.highest_load[index], load)

    def __copy__(self) -> "Grid":
        copied = object.__new__(Grid)
        vars(copied).update(vars(self), _origin=self.origin)
        return copied

    @property
    def origin(self) -> "Grid":
        """The grid itself, or that of which it is a copy with other ratings or supply."""
        return self._origin or self

    @cached_property
    def period_kind(self) -> Ints:
        """Equal numbers for the periods of a weather year that are alike."""
        periods = self.periods
        year = self.calendar.weather_year(np.arange(len(periods.weight)))
        return number_rows(np.column_stack([periods.load_shapes, periods.output_shapes, year]))

    @cached_property
    def distinct_periods(self) -> tuple[Ints, Floats]:
        """The first period of each kind, and the kind's probability."""
        kind, periods = self.period_kind, self.periods
        first, weight = np.unique(kind, return_index=True)[1], np.bincount(kind, periods.weight)
        return first[weight > 0], weight[weight > 0].astype(np.float64)

    @cached_property
    def ceiling(self) -> Floats:
        """The generation in each period with nothing out."""
        shapes = self.periods.output_shapes
        by_shape = np.bincount(self.fleet.unit_shape, self.fleet.unit_mw, shapes.shape[1])
        ceiling: Floats = (shapes * by_shape).sum(axis=1)
        return ceiling

    @cached_property
    def lost_mw(self) -> Floats:
        """The capacity that each outage takes away; none for a branch's."""
        sizes = np.append(self.fleet.unit_mw, np.zeros(len(self.branches)))
        lost: Floats = sizes[self.fleet.outage_part] * (1 - self.fleet.remaining_fraction)
        return lost

    @cached_property
    def mean_load(self) -> float:
        return float((self.periods.weight * self.periods.total_load).sum())

    def loads(self, period: int) -> Floats:
        """The load at each bus."""
        periods = self.periods
        loads: Floats = periods.bus_mw * periods.load_shapes[period, periods.bus_shape]
        return loads

    def state(self, outages: Iterable[str], period: int = 0) -> States:
        """The one state with the named parts out."""
        out = self.outages.named([outages] if isinstance(outages, str) else outages)
        return States(ints([0, len(out)]), ints(out), ints([period]))

    def bus_indices(self, names: Iterable[str]) -> Ints:
        return ints(self.bus_index[name] for name in names)

    def _outputs(self) -> Iterable[Output]:
        """For each unit, then for each direction of each branch."""
        planned = defaultdict(list)
        for row in self.network.maintenance:
            planned[row.generator].append((row.first_hour, row.duration_h))
        for unit in self.generators:
            yield Output(unit.profile, maintenance=tuple(sorted(planned[unit.name])))
        for farm, curve in zip(self.farms, self.curves, strict=True):
            yield Output(farm.speed_profile, curve) if farm.speed_profile else Output()
        for branch in self.branches:
            yield Output(branch.profile)
            yield Output(branch.reverse_profile or branch.profile)

    def _fleet(self, unit_shape: Ints) -> Fleet:
        unit_bus = self.bus_indices(unit.bus for unit in self.units)
        unit_mw = floats(unit.capacity_mw for unit in self.units)
        site_mw = floats((bus.site_capacity_mw for bus in self.buses), blank=0)
        return Fleet(
            unit_bus=unit_bus,
            unit_mw=unit_mw,
            unit_shape=unit_shape,
            site_mw=np.maximum(np.bincount(unit_bus, unit_mw, len(self.buses)), site_mw),
            store_bus=self.bus_indices(store.bus for store in self.stores),
            outage_part=ints(self.outages.part),
            remaining_fraction=floats(self.outages.remaining_fraction),
            outage_twin=self.outages.twins(),
        )

    def _lines(self, shape: Ints) -> Lines:
        branches, susceptance = self.branches, np.ones(len(self.branches))
        forward = floats((branch.rating_mw for branch in branches), blank=np.inf)
        backward = floats(branch.reverse_rating_mw for branch in branches)
        if self.flow == "dc":
            reactance = floats((branch.reactance_pu for branch in branches), blank=np.inf)
            susceptance = self.network.base_mva / (reactance * floats(b.tap for b in branches))
        return Lines(
            from_bus=self.bus_indices(branch.from_bus for branch in branches),
            to_bus=self.bus_indices(branch.to_bus for branch in branches),
            rating=np.column_stack([forward, np.where(np.isnan(backward), forward, backward)]),
            shape=shape,
            susceptance=susceptance,
            links=np.flatnonzero(susceptance == 0),
        )


def require_network(network: object) -> None:
    if not isinstance(network, Network):
        raise InputError(f"expected a Network, not {network!r}: open one with firmgrid.load")


def lacking_reactance(network: Network) -> list[str]:
    return [b.name for b in network.branches if b.reactance_pu is None and b.current == "ac"]


def _choose_flow(network: Network, flow: Flow | None) -> Flow:
    lacking = lacking_reactance(network)
    if flow is None:
        return "copperplate" if len(network.buses) == 1 else "transport" if lacking else "dc"
    if flow not in FLOWS:
        raise InputError(f"{unknown('flow model', str(flow), FLOWS)}: use {', '.join(FLOWS)}")
    if flow == "dc" and lacking:
        names = listed(map(repr, lacking))
        raise InputError(f"dc flow needs reactance_pu on every AC branch; it is blank for {names}")
    return flow
