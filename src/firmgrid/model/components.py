"""The parts of a network. They are validated together, when a `Network` is made of them."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated

from firmgrid.model.columns import Column, Component, Record, megawatts, text
from firmgrid.model.frozen import FrozenMap
from firmgrid.model.outage import AGREEMENT, FAILURE_COUNTS, Repairable

DEFAULT_PROFILE = "load"
BUS_LOAD = megawatts("Load of one bus at one level")
BUS_NAMES = "bus name, node, substation, busbar"
OF_ONE_UNIT = "unit size, unit capacity, unit rating, capacity per unit, size per unit, MW per unit"
OF_ALL_UNITS = "total capacity, plant capacity, station capacity, total installed capacity"
OF_ONE_CIRCUIT = "rating per circuit, circuit rating, capacity per circuit"
CONNECTION = text(
    "Where it is connected",
    refers_to="buses",
    names=f"{BUS_NAMES}, gen bus, connection point, connection, POI, location, site, station",
)


@dataclass(frozen=True)
class Bus(Component):
    """A node of the grid, with its load."""

    name: Annotated[
        str,
        text(
            "Unique among buses",
            names=f"bus, {BUS_NAMES}, bus i, station, site, id, number",
        ),
    ]
    _: KW_ONLY
    load_mw: Annotated[
        float,
        megawatts(
            "Peak load",
            in_header=True,
            names="peak load, peak demand, peak, max load, max demand, maximum demand, demand, "
            "Pd, Pload",
            names_with_unit="P, -",
        ),
    ] = 0.0
    profile: Annotated[
        str | None,
        text(
            "Hourly shape of the load",
            refers_to="profiles",
            blank="the profile `load`",
            names="load profile, load shape, shape",
        ),
    ] = None
    site_capacity_mw: Annotated[
        float | None,
        megawatts("The most generation that the site could hold", blank="what is installed"),
    ] = None
    interruption_cost_per_kwh: Annotated[
        float | None,
        Column(
            "Cost of energy not served; the cheapest is shed first",
            "$/kWh",
            blank="0",
            names="VOLL, value of lost load, IEAR, VCR, cost of unserved energy, CENS",
        ),
    ] = None
    area: Annotated[str | None, text("A label", names="zone, region")] = None


@dataclass(frozen=True)
class Generator(Repairable, Component):
    """A generating unit."""

    name: Annotated[
        str,
        text(
            "Unique among generators",
            names="unit name, generator name, gen name, generator, unit, gen, unit id, "
            "generator id, gen id, gen uid, DUID, plant name, plant, power station, "
            "station name, resource, id",
        ),
    ]
    _: KW_ONLY
    bus: Annotated[str, CONNECTION]
    capacity_mw: Annotated[
        float,
        megawatts(
            "Output when fully available",
            names="net dependable capacity, dependable capacity, "
            "net capacity, net capability, capability, Pmax, "
            "max capacity, maximum capacity, max output, installed capacity, ICAP, "
            "rated capacity, rated power, Pnom, nameplate capacity, nameplate, rating, size, "
            f"cap, {OF_ALL_UNITS}, {OF_ONE_UNIT}",
            names_with_unit="net, max, installed, power, -",
        ),
    ]
    profile: Annotated[
        str | None,
        text(
            "Hourly share of its capacity that it can give",
            refers_to="profiles",
            blank="all",
            names="output profile, shape",
        ),
    ] = None
    type: Annotated[
        str | None,
        text(
            "A label, such as the fuel",
            names="fuel, fuel type, technology, tech, unit type, carrier, category",
        ),
    ] = None
    cost_per_mwh: Annotated[
        float | None,
        Column(
            "Operating cost",
            "$/MWh",
            names="marginal cost, SRMC, variable cost, var cost, running cost, energy cost",
            names_with_unit="operating cost, fuel cost, price",
        ),
    ] = None
    start_cost: Annotated[float, Column("Cost of one start", "$", names="startup cost")] = 0.0
    stop_cost: Annotated[float, Column("Cost of one stop", "$", names="shutdown cost")] = 0.0


@dataclass(frozen=True)
class Branch(Repairable, Component):
    """A line, transformer or HVDC link. Flow from `from_bus` to `to_bus` counts as positive."""

    name: Annotated[
        str,
        text(
            "Unique among branches",
            blank="`from_bus`-`to_bus`",
            names="line name, branch name, circuit name, line, branch, transformer, line id, "
            "branch id, UID, id",
        ),
    ]
    _: KW_ONLY
    from_bus: Annotated[
        str,
        text(
            "One end",
            refers_to="buses",
            names="from, from node, from substation, from station, "
            "Fbus, bus from, sending, sending end, sending bus, HV bus, bus A, bus0",
        ),
    ]
    to_bus: Annotated[
        str,
        text(
            "The other end",
            refers_to="buses",
            names="to, to node, to substation, to station, Tbus, "
            "bus to, receiving, receiving end, receiving bus, LV bus, bus B, bus1",
        ),
    ]
    rating_mw: Annotated[
        float | None,
        megawatts(
            "Limit on flow",
            in_header=True,
            blank="unlimited",
            names="normal rating, continuous rating, cont rating, rate A, rating A, rate 1, "
            "thermal rating, thermal limit, line rating, flow limit, transfer limit, limit, "
            f"capacity, Smax, Snom, Pmax, {OF_ONE_CIRCUIT}",
            names_with_unit="normal, rate, max flow, -",
        ),
    ] = None
    reactance_pu: Annotated[
        float | None,
        Column(
            "Series reactance on `base_mva`, for DC flow; negative for a capacitor",
            "pu",
            signed=True,
            names="X, X1, br X, series reactance",
        ),
    ] = None
    tap: Annotated[
        float,
        Column(
            "Turns ratio; multiplies the reactance", positive=True, names="tap ratio, turns ratio"
        ),
    ] = 1.0
    current: Annotated[
        str, text("`ac`, or `hvdc` for a link whose flow is chosen freely", choices=("ac", "hvdc"))
    ] = "ac"
    reverse_rating_mw: Annotated[
        float | None,
        megawatts(
            "Limit on flow towards `from_bus`",
            blank="`rating_mw`",
            names="reverse limit, reverse capacity",
        ),
    ] = None
    profile: Annotated[
        str | None, text("Hourly share of the rating", refers_to="profiles", blank="all")
    ] = None
    reverse_profile: Annotated[
        str | None, text("The same towards `from_bus`", refers_to="profiles", blank="`profile`")
    ] = None
    length_km: Annotated[
        float | None,
        Column(
            "Length of the route",
            "km",
            names="line length, route length, distance",
            names_with_unit="-",
            since=2,
        ),
    ] = None
    failure_rate_per_km_year: Annotated[
        float | None,
        Column(
            "Times `length_km`, the failures in a year",
            "1/km/yr",
            names_with_unit="failure rate, lambda, \u03bb, fault rate, outage frequency, "
            f"{FAILURE_COUNTS}",
            since=2,
        ),
    ] = None

    def _failure_rate(self) -> tuple[str, float | None]:
        by_length, length = self.failure_rate_per_km_year, self.length_km
        if self.failure_rate_per_year is not None or by_length is None:
            return super()._failure_rate()
        return "failure_rate_per_km_year", by_length * (length or 0.0)

    def conflicts(self) -> Iterator[tuple[str, str]]:
        yield from super().conflicts()
        by_length, yearly = self.failure_rate_per_km_year, self.failure_rate_per_year
        if by_length and self.length_km is None and yearly is None:
            yield "length_km", "is needed with a failure rate per km"
        elif by_length is not None and self.length_km and yearly is not None:
            product = by_length * self.length_km
            if not math.isclose(product, yearly, rel_tol=AGREEMENT):
                cause = f"times length_km gives {product:g} failures a year, not {yearly:g}"
                yield "failure_rate_per_km_year", f"contradicts failure_rate_per_year: {cause}"
        if self.from_bus == self.to_bus:
            yield "to_bus", f"both ends are at bus {self.to_bus!r}"
        if self.reactance_pu is not None and self.current == "hvdc":
            yield "reactance_pu", "an HVDC link has none"
        elif self.reactance_pu is not None and abs(self.reactance_pu * self.tap) < 1e-9:
            yield "reactance_pu", "must not be 0; for a bus coupler, use a small value such as 1e-5"
        if self.rating_mw is None and (
            self.profile or self.reverse_profile or self.current == "hvdc"
        ):
            yield "rating_mw", "is needed for an HVDC link, and with a profile"


@dataclass(frozen=True)
class LoadLevel(Record):
    """A level of load and its probability.

    Each bus takes `level` times its peak, unless `bus_load_mw` gives its load outright.
    """

    level: Annotated[
        float, Column("Load as a fraction of each bus's peak", maximum=100, names="load level")
    ]
    probability: Annotated[float, Column("The column sums to 1", maximum=1)]
    _: KW_ONLY
    bus_load_mw: Mapping[str, float] = field(default_factory=FrozenMap)

    def __post_init__(self) -> None:
        super().__post_init__()
        loads = {bus: BUS_LOAD.normalise(mw) for bus, mw in self.bus_load_mw.items()}
        object.__setattr__(self, "bus_load_mw", FrozenMap(loads))
