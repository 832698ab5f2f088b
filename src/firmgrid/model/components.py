"""The parts of a network. They are validated together, when a `Network` is made of them."""

from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Annotated

from firmgrid.model.columns import Column, Record, megawatts, text
from firmgrid.model.frozen import FrozenMap
from firmgrid.model.outage import Repairable

DEFAULT_PROFILE = "load"
BUS_LOAD = megawatts("Load of one bus at one level")


@dataclass(frozen=True)
class Bus(Record):
    """A node of the grid, with its load."""

    name: Annotated[str, text("Unique among buses")]
    _: KW_ONLY
    load_mw: Annotated[float, megawatts("Peak load", in_header=True)] = 0.0
    profile: Annotated[
        str | None,
        text("Hourly shape of the load", refers_to="profiles", blank="the profile `load`"),
    ] = None
    site_capacity_mw: Annotated[
        float | None,
        megawatts("The most generation that the site could hold", blank="what is installed"),
    ] = None
    interruption_cost_per_kwh: Annotated[
        float | None,
        Column("Cost of energy not served; the cheapest is shed first", "$/kWh", blank="0"),
    ] = None
    area: Annotated[str | None, text("A label")] = None


@dataclass(frozen=True)
class Generator(Repairable):
    """A generating unit."""

    name: Annotated[str, text("Unique among generators")]
    _: KW_ONLY
    bus: Annotated[str, text("Where it is connected", refers_to="buses")]
    capacity_mw: Annotated[float, megawatts("Output when fully available")]
    profile: Annotated[
        str | None,
        text("Hourly share of its capacity that it can give", refers_to="profiles", blank="all"),
    ] = None
    type: Annotated[str | None, text("A label, such as the fuel")] = None
    cost_per_mwh: Annotated[float | None, Column("Operating cost", "$/MWh")] = None
    start_cost: Annotated[float, Column("Cost of one start", "$")] = 0.0
    stop_cost: Annotated[float, Column("Cost of one stop", "$")] = 0.0


@dataclass(frozen=True)
class Branch(Repairable):
    """A line, transformer or HVDC link. Flow from `from_bus` to `to_bus` counts as positive."""

    name: Annotated[str, text("Unique among branches")]
    _: KW_ONLY
    from_bus: Annotated[str, text("One end", refers_to="buses")]
    to_bus: Annotated[str, text("The other end", refers_to="buses")]
    rating_mw: Annotated[
        float | None, megawatts("Limit on flow", in_header=True, blank="unlimited")
    ] = None
    reactance_pu: Annotated[
        float | None,
        Column(
            "Series reactance on `base_mva`, for DC flow; negative for a capacitor",
            "pu",
            signed=True,
        ),
    ] = None
    tap: Annotated[float, Column("Turns ratio; multiplies the reactance", positive=True)] = 1.0
    current: Annotated[
        str, text("`ac`, or `hvdc` for a link whose flow is chosen freely", choices=("ac", "hvdc"))
    ] = "ac"
    reverse_rating_mw: Annotated[
        float | None, megawatts("Limit on flow towards `from_bus`", blank="`rating_mw`")
    ] = None
    profile: Annotated[
        str | None, text("Hourly share of the rating", refers_to="profiles", blank="all")
    ] = None
    reverse_profile: Annotated[
        str | None, text("The same towards `from_bus`", refers_to="profiles", blank="`profile`")
    ] = None

    def conflicts(self) -> Iterator[tuple[str, str]]:
        yield from super().conflicts()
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

    level: Annotated[float, Column("Load as a fraction of each bus's peak", maximum=100)]
    probability: Annotated[float, Column("The column sums to 1", maximum=1)]
    _: KW_ONLY
    bus_load_mw: Mapping[str, float] = field(default_factory=FrozenMap)

    def __post_init__(self) -> None:
        super().__post_init__()
        loads = {bus: BUS_LOAD.normalise(mw) for bus, mw in self.bus_load_mw.items()}
        object.__setattr__(self, "bus_load_mw", FrozenMap(loads))
